"""One population of a search: the optima met from its own starts, and by hops from those.

Each local descent begins either at a *start*, which is a fresh plan from `starts.py`, or at a
*hop*, which is one of the best optima so far as changed by `hops.py`. Starts come first, and hops
grow more frequent. `optima.py` explains levels and families.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..model.floors import net_costs
from .ddp import DESCENT_TOL, local_descent
from .destinations import Destinations
from .discrete_problem import Descended, DiscreteProblem, Plan
from .draws import Draws, random_rank
from .effort import Effort
from .hops import HOPS, Hop, join
from .optima import FAMILY, Optima, Optimum, alike
from .starts import Start


class _Tuning:
    """Costs are shares of the scale, and distances between outlines are in lengths."""

    near_miss = 0.3  # a start's descent is finished only if it may come this near the best
    opening = 8  # the descents before the first hop
    joins_from_best = 4  # changes of camp that are tried in order of promise from the best plan
    other_joins = 2  # and from each of the other parents
    hop_shares = (0.5, 0.75)  # of the later descents, at the beginning and at the end
    close_hop_shares = (0.15, 0.8)  # of the hops, those from the very best optima, likewise
    parents = 8  # the best optima from which a hop may set out
    parent_bias = 1.5  # the k-th of them has a chance in proportion to k^−bias
    close_parents = 0.005  # the least distance between the parents of close hops
    distant_parents = 0.3  # that between the parents of half of the others; else it is `FAMILY`
    notable_gain = 1e-3  # an improvement of the best that renews the patience
    promise = 5  # optima, for which a better destination counts, since few descents may get there
    cheap_iteration = 1e7  # operations; below that, `Effort.patience` grows in inverse proportion
    cheap_factor = 2.5  # by which it grows at most


class Task(NamedTuple):
    """One descent from a start or a hop, with all that it needs to run in another thread."""

    level: int
    draws: Draws
    start: Start
    parent: Optimum | None = None

    def run(self) -> Descended | None:
        draws = self.draws
        with np.errstate(all="ignore"):
            plan = self.start(draws)
            tol = DESCENT_TOL * draws.scale
            return plan and local_descent(draws.problem, plan, tol, draws.cutoff)


class Population:
    """It has stalled after `patience` descents in which its best has not improved.

    Only a team has `ranked` destinations, and takes its scale from its best plan.
    """

    def __init__(
        self,
        optima: Optima,
        starts: Iterator[Start],
        effort: Effort,
        rng: Generator,
        ranked: Destinations | None,
    ) -> None:
        self.optima, self._effort, self._rng, self._ranked = optima, effort, rng, ranked
        self._starts, self._hops = starts, cycle(effort.of(HOPS))
        self.planned = self._descents = self._last_gain = 0
        self._joined: list[Array] = []  # the outline of the parent of each `_next_join`
        self.patience = max(effort.descents, 1)

    @property
    def cost(self) -> float:
        return self.optima.best.cost if self.optima.best else np.inf

    @property
    def stalled(self) -> bool:
        """The descents under way count too."""
        return self.planned >= self._last_gain + self.patience

    def next_task(self) -> Task | None:
        """A start or a hop; or None, if the effort leaves no kind of either."""
        optima, best = self.optima, self.optima.best
        self.planned += 1
        progress = self.planned / (self._last_gain + self.patience)
        hop_share = np.interp(progress, (0, 1), _Tuning.hop_shares)
        opened = self.planned > min(_Tuning.opening, self._effort.descents)
        if opened and (task := self._next_join()):
            return task
        wants_hop = opened and self._rng.random() < hop_share
        can_hop = best is not None and bool(self._effort.of(HOPS))
        if not (wants_hop and can_hop) and (start := next(self._starts, None)):
            cutoff = best.cost_on(0) + _Tuning.near_miss * optima.scale if best else np.inf
            return Task(0, self._draws(0, cutoff), start)
        return self._next_hop(progress) if can_hop else None

    def add(self, level: int, end: Descended | None) -> Optimum | None:
        """Record the end of a descent, which is None if it was given up."""
        optima, before = self.optima, self.cost
        self._descents += 1
        self.planned = max(self.planned, self._descents)
        found = end and optima.add(level, end)
        if found and self._ranked and optima.best:
            self._ranked = self._ranked.visited(found.outline[-1], optima.best.outline[-1])
        if self.cost < before - _Tuning.notable_gain * optima.scale:
            self._last_gain = self._descents
        if self.cost < before and (best := optima.best) and optima.problems[0].scope.is_everyone:
            optima.scale = scale_of(optima.problems[best.level], best.levels[best.level].plan)
        self.patience = self._patience()
        return found

    def _patience(self) -> float:
        """The more optima it has met, the longer it waits for a better."""
        effort, optima = self._effort, self.optima
        each = optima.problems[0].iteration_operations
        most = effort.patience * np.clip(_Tuning.cheap_iteration / each, 1, _Tuning.cheap_factor)
        if optima.best is None:
            return float(most)
        count = optima.distinct_costs(_Tuning.notable_gain) - 1
        if self._ranked and self._ranked.promising.any():
            count += _Tuning.promise
        return float(min(effort.descents + effort.descents_per_optimum * count, most))

    def _next_join(self) -> Task | None:
        """The most promising change of camp that a team has not yet tried from its good plans.

        The best plan goes first. The others are considered only for every second descent.
        """
        if self._ranked is None or join not in self._effort.of(HOPS):
            return None
        most = 1 if self.planned % 2 else _Tuning.parents
        for parent in self.optima.leaders(most, _Tuning.distant_parents):
            allowed = _Tuning.joins_from_best if parent is self.optima.best else _Tuning.other_joins
            if (tried := self._joins_tried(parent)) < allowed:
                self._joined.append(parent.outline)
                return self._hop(partial(join, rank=tried), parent, min(parent.levels))
        return None

    def _joins_tried(self, parent: Optimum) -> int:
        """Those from a similar plan count too, or each small improvement would repeat them all."""
        similar = _Tuning.distant_parents / 2
        return sum(alike(parent.outline, each, similar) for each in self._joined)

    def _next_hop(self, progress: float) -> Task:
        """Hop from one of the best families; or, on the halved mesh, from the very best optima."""
        optima, rng = self.optima, self._rng
        close_share = np.interp(progress, (0, 1), _Tuning.close_hop_shares)
        close = optima.top > 1 and rng.random() < close_share
        apart = _Tuning.close_parents if close else rng.choice([FAMILY, _Tuning.distant_parents])
        leaders = optima.leaders(_Tuning.parents, apart)
        parent = leaders[random_rank(rng, len(leaders), _Tuning.parent_bias)]
        level = max(min(parent.levels), 1 if close and parent.level > 0 else 0)
        return self._hop(next(self._hops), parent, level)

    def _hop(self, hop: Hop, parent: Optimum, level: int) -> Task:
        plan = parent.levels[level].plan
        return Task(level, self._draws(level, plan.cost), partial(hop, plan=plan), parent)

    def _draws(self, level: int, cutoff: float) -> Draws:
        problem = self.optima.problems[level].for_thread()
        return Draws(problem, self._rng.spawn(1)[0], self.optima.scale, self._ranked, cutoff)


def scale_of(problem: DiscreteProblem, plan: Plan) -> float:
    """A team's scale at this plan, as `Trajectory.scale` would give it."""
    game = problem.scope.game
    x, unit = game.length * problem.x_of(plan.path), game.length**2
    net = net_costs(game, unit * plan.cost, x, problem.scope.weights) / unit
    return float(np.fmax(abs(net), 1e-6 * min(game.horizon, 1)))
