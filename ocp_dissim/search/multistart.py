"""The global search of one objective, which knows when it is done.

Two populations that share no plan each search until their best stops improving. If they then agree
on the least cost, the search is *settled*. If not, a new population is set against the better one,
and so on until the `Effort` is used up.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain, cycle

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.threads import Begin, threads
from ..paths import Tally, Trajectory
from ..paths.scope import Scope
from .ddp import DESCENT_TOL, descent_from_curves
from .destinations import Destinations
from .discrete_problem import Curves, Descended, DiscreteProblem
from .draws import Draws
from .effort import Effort
from .optima import DISCRETISATION_ERROR, Candidate, Optima, Optimum
from .population import Population, Task, scale_of
from .starts import OPENING_STARTS, STARTS, VERIFY_STARTS, Start, gather

LARGE_GAIN = 0.01  # of the scale: a profile that loses this much is far from any optimum


class _Tuning:
    """Costs are shares of the scale."""

    short_share = 0.2  # of the effort, for a horizon in which no judgment moves far
    min_descents = 2  # however much arithmetic they take
    halving_limits = (1e8, 1e7)  # the mesh is halved for each that an iteration's work is below
    first_decrease = 10  # roughly the factor by which the first descent lowers the cost
    agreement = 2.5e-3  # two populations agree if their best costs are this close

    # A team's descents that run at once. Each is planned from the results this far back, so the
    # search is the same on any number of cores.
    under_way = 4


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
        self.game = game = scope.game
        self._rng, self._budget, self._trajectory = rng, budget, trajectory
        self._team = trajectory is None or scope.is_everyone
        self._at_once = _Tuning.under_way if self._team else 1
        if trajectory is None or self._team:
            problem = DiscreteProblem(scope)
        else:
            problem = DiscreteProblem(scope, trajectory.omega, trajectory.x)
        if not game.network.is_long(game.horizon):
            effort = effort.times(_Tuning.short_share)
        self._problem, self._effort = problem, effort if problem.dense else effort.hurried()
        # The level on which optima are ranked: the finest mesh that is affordable.
        top = sum(problem.iteration_operations < limit for limit in _Tuning.halving_limits)
        self._meshes = [problem]
        for _ in range(top + 1):
            self._meshes.append(self._meshes[-1].halved())
        self._descents = self.returns = 0
        self._ranked = Destinations(problem, rng) if effort.distant and self._team else None
        self._incumbent: Optimum | None = None  # where `trajectory` descends to
        self._populations: list[Population] = []

        @np.errstate(all="ignore")  # a wild plan may overflow, and then costs ∞
        def run() -> None:
            self._run(leads)

        self.wait: Callable[[], None] = lambda: None
        if begin is None:
            run()
        else:
            self.wait = begin(run)

    @cached_property
    def tally(self) -> Tally:
        optima = self._optima
        tally = Tally(self._descents, len(optima.leaders(len(optima.met))), optima.recurrences())
        return tally.with_settled(self._settled() if self._effort.distant else None)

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
        problem, trajectory = self._problem, self._trajectory
        if trajectory is None:
            plan = gather(Draws(problem, self._rng))
            first = self._new_population(scale_of(problem, plan) / _Tuning.first_decrease)
        else:
            scope = problem.scope
            first = self._new_population(trajectory.scale / scope.game.length**2)
            curves = trajectory.omega.of(scope.movers), trajectory.x.of(scope.tracked)
            self._incumbent = self._descend_from(first, min(1, first.optima.top), curves)
        for lead in leads:
            self._descend_from(first, first.optima.top, lead)
        while self._search_until_done(self._populations[-1]):
            if self._settled() or self._refutes(first):
                break
            self._new_population(min(self._populations, key=lambda each: each.cost).optima.scale)

    def _search_until_done(self, population: Population) -> bool:
        """Make its descents. Returns whether effort is left for another population."""
        under_way: deque[tuple[Task, Callable[[], Descended | None]]] = deque()
        with threads(self._at_once) as begin:
            while True:
                while self._may_add(population, len(under_way)) and (
                    task := population.next_task()
                ):
                    under_way.append((task, begin(task.run)))
                # Even when time is up, the first descent is waited for, so that there is a plan.
                if not under_way or (self._budget.spent and self._descents):
                    break
                task, result = under_way.popleft()
                self._collect(population, task, result())
        return self._is_done(population) and self._affords(0) and self._effort.distant

    def _is_done(self, population: Population) -> bool:
        return population.stalled or self._settled()

    def _may_add(self, population: Population, under_way: int) -> bool:
        """Whether another descent may begin beside so many."""
        # Until there is a best, the scale is only a guess, so descents run one at a time.
        most = self._at_once if any(each.optima.best for each in self._populations) else 1
        return under_way < most and not self._is_done(population) and self._affords(under_way)

    def _affords(self, under_way: int) -> bool:
        """Whether the effort allows another descent."""
        effort, done = self._effort, self._descents + under_way
        if self._budget.spent or not effort.distant:
            return not done
        operations = self._problem.meter.operations * done / max(self._descents, 1)
        within = done < effort.most_descents and operations < effort.most_operations
        return within or done < _Tuning.min_descents

    def _settled(self) -> bool:
        """Whether the latest population has matched the best of those before, and not beaten it."""
        *before, latest = self._populations
        if not before:
            return False
        best = min(before, key=lambda each: each.cost)
        agrees = abs(latest.cost - best.cost) < _Tuning.agreement * best.optima.scale
        return bool(agrees) and latest.planned >= min(best.patience, latest.patience)

    def _refutes(self, population: Population) -> bool:
        """Whether a player can gain so much that it hardly matters if she can gain more."""
        if self._team or self._incumbent is None:
            return False
        return self._incumbent.cost - population.cost > LARGE_GAIN * population.optima.scale

    def _new_population(self, scale: float) -> Population:
        effort = self._effort
        if effort.verifying:
            starts: Iterator[Start] = cycle(effort.of(VERIFY_STARTS))
        else:
            # The grid has no chance in it, so a second population would only copy the first.
            openings = effort.without("grid") if self._populations else effort
            starts = chain(
                openings.of(OPENING_STARTS) if effort.distant else [gather],
                cycle(effort.of(STARTS)),
            )
        optima = Optima(self._meshes, scale)
        self._populations.append(Population(optima, starts, effort, self._rng, self._ranked))
        return self._populations[-1]

    def _collect(self, population: Population, task: Task, end: Descended | None) -> None:
        self._budget.report(f"searching: {self._descents} starts")
        self._problem.meter.operations += task.draws.problem.meter.operations
        self._descents += 1
        found = population.add(task.level, end)
        is_trajectory = partial(self._is_trajectory, population)
        self.returns += is_trajectory(found) and not is_trajectory(task.parent)

    def _descend_from(self, population: Population, level: int, curves: Curves) -> Optimum | None:
        tol = DESCENT_TOL * population.optima.scale
        self._descents += 1
        return population.add(level, descent_from_curves(self._meshes[level], curves, tol))

    @cached_property
    def _optima(self) -> Optima:
        """Those of all populations, once the search has ended."""
        return Optima.pooled([each.optima for each in self._populations])

    def _is_trajectory(self, population: Population, optimum: Optimum | None) -> bool:
        if optimum is None or self._trajectory is None:
            return False
        scope = self._problem.scope
        cost = self._trajectory.objective(scope.weights) / scope.game.length**2
        return population.optima.resembles(optimum, self._trajectory_outline, cost)

    @cached_property
    def _trajectory_outline(self) -> Array:
        assert self._trajectory is not None
        scope = self._problem.scope
        return self._trajectory.x.of(scope.tracked)(self._problem.middles) / scope.game.length
