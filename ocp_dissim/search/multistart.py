"""The global search of one objective: starts and basin hops, while new optima turn up."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.threads import Begin, threads
from ..paths import Tally, Trajectory
from ..paths.scope import Scope
from .ddp import adopt, descend
from .destinations import Destinations
from .discrete_problem import Curves, DiscreteProblem, Plan, Settled
from .draws import Draws
from .effort import SHORT_SHARE, Effort
from .foreign_starts import FOREIGN
from .hops import HOPS, Hop
from .optima import BLUR, FAMILY, LEAST_GAIN, Candidate, Optima, Optimum
from .starts import ONCE, STARTS, rally

_OPENING = 0.6  # of `Effort.descents`, before the first hop
# From then to the end: the share of hops; and among those, of the ones that stay close to the best.
_HOPPING, _CLOSE_HOPS = (0.5, 0.85), (0.15, 0.8)
_PARENTS, _BIAS = 8, 1.5  # the k-th best family hops with a chance in proportion to k^−bias
_NEAR_MISS = 0.1  # of the scale: a start's descent is finished if it may come this near the best
_NOTABLE = 5e-4  # of the scale: a gain that prolongs the search
_ALIKE, _UNLIKE = 0.005, 0.3  # besides `FAMILY`, how far apart the parents of hops may have to be
_PATIENCE_PER_GAIN, _OVERTIME = 4, 1.5  # multiples of the descents before the last notable gain
_FIRST_DESCENT = 10  # about what the first descent divides the cost by
_LEAST_DESCENTS = 2
# By the arithmetic in one sweep: the mesh is halved once and twice below these.
_AFFORDS_HALVING = (1e8, 2e7)
# A team's descents that are under way at once. Each is planned from those that are this far back,
# so the search is the same on any number of cores.
_UNDER_WAY = 4


class _Descent(NamedTuple):
    """A start or a hop, with all that it needs of the search as that stood."""

    level: int
    draws: Draws
    start: Callable[..., Plan | None]
    bar: float
    parent: Optimum | None = None

    def run(self) -> Settled | None:
        with np.errstate(all="ignore"):
            if (plan := self.start(self.draws)) is None:
                return None
            return descend(self.draws.land, plan, LEAST_GAIN * self.draws.scale, self.bar)


class Search:
    """For the movers of `scope`. All others keep to `trajectory`, which is also the first start.

    `leads` are further starts. `returns` counts the other descents that end in `trajectory`.
    With `begin` it runs in another thread, and nothing may be asked of it before `wait`.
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
            effort = effort.times(SHORT_SHARE)
        self._effort, self._rng, self._budget, self._trajectory = effort, rng, budget, trajectory
        alone = trajectory is not None and len(scope.movers) < game.n_agents
        land = (
            DiscreteProblem(scope, trajectory.omega, trajectory.x)
            if trajectory and alone
            else DiscreteProblem(scope)
        )
        top = sum(land.sweep_operations < most for most in _AFFORDS_HALVING)
        self._land, self._team = land, not alone
        self._optima = Optima(
            land, top, trajectory.scale / game.length**2 if trajectory else np.nan
        )
        self._descents = self._last_gain = self.returns = 0
        self._ranked = Destinations(land, rng) if effort.distant and not alone else None
        self._incumbent: Optimum | None = None

        @np.errstate(all="ignore")  # a wild plan may overflow, and then costs ∞
        def run() -> None:
            self._run(leads)

        self.wait = (begin or cache)(run)
        if begin is None:
            self.wait()

    @property
    def tally(self) -> Tally:
        optima = self._optima
        if optima.best is None:
            return Tally(self._descents, 0, 0)
        return Tally(self._descents, len(optima.leaders(len(optima.met))), optima.recurrences())

    @property
    def unplayable(self) -> tuple[float, float] | None:
        """The cost and the instability of the cheapest plan too unstable to re-simulate."""
        found = self._optima.unplayable
        return found and (found[0] * self._land.scope.game.length**2, found[1])

    @cached_property
    def finalists(self) -> list[list[Candidate]]:
        """The best of each family, cheapest first; each on its meshes, finest first."""
        optima = self._optima
        leaders = optima.leaders(self._effort.finalists) if optima.best else []
        # Those that the search's mesh cannot tell from the best are ranked on a finer one.
        close = [
            each
            for each in leaders
            if each.cost <= leaders[0].cost + 2 * BLUR[optima.top] * optima.scale
        ]
        for optimum in close:
            while optimum.level <= optima.top and self._land.dense and not self._budget.spent:
                with np.errstate(all="ignore"):
                    if not optima.refine(optimum):
                        break
        return [self._versions(each) for each in sorted(leaders, key=lambda each: each.cost)]

    def distant_best(self) -> Candidate | None:
        """The best optimum, unless that is where `trajectory` descends to."""
        best = self._optima.best
        return None if best is None or best is self._incumbent else self._versions(best)[0]

    def runners_up(self, most: int) -> list[Candidate]:
        """The best of each family but the first."""
        leaders = self._optima.leaders(most + 1)[1:] if self._optima.best else []
        return [self._versions(each)[0] for each in leaders]

    def _versions(self, optimum: Optimum) -> list[Candidate]:
        return [self._optima.candidate(optimum, k) for k in sorted(optimum.levels, reverse=True)]

    def _run(self, leads: Iterable[Curves]) -> None:
        land, rng, optima = self._land, self._rng, self._optima
        if self._trajectory is None:
            self._rescale(land, rally(Draws(land, rng)))
            optima.scale /= _FIRST_DESCENT
        else:
            curves = (
                self._trajectory.omega.of(land.scope.movers),
                self._trajectory.x.of(land.scope.tracked),
            )
            self._incumbent = self._follow(min(1, optima.top), curves)
        for lead in leads:
            self._follow(optima.top, lead)
        under_way: deque[tuple[_Descent, Callable[[], Settled | None]]] = deque()
        most, planned = _UNDER_WAY if self._team else 1, self._planned()
        with threads(most) as begin:
            while True:
                # Until there is a best, the scale is only a guess.
                room = len(under_way) < (most if optima.best else 1)
                progress = self._progress(len(under_way))
                if room and progress < 1 and (descent := planned(progress)):
                    under_way.append((descent, begin(descent.run)))
                elif under_way and not (self._budget.spent and self._descents):
                    descent, result = under_way.popleft()
                    self._take(descent, result())
                else:
                    return

    def _planned(self) -> Callable[[float], _Descent | None]:
        """What gives the next descent, from the progress so far; None if no kind is left."""
        effort, optima, rng = self._effort, self._optima, self._rng
        openings, hops = effort.of(ONCE) if effort.distant else [rally], effort.of(HOPS)
        own = chain(openings, cycle(effort.of(STARTS)))
        rules, moves = cycle(effort.of(FOREIGN)) if effort.foreign else own, cycle(hops)
        opening = _OPENING * min(effort.descents, Effort.descents)

        def planned(progress: float) -> _Descent | None:
            share = np.interp(progress, (0, 1), _HOPPING)
            hopping, able = self._descents > opening and rng.random() < share, optima.best and hops
            if not (hopping and able) and (rule := next(rules, None)):
                bar = optima.best.cost_on(0) + _NEAR_MISS * optima.scale if optima.best else np.inf
                return _Descent(0, self._draws(0), rule, bar)
            return self._hop(next(moves), progress) if able else None

        return planned

    def _draws(self, level: int) -> Draws:
        land, rng = self._optima.lands[level].private(), self._rng.spawn(1)[0]
        return Draws(land, rng, self._optima.scale, self._ranked)

    def _take(self, descent: _Descent, settled: Settled | None) -> None:
        self._budget.report(f"searching: {self._descents} starts")
        self._land.meter.operations += descent.draws.land.meter.operations
        if settled is not None:
            found = self._add(descent.level, settled)
            self.returns += self._is_played(found) and not self._is_played(descent.parent)

    def _follow(self, level: int, curves: Curves) -> Optimum | None:
        land, least = self._optima.lands[level], LEAST_GAIN * self._optima.scale
        return self._add(level, descend(land, adopt(land, land.traced(*curves), least), least))

    def _is_played(self, optimum: Optimum | None) -> bool:
        if optimum is None or self._trajectory is None:
            return False
        scope = self._land.scope
        cost = self._trajectory.objective(scope.weights) / scope.game.length**2
        return self._optima.resembles(optimum, self._played_outline, cost)

    @cached_property
    def _played_outline(self) -> Array:
        assert self._trajectory is not None
        land = self._land
        return self._trajectory.x.of(land.scope.tracked)(land.middles) / land.scope.game.length

    def _progress(self, under_way: int) -> float:
        """The share of the search that is done or under way. A late gain puts its end off."""
        effort, done, late = self._effort, self._descents + under_way, self._last_gain
        if self._budget.spent or not effort.distant:
            return 1.0 if done else 0.0
        wanted = effort.descents + effort.descents_per_optimum * max(self._optima.count - 1, 0)
        if self._optima.best is None:
            wanted = effort.patience
        wanted = min(wanted, effort.patience + _PATIENCE_PER_GAIN * late, effort.most_descents)
        operations = self._land.meter.operations * done / max(self._descents, 1)
        share = max(done / wanted, operations / effort.most_operations)
        return min(share / (_OVERTIME if done < _OVERTIME * late else 1), done / _LEAST_DESCENTS)

    def _hop(self, move: Callable[[Hop], Plan], progress: float) -> _Descent:
        """From one of the best families; or, on the halved mesh, from one of the best's own."""
        optima, rng = self._optima, self._rng
        close = optima.top > 0 and rng.random() < np.interp(progress, (0, 1), _CLOSE_HOPS)
        leaders = optima.leaders(_PARENTS, _ALIKE if close else rng.choice([FAMILY, _UNLIKE]))
        chances = np.arange(1, len(leaders) + 1) ** -_BIAS
        parent = leaders[rng.choice(len(leaders), p=chances / chances.sum())]
        level = max(min(parent.levels), int(close and parent.level > 0))
        plan = parent.levels[level].plan
        return _Descent(level, Hop(**vars(self._draws(level)), plan=plan), move, plan.cost, parent)

    def _add(self, level: int, settled: Settled) -> Optimum | None:
        optima, before = self._optima, self._optima.best
        self._descents += 1
        found = optima.add(level, settled)
        if found and self._ranked:
            self._ranked = self._ranked.visited(found.outline[-1])
        best = optima.best
        if best is not None and best is not before:
            if before is not None and before.cost - best.cost > _NOTABLE * optima.scale:
                self._last_gain = self._descents
            if self._team:
                self._rescale(optima.lands[best.level], best.levels[best.level].plan)
        return found

    def _rescale(self, land: DiscreteProblem, plan: Plan) -> None:
        """As `Trajectory.scale` does, for a team."""
        game = land.scope.game
        least = game.least_evidence(game.length * land.held(plan.path).mean(axis=1))
        net = plan.cost - land.model.zeta * least
        self._optima.scale = float(np.fmax(abs(net), 1e-6 * min(game.horizon, 1)))
