"""The global search of one objective, by multistart and basin hopping.

Each local descent begins either at a *start*, which is a fresh plan from `starts.py`, or at a
*hop*, which is one of the best optima so far as changed by `hops.py`. Starts come first, and hops
grow more frequent. The search goes on for longer the more optima it meets, and the later it last
improved. `Effort` sets the limits, and `optima.py` explains levels and families.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.threads import Begin, threads
from ..model.floors import net_costs
from ..paths import Tally, Trajectory
from ..paths.scope import Scope
from .ddp import DESCENT_TOL, descent_from_curves, local_descent
from .destinations import Destinations
from .discrete_problem import Curves, Descended, DiscreteProblem, Plan
from .draws import Draws
from .effort import Effort
from .hops import HOPS
from .optima import DISCRETISATION_ERROR, FAMILY, Candidate, Optima, Optimum
from .starts import OPENING_STARTS, STARTS, VERIFY_STARTS, gather


class _Tuning:
    """Costs are shares of the scale, and distances between outlines are in lengths."""

    short_share = 0.2  # of the effort, for a horizon in which no judgment moves far
    min_descents = 2  # however much arithmetic they take
    halving_limits = (1e8, 2e7)  # the mesh is halved for each that an iteration's work is below
    first_decrease = 10  # roughly the factor by which the first descent lowers the cost
    near_miss = 0.1  # a start's descent is finished only if it may come this near the best

    opening = 0.6  # the share of the descents, of normal effort at most, before the first hop
    hop_shares = (0.5, 0.85)  # of the later descents, at the beginning and the end of the search
    close_hop_shares = (0.15, 0.8)  # of the hops, those from the very best optima, likewise
    parents = 8  # the best optima from which a hop may set out
    parent_bias = 1.5  # the k-th of them has a chance in proportion to k^−bias
    close_parents = 0.005  # the least distance between the parents of close hops
    distant_parents = 0.3  # that between the parents of half of the others; else it is `FAMILY`

    notable_gain = 5e-4  # an improvement of the best that prolongs the search
    patience_per_gain = 4  # descents added to the patience, per descent before the last such gain
    overtime = 1.5  # the factor by which a late gain extends all limits

    # A team's descents that run at once. Each is planned from the results this far back, so the
    # search is the same on any number of cores.
    under_way = 4


class _Task(NamedTuple):
    """One descent from a start or a hop, with all that it needs to run in another thread."""

    level: int
    draws: Draws
    start: Callable[[Draws], Plan | None]
    cutoff: float
    parent: Optimum | None = None

    def run(self) -> Descended | None:
        with np.errstate(all="ignore"):
            plan = self.start(self.draws)
            if plan is None:
                return None
            tol = DESCENT_TOL * self.draws.scale
            return local_descent(self.draws.problem, plan, tol, self.cutoff)


class Search:
    """The search for the movers of `scope`, while all others keep to `trajectory`.

    The first descent begins at `trajectory`, and the next ones at the `leads`. `returns` counts
    the other descents that end in `trajectory`. With `begin` the search runs in another thread,
    and nothing may be asked of it before `wait`.
    """

    def __init__(
        self,
        scope: Scope,
        trajectory: Trajectory | None,
        effort: Effort,
        rng: Generator,
        budget: Budget,
        leads: Iterable[Curves] = (),
        begin: Begin | None = None,
    ) -> None:
        game = scope.game
        if not game.network.is_long(game.horizon):
            effort = effort.times(_Tuning.short_share)
        self._effort, self._rng, self._budget, self._trajectory = effort, rng, budget, trajectory
        self._team = trajectory is None or scope.is_everyone
        if trajectory is None or self._team:
            problem = DiscreteProblem(scope)
        else:
            problem = DiscreteProblem(scope, trajectory.omega, trajectory.x)
        self._problem = problem
        # The level on which optima are ranked: the finest mesh that is affordable.
        top = sum(problem.iteration_operations < limit for limit in _Tuning.halving_limits)
        scale = trajectory.scale / game.length**2 if trajectory else np.nan
        self._optima = Optima(problem, top, scale)
        self._descents = self._last_gain = self.returns = 0
        self._ranked = Destinations(problem, rng) if effort.distant and self._team else None
        self._incumbent: Optimum | None = None  # where `trajectory` descends to
        if effort.verifying:
            self._starts: Iterator[Callable[[Draws], Plan | None]] = cycle(effort.of(VERIFY_STARTS))
        else:
            openings = effort.of(OPENING_STARTS) if effort.distant else [gather]
            self._starts = chain(openings, cycle(effort.of(STARTS)))
        self._hops = cycle(effort.of(HOPS))

        @np.errstate(all="ignore")  # a wild plan may overflow, and then costs ∞
        def run() -> None:
            self._run(leads)

        self.wait: Callable[[], None] = lambda: None
        if begin is None:
            run()
        else:
            self.wait = begin(run)

    @property
    def tally(self) -> Tally:
        optima = self._optima
        return Tally(self._descents, len(optima.leaders(len(optima.met))), optima.recurrences())

    @property
    def unplayable(self) -> tuple[float, float] | None:
        """The cheapest plan too unstable to re-simulate: its cost, and log10 of errors' growth."""
        found = self._optima.unplayable
        return found and (found[0] * self._problem.scope.game.length**2, found[1])

    @cached_property
    def finalists(self) -> list[list[Candidate]]:
        """The best of each family, cheapest first; each on its meshes, finest first."""
        optima = self._optima
        leaders = optima.leaders(self._effort.finalists)
        # Those that the search's mesh cannot tell from the best are ranked on a finer one.
        error = 2 * DISCRETISATION_ERROR[optima.top] * optima.scale
        close = [each for each in leaders if each.cost <= leaders[0].cost + error]
        for optimum in close:
            while optimum.level <= optima.top and self._problem.dense and not self._budget.spent:
                with np.errstate(all="ignore"):
                    if not optima.refine(optimum):
                        break
        return [
            [optima.candidate(each, level) for level in sorted(each.levels, reverse=True)]
            for each in sorted(leaders, key=lambda each: each.cost)
        ]

    def distant_best(self) -> Candidate | None:
        """The best optimum, unless that is where `trajectory` descends to."""
        best = self._optima.best
        if best is None or best is self._incumbent:
            return None
        return self._optima.candidate(best, best.level)

    def runners_up(self, most: int) -> list[Candidate]:
        """The best of each family but the first."""
        leaders = self._optima.leaders(most + 1)
        return [self._optima.candidate(each, each.level) for each in leaders[1:]]

    def _run(self, leads: Iterable[Curves]) -> None:
        problem, optima, trajectory = self._problem, self._optima, self._trajectory
        if trajectory is None:
            self._rescale(problem, gather(Draws(problem, self._rng)))
            optima.scale /= _Tuning.first_decrease
        else:
            scope = problem.scope
            curves = trajectory.omega.of(scope.movers), trajectory.x.of(scope.tracked)
            self._incumbent = self._descend_from(min(1, optima.top), curves)
        for lead in leads:
            self._descend_from(optima.top, lead)
        under_way: deque[tuple[_Task, Callable[[], Descended | None]]] = deque()
        most = _Tuning.under_way if self._team else 1
        with threads(most) as begin:
            while True:
                # Until there is a best, the scale is only a guess, so descents run one at a time.
                vacant = len(under_way) < (most if optima.best else 1)
                progress = self._progress(len(under_way))
                if vacant and progress < 1 and (task := self._next_task(progress)):
                    under_way.append((task, begin(task.run)))
                elif under_way and not (self._budget.spent and self._descents):
                    task, result = under_way.popleft()
                    self._collect(task, result())
                else:
                    return

    def _progress(self, under_way: int) -> float:
        """The share of the search that is done or under way.

        A search wants a number of descents that grows with each optimum it meets. Its patience caps
        that number, and grows if the best has improved late. It also ends when its arithmetic is
        used up.
        """
        effort = self._effort
        done = self._descents + under_way
        if self._budget.spent or not effort.distant:
            return 1.0 if done else 0.0
        wanted = effort.descents + effort.descents_per_optimum * max(self._optima.count - 1, 0)
        if self._optima.best is None:
            wanted = effort.patience  # nothing usable has turned up, so it tries all it may
        patience = effort.patience + _Tuning.patience_per_gain * self._last_gain
        wanted = min(wanted, patience, effort.most_descents)
        operations = self._problem.meter.operations * done / max(self._descents, 1)
        share = max(done / wanted, operations / effort.most_operations)
        if done < _Tuning.overtime * self._last_gain:
            share /= _Tuning.overtime
        return min(share, done / _Tuning.min_descents)

    def _next_task(self, progress: float) -> _Task | None:
        """A start or a hop; or None, if the effort leaves no kind of either."""
        optima, best = self._optima, self._optima.best
        opening = _Tuning.opening * min(self._effort.descents, Effort.descents)
        hop_share = np.interp(progress, (0, 1), _Tuning.hop_shares)
        wants_hop = self._descents > opening and self._rng.random() < hop_share
        can_hop = best is not None and bool(self._effort.of(HOPS))
        if not (wants_hop and can_hop) and (start := next(self._starts, None)):
            cutoff = best.cost_on(0) + _Tuning.near_miss * optima.scale if best else np.inf
            return _Task(0, self._draws(0), start, cutoff)
        return self._next_hop(progress) if can_hop else None

    def _next_hop(self, progress: float) -> _Task:
        """Hop from one of the best families; or, on the halved mesh, from the very best optima."""
        optima, rng = self._optima, self._rng
        close_share = np.interp(progress, (0, 1), _Tuning.close_hop_shares)
        close = optima.top > 0 and rng.random() < close_share
        apart = _Tuning.close_parents if close else rng.choice([FAMILY, _Tuning.distant_parents])
        leaders = optima.leaders(_Tuning.parents, apart)
        chances = np.arange(1, len(leaders) + 1) ** -_Tuning.parent_bias
        parent = leaders[rng.choice(len(leaders), p=chances / chances.sum())]
        level = max(min(parent.levels), 1 if close and parent.level > 0 else 0)
        plan = parent.levels[level].plan
        hop = next(self._hops)
        return _Task(level, self._draws(level), lambda draws: hop(draws, plan), plan.cost, parent)

    def _draws(self, level: int) -> Draws:
        problem = self._optima.problems[level].for_thread()
        return Draws(problem, self._rng.spawn(1)[0], self._optima.scale, self._ranked)

    def _collect(self, task: _Task, end: Descended | None) -> None:
        self._budget.report(f"searching: {self._descents} starts")
        self._problem.meter.operations += task.draws.problem.meter.operations
        if end is not None:
            found = self._add(task.level, end)
            self.returns += self._is_trajectory(found) and not self._is_trajectory(task.parent)

    def _descend_from(self, level: int, curves: Curves) -> Optimum | None:
        tol = DESCENT_TOL * self._optima.scale
        return self._add(level, descent_from_curves(self._optima.problems[level], curves, tol))

    def _add(self, level: int, end: Descended) -> Optimum | None:
        optima, before = self._optima, self._optima.best
        self._descents += 1
        found = optima.add(level, end)
        if found and self._ranked:
            self._ranked = self._ranked.visited(found.outline[-1])
        best = optima.best
        if best is not None and best is not before:
            if before is not None and before.cost - best.cost > _Tuning.notable_gain * optima.scale:
                self._last_gain = self._descents
            if self._team:
                self._rescale(optima.problems[best.level], best.levels[best.level].plan)
        return found

    def _rescale(self, problem: DiscreteProblem, plan: Plan) -> None:
        """Set a team's scale from this plan, as `Trajectory.scale` would."""
        game = problem.scope.game
        x, unit = game.length * problem.x_of(plan.path), game.length**2
        net = net_costs(game, unit * plan.cost, x, problem.scope.weights) / unit
        self._optima.scale = float(np.fmax(abs(net), 1e-6 * min(game.horizon, 1)))

    def _is_trajectory(self, optimum: Optimum | None) -> bool:
        if optimum is None or self._trajectory is None:
            return False
        scope = self._problem.scope
        cost = self._trajectory.objective(scope.weights) / scope.game.length**2
        return self._optima.resembles(optimum, self._trajectory_outline, cost)

    @cached_property
    def _trajectory_outline(self) -> Array:
        assert self._trajectory is not None
        scope = self._problem.scope
        return self._trajectory.x.of(scope.tracked)(self._problem.middles) / scope.game.length
