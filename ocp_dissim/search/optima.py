"""The distinct local optima that a search has met, each on as fine a mesh as it deserves.

Level k is the search's mesh with its steps halved k times. Optima are compared by their *outlines*,
which are their judgments averaged over the steps of level 0. The distance between two outlines is
the largest, over the agents, of the root-mean-square gap in time. Optima within the distance
`FAMILY` of each other are variants of one strategy, and form a *family*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..paths.piecewise import Piecewise
from ..paths.trajectory import UNPLAYABLE
from .ddp import DESCENT_TOL, descent_from_curves
from .discrete_problem import Descended, DiscreteProblem, Plan

# Per level, the share of the scale that finer steps may still save. Only finalists get to the last.
DISCRETISATION_ERROR = (6e-3, 1.5e-3, 4e-4, 1.5e-4)
FAMILY = 0.06  # in lengths


class _Tuning:
    """Costs are shares of the scale."""

    same_distance = 0.015  # in lengths: outlines this close belong to one optimum
    same_cost = 3e-4  # a descent that improves on an optimum by less has only found it again
    recurrence = 3e-3  # a descent that ends at most this far above an optimum counts as a hit
    artefact = 1e-2  # an optimum that costs this much more on a finer mesh was an artefact


class Candidate(NamedTuple):
    """An optimum in the game's own units, as a start for the NLP."""

    own: Piecewise  # the movers' ω
    x: Piecewise  # of the tracked agents, as are the costates
    costates: Piecewise
    cost: float  # the objective, less its `Game.cost_shifts`
    discretisation_error: float  # of that cost, as a share of the scale


@dataclass(eq=False)
class Optimum:
    levels: dict[int, Descended]  # the optimum on each level so far
    first_outline: Array  # on the level where it was found
    outline: Array  # on its finest level
    hits: int = 1  # the descents that have ended in it

    @property
    def level(self) -> int:
        return max(self.levels)

    @property
    def cost(self) -> float:
        return self.levels[self.level].plan.cost

    def cost_on(self, level: int) -> float:
        return self.levels.get(level, self.levels[self.level]).plan.cost


