"""The distinct local optima that a search has met, each on as fine a mesh as it deserves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..paths.piecewise import Piecewise
from ..paths.trajectory import UNPLAYABLE
from .ddp import adopt, descend
from .discrete_problem import DiscreteProblem, Plan, Settled

LEAST_GAIN = 3e-5  # of the scale, as are all costs here
# What halving the steps may still save, on each mesh. The last is only for the finalists.
BLUR = (6e-3, 1.5e-3, 4e-4, 1.5e-4)
# The largest root-mean-square gap in a judgment within one optimum, and within one family of them.
_SAME, FAMILY = 0.015, 0.06
_SAME_COST, _RECURRED, _ARTEFACT = 3e-4, 3e-3, 1e-2


class Candidate(NamedTuple):
    """An optimum in the game's own units, as a start for the NLP."""

    own: Piecewise
    x: Piecewise  # of the tracked agents, as are the costates
    costates: Piecewise
    cost: float  # less ζ T λ(x̄(0))
    blur: float  # the share of the scale by which its mesh may make that cost err


@dataclass(eq=False)
class Optimum:
    """`levels` holds it on each mesh so far; level k has the steps halved k times."""

    levels: dict[int, Settled]
    first_outline: Array
    outline: Array  # its judgments on the finest of them, averaged over the coarsest steps
    hits: int = 1

    @property
    def level(self) -> int:
        return max(self.levels)

    @property
    def cost(self) -> float:
        return self.levels[self.level].plan.cost

    def cost_on(self, level: int) -> float:
        return self.levels.get(level, self.levels[self.level]).plan.cost


class Optima:
    """A coarse mesh flatters some plans. So one counts as `best` only on level `top`."""

    def __init__(self, land: DiscreteProblem, top: int, scale: float) -> None:
        self.lands, self.top, self.scale = [land], top, scale
        for _ in range(top + 1):
            self.lands.append(self.lands[-1].halved())
        self.met: list[Optimum] = []
        self.best: Optimum | None = None
        self._set_aside = 0
        # The cost and the instability of the cheapest plan that only feedback could hold.
        self.unplayable: tuple[float, float] | None = None

    @property
    def count(self) -> int:
        return len(self.met) + self._set_aside

    def add(self, level: int, settled: Settled) -> Optimum | None:
        """The optimum in which a descent has ended, unless it cannot be played."""
        if settled.plan.cost == np.inf:
            return None
        outline = self._outline(level, settled.plan)
        new = Optimum({level: settled}, outline, outline)
        if twin := self._twin(new):
            twin.hits += new.cost < twin.cost_on(level) + _RECURRED * self.scale
            return twin
        if not self._playable(level, settled.plan):
            return None
        while new.level < self.top and self._promising(new):
            if not self.refine(new):
                return None
        self.met.append(new)
        if new.level == self.top and (self.best is None or new.cost < self.best.cost):
            self.best = new
        return new

    def refine(self, optimum: Optimum) -> bool:
        """Carry it to the next mesh. Returns False, and leaves it, if it cannot be played there."""
        level, least = optimum.level + 1, LEAST_GAIN / 2 * self.scale
        land, bar = self.lands[level], self.best.cost if self.best else np.inf
        curves = self.lands[level - 1].curves(optimum.levels[level - 1].plan.path)
        settled = descend(land, adopt(land, land.traced(*curves), least), least, bar)
        if playable := self._playable(level, settled.plan):
            optimum.levels[level], optimum.outline = settled, self._outline(level, settled.plan)
        return playable

    def leaders(self, most: int, apart: float = FAMILY) -> list[Optimum]:
        """The best, and the cheapest of each other family."""
        assert self.best is not None
        found, rest = [self.best], sorted(self.met, key=lambda optimum: optimum.cost)
        while len(found) < most:
            gaps = _gaps(found[-1].outline, [optimum.outline for optimum in rest])
            rest = [optimum for optimum, gap in zip(rest, gaps, strict=True) if gap > apart]
            if not rest:
                break
            found.append(rest[0])
        return found

    def recurrences(self) -> int:
        """How many descents ended in the best optimum, as far as their mesh can tell."""
        best = self.best
        assert best is not None
        gaps = _gaps(best.outline, [optimum.outline for optimum in self.met])
        return sum(
            optimum.hits
            for optimum, gap in zip(self.met, gaps, strict=True)
            if gap < FAMILY and optimum.cost < best.cost_on(optimum.level) + _RECURRED * self.scale
        )

    def resembles(self, optimum: Optimum, outline: Array, cost: float) -> bool:
        """Whether it is the plan of this outline and true cost, as far as its mesh can tell."""
        slack = (_RECURRED + BLUR[optimum.level]) * self.scale
        return bool(abs(optimum.cost - cost) < slack and _gaps(outline, [optimum.outline]) < FAMILY)

    def candidate(self, optimum: Optimum, level: int) -> Candidate:
        land, (plan, policy) = self.lands[level], optimum.levels[level]
        length, shape = land.scope.game.length, (land.size, 1, -1, land.model.topics)
        costates = Piecewise(land.breaks, length * np.nan_to_num(policy.costates).reshape(shape))
        return Candidate(*land.curves(plan.path), costates, plan.cost * length**2, BLUR[level])

    def _playable(self, level: int, plan: Plan) -> bool:
        """Only a profile that can be re-simulated can be an answer, or a deviation."""
        if self.best is not None and plan.cost > self.best.cost + BLUR[0] * self.scale:
            return plan.cost < np.inf  # it matters only as a place to hop from
        if plan.cost == np.inf:
            return False
        growth = self.lands[level].instability(plan.path)
        self._set_aside += growth > UNPLAYABLE
        if growth > UNPLAYABLE and not (self.unplayable and self.unplayable[0] < plan.cost):
            self.unplayable = plan.cost, growth
        return growth <= UNPLAYABLE

    def _outline(self, level: int, plan: Plan) -> Array:
        x = self.lands[level].held(plan.path)
        return x.reshape(self.lands[0].size, -1, *x.shape[1:]).mean(axis=1)

    def _twin(self, new: Optimum) -> Optimum | None:
        """The cheapest like one that it does not improve on. An artefact stands only for itself."""
        level, slack = new.level, _SAME_COST * self.scale
        peers = [
            each
            for each in self.met
            if level in each.levels
            and (cost := each.cost_on(level)) < new.cost + slack
            and (each.cost < cost + _ARTEFACT * self.scale or new.cost < cost + slack)
        ]
        gaps = _gaps(new.outline, [each.first_outline for each in peers])
        twins = [each for each, gap in zip(peers, gaps, strict=True) if gap < _SAME]
        return min(twins, key=lambda each: each.cost_on(level), default=None)

    def _promising(self, new: Optimum) -> bool:
        """Within the best's own family the mesh errs alike, so they are compared on it."""
        best = self.best
        if best is None or new.cost < best.cost:
            return True
        if new.level in best.levels and _gaps(new.outline, [best.outline])[0] < FAMILY:
            return new.cost < best.cost_on(new.level) - _SAME_COST / 3 * self.scale
        return new.cost < best.cost + BLUR[new.level] * self.scale


def alike(outline: Array, other: Array) -> bool:
    return bool(_gaps(outline, [other])[0] < _SAME)


def _gaps(outline: Array, others: list[Array]) -> Array:
    squares = (np.reshape(others, (-1, *outline.shape)) - outline) ** 2
    return np.sqrt(squares.sum(axis=-1).mean(axis=1)).max(axis=-1)
