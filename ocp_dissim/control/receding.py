"""A receding horizon. Newton's method carries the last plan on; the direct method starts anew."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..indirect import accuracy, arcs
from ..indirect.attempt import Attempts
from ..indirect.canonical import Canonical
from ..indirect.delays import longest_delay
from ..indirect.equations import Path
from ..indirect.extremal import Approach, affordable
from ..indirect.lobatto import Grid
from ..indirect.newton import Goal, newton
from ..indirect.switches import Switches
from ..model import Game
from ..paths import Piecewise, Result, Settings
from ..paths.piecewise import including, subdivide
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import EFFORTS, WARM_SHARE
from ..solve import run

_SURPRISE = 0.25  # in `Game.length`s: judgments so far off the plan call for a search
_GAP = ACCEPTED_EPSILON / 5  # of the scale: what other words may gain, instant by instant
_TRUSTED = 0.03  # of √tol: a Newton step this short leaves about its square
_CROWDED, _THINNING = 1.3, 3  # a grid that has grown by this factor keeps one break in so many
_LATE = 1000  # horizons, after which the clock is counted anew, before it gets too coarse
_MOVES, _STEPS, _ROUNDS = 12, 25, 8


class Plan:
    """A solve's result; or an extremal, which is re-simulated only if someone asks."""

    def __init__(self, game: Game, found: Result | tuple[Path, Attempts]) -> None:
        self.game, self._found = game, found
        self.path = None if isinstance(found, Result) else found[0]

    @cached_property
    def result(self) -> Result:
        if isinstance(self._found, Result):
            return self._found
        path, work = self._found
        with np.errstate(all="ignore"):
            result = Result.of(accuracy.assessed(path), work.settings, work.history)
        return replace(result, seconds=work.history[-1].seconds)

    @property
    def finished(self) -> bool:
        return self.path is not None or self.result.finished

    def curves(self) -> tuple[Piecewise, Piecewise]:
        """ω and x."""
        if self.path is None:
            return self.result.trajectory.omega, self.result.trajectory.x
        return self.path.grid.fit(self.path.omega), self.path.grid.fit(self.path.x)


class Receding:
    def __init__(self, game: Game, settings: Settings) -> None:
        self._game, self._settings = game, settings
        self._local = replace(settings, method="indirect", effort="local", ipopt=())
        self.plan: Plan | None = None
        self._planned_at = -np.inf
        self._epoch, self._since_epoch = 0.0, game  # the same game, with t counted from then
        self._crowded = 0.0  # the size of a grid at which it is thinned; 0 just after that

    def step(self, x: Array, t: float, search: bool, budget: Budget) -> Plan:
        game, last = self._ahead(x, t), self.plan
        passed, self._planned_at = t - self._planned_at, t
        if last is None or not 0 <= passed < game.horizon:
            self.plan = Plan(game, run(game, self._settings, None, budget))
            return self.plan
        omega, planned = (_shifted(each, passed) for each in last.curves())
        search |= bool(np.abs(planned.first - x).max() > _SURPRISE * game.length)
        work = Attempts(game, self._local, budget)
        system, path = Canonical(work.game), None
        if affordable(system) and not search:
            with np.errstate(all="ignore"):
                if last.path is None:
                    start = Approach(work, system, omega, planned).first().path
                else:
                    start = self._carried(system, last.path, passed, omega)
                path = self._corrected(work, system, start)
        if path is None:
            effort = EFFORTS[self._settings.effort].times(1 if search else WARM_SHARE)
            self.plan = Plan(game, run(game, self._settings, omega, budget, effort))
        else:
            self.plan = Plan(game, (path, work))
        return self.plan

    def _ahead(self, x: Array, t: float) -> Game:
        """The game that begins at the time t."""
        game = self._game
        if abs(t - self._epoch) > _LATE * game.horizon:
            self._epoch, self._since_epoch = t, game.counted_from(t)
        return self._since_epoch.subgame(x, game.horizon, t - self._epoch)

    def _carried(self, system: Canonical, old: Path, passed: float, omega: Piecewise) -> Path:
        """The switches move with the plan. The other breaks keep their places in the horizon."""
        game, switches = system.game, Switches(old)
        breaks = np.setdiff1d(old.grid.breaks, np.append(switches.times, old.game.knots))
        self._crowded = self._crowded or _CROWDED * len(breaks)
        if len(breaks) > self._crowded:
            breaks, self._crowded = np.union1d(breaks[::_THINNING], breaks[-1]), 0
        times = (switches.times - passed) / (1 - passed / game.horizon)
        grid = Grid(arcs.with_breaks(including(breaks, game.knots), times))
        y = _shifted(old.grid.fit(system.values(old)), passed)
        return system.path(grid, grid.sample(y), grid.sample(omega))

    def _corrected(self, work: Attempts, system: Canonical, path: Path) -> Path | None:
        """Until it is stationary, resolved, and at the Hamiltonian's minima. None if it fails."""
        tol, scale = work.settings.tol, accuracy.scale_of(path)
        trusted = _TRUSTED * tol**0.5
        goal = Goal(0.0, tol / 100 * scale, _MOVES, _STEPS, trusted)
        for _ in range(_ROUNDS):
            path, residual, _ = newton(system, path, goal, work.budget, work.recorder("newton"))
            parts = accuracy.parts(path, tol)
            if not residual <= trusted or parts.sum() > affordable(system):
                return None
            if parts.max() > 1:
                path = arcs.regridded(system, path, subdivide(path.grid.breaks, parts))
            elif (gaps := arcs.HamiltonianGaps(path)).gain > _GAP * scale:
                path = gaps.with_new_arcs(system, longest_delay(work.game))
            else:
                return path
        return None


def _shifted(path: Piecewise, passed: float) -> Piecewise:
    """What is left of it, stretched over the horizon, since its end depends on the time to go."""
    horizon = path.breaks[-1]
    return path.between(passed, horizon).stretched(horizon)