class Optima:
    """A coarse mesh understates some plans' costs, so one counts as `best` only on level `top`."""

    def __init__(self, problems: list[DiscreteProblem], scale: float) -> None:
        self.problems = problems  # by level; the last is for finalists
        self.top = len(problems) - 2
        self.scale = scale
        self.met: list[Optimum] = []
        self.best: Optimum | None = None
        self._set_aside = 0
        # The cost and the instability of the cheapest plan that only feedback could hold.
        self.unplayable: tuple[float, float] | None = None

    @classmethod
    def pooled(cls, parts: list["Optima"]) -> "Optima":
        """All in one. The best stays the earlier part's if a later one has only found it again."""
        pool = cls(parts[0].problems, parts[0].scale)
        for part in parts:
            pool.met += part.met
            pool.unplayable = min(filter(None, (pool.unplayable, part.unplayable)), default=None)
            old, new = pool.best, part.best
            if new is None:
                continue
            again = old is not None and alike(old.outline, new.outline)
            margin = _Tuning.same_cost * pool.scale if again else 0.0
            if old is None or new.cost < old.cost - margin:
                pool.best, pool.scale = new, part.scale
        return pool

    def add(self, level: int, end: Descended) -> Optimum | None:
        """Record the end of a descent. Returns its optimum, unless that cannot be played."""
        if end.plan.cost == np.inf:
            return None
        outline = self._outline(level, end.plan)
        new = Optimum({level: end}, outline, outline)
        if known := self._known(new):
            known.hits += new.cost < known.cost_on(level) + _Tuning.recurrence * self.scale
            return known
        if not self._playable(level, end.plan):
            return None
        while new.level < self.top and self._promising(new):
            if not self.refine(new):
                return None
        self.met.append(new)
        if new.level == self.top and (self.best is None or new.cost < self.best.cost):
            self.best = new
        return new

    def refine(self, optimum: Optimum) -> bool:
        """Carry it to the next level. If it cannot be played there, leave it and return False."""
        level = optimum.level + 1
        curves = self.problems[level - 1].curves(optimum.levels[level - 1].plan.path)
        cutoff = self.best.cost if self.best else np.inf
        tol = DESCENT_TOL / 2 * self.scale
        end = descent_from_curves(self.problems[level], curves, tol, cutoff)
        if not self._playable(level, end.plan):
            return False
        optimum.levels[level] = end
        optimum.outline = self._outline(level, end.plan)
        return True

    def leaders(self, most: int, apart: float = FAMILY) -> list[Optimum]:
        """The best, and then each cheapest one that is further than `apart` from those before."""
        if self.best is None:
            return []
        found = [self.best]
        rest = sorted(self.met, key=lambda optimum: optimum.cost)
        while len(found) < most:
            gaps = _distances(found[-1].outline, [optimum.outline for optimum in rest])
            rest = [optimum for optimum, gap in zip(rest, gaps, strict=True) if gap > apart]
            if not rest:
                break
            found.append(rest[0])
        return found

    def distinct_costs(self, share: float) -> int:
        """How many costs, further apart than this share of the scale, have been met."""
        count, last = self._set_aside, -np.inf
        for cost in sorted(optimum.cost_on(0) for optimum in self.met):
            if cost > last + share * self.scale:
                count, last = count + 1, cost
        return count

    def recurrences(self) -> int:
        """How many descents ended in the best optimum, as far as their mesh can tell."""
        best = self.best
        if best is None:
            return 0
        gaps = _distances(best.outline, [optimum.outline for optimum in self.met])
        slack = _Tuning.recurrence * self.scale
        return sum(
            optimum.hits
            for optimum, gap in zip(self.met, gaps, strict=True)
            if gap < FAMILY and optimum.cost < best.cost_on(optimum.level) + slack
        )

    def resembles(self, optimum: Optimum, outline: Array, cost: float) -> bool:
        """Whether it is the plan of this outline and true cost, as far as its mesh can tell."""
        slack = (_Tuning.recurrence + DISCRETISATION_ERROR[optimum.level]) * self.scale
        return bool(abs(optimum.cost - cost) < slack) and alike(outline, optimum.outline, FAMILY)

    def candidate(self, optimum: Optimum, level: int) -> Candidate:
        problem = self.problems[level]
        plan, policy = optimum.levels[level]
        length = problem.scope.game.length
        costates = np.nan_to_num(policy.costates).reshape(problem.size, 1, -1, problem.model.topics)
        return Candidate(
            *problem.curves(plan.path),
            Piecewise(problem.breaks, length * costates),
            plan.cost * length**2,
            DISCRETISATION_ERROR[level],
        )

    def _playable(self, level: int, plan: Plan) -> bool:
        """Only a profile that can be re-simulated can be an answer, or a deviation."""
        if plan.cost == np.inf:
            return False
        if self.best and plan.cost > self.best.cost + DISCRETISATION_ERROR[0] * self.scale:
            return True  # it matters only as a place to hop from
        growth = self.problems[level].instability(plan.path)
        if growth > UNPLAYABLE:
            self._set_aside += 1
            if not (self.unplayable and self.unplayable[0] < plan.cost):
                self.unplayable = plan.cost, growth
        return growth <= UNPLAYABLE

    def _outline(self, level: int, plan: Plan) -> Array:
        x = self.problems[level].x_of(plan.path)
        return x.reshape(self.problems[0].size, -1, *x.shape[1:]).mean(axis=1)

    def _known(self, new: Optimum) -> Optimum | None:
        """The cheapest optimum of the same outline on which `new` does not improve.

        An artefact of the mesh absorbs only descents that cost the same as it does.
        """
        level = new.level
        slack = _Tuning.same_cost * self.scale
        peers = [
            each
            for each in self.met
            if level in each.levels
            and (cost := each.cost_on(level)) < new.cost + slack
            and (each.cost < cost + _Tuning.artefact * self.scale or new.cost < cost + slack)
        ]
        gaps = _distances(new.outline, [each.first_outline for each in peers])
        same = [each for each, gap in zip(peers, gaps, strict=True) if gap < _Tuning.same_distance]
        return min(same, key=lambda each: each.cost_on(level), default=None)

    def _promising(self, new: Optimum) -> bool:
        """Whether it may beat the best on a finer mesh. Within a family, a mesh errs alike."""
        best = self.best
        if best is None or new.cost < best.cost:
            return True
        if new.level in best.levels and alike(new.outline, best.outline, FAMILY):
            return new.cost < best.cost_on(new.level) - _Tuning.same_cost / 3 * self.scale
        return new.cost < best.cost + DISCRETISATION_ERROR[new.level] * self.scale


def alike(outline: Array, other: Array, within: float = _Tuning.same_distance) -> bool:
    return bool(_distances(outline, [other])[0] < within)


def _distances(outline: Array, others: list[Array]) -> Array:
    squares = (np.reshape(others, (-1, *outline.shape)) - outline) ** 2
    return np.sqrt(squares.sum(axis=-1).mean(axis=1)).max(axis=-1)
