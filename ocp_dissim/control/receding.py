"""A receding horizon. Newton's method carries the last plan on; the direct method starts anew."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..indirect.extremal import ExtremalSolver, HamiltonianGaps, max_newton_intervals
from ..indirect.lobatto import Grid
from ..indirect.newton import Stopping, newton
from ..indirect.refinement import IndirectSolve, assessed, cost_scale, split_counts
from ..indirect.switches import Switches, with_breaks
from ..model import Game
from ..paths import Piecewise, Result, Settings
from ..paths.piecewise import including, subdivide
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import EFFORTS, WARM_SHARE
from ..solve import run


class _Tuning:
    max_deviation = 0.25  # judgments so many `Game.length`s off the plan call for a search
    max_gap = ACCEPTED_EPSILON / 5  # the Hamiltonian gap allowed, as a share of the cost scale
    trusted_step = 0.03  # as a share of √tol; a Newton step this short leaves about its square
    max_grid_growth = 1.3  # a grid that has grown by this factor is thinned
    thinning = 3  # it then keeps one break in so many
    epoch_horizons = 1000  # after so many the clock restarts, before rounding makes it coarse
    newton_steps = 25  # the most in one round
    switch_steps = 12  # how many of those may move switches
    max_rounds = 8  # each ends by refining the grid or inserting arcs


class RecedingPlan:
    """One step's plan: a solve's result, or an extremal that is re-simulated only on request."""

    def __init__(self, game: Game, found: Result | tuple[Path, IndirectSolve]) -> None:
        self.game, self._found = game, found
        self.path = None if isinstance(found, Result) else found[0]
        self._seconds = found.seconds if isinstance(found, Result) else found[1].budget.seconds

    @cached_property
    def result(self) -> Result:
        if isinstance(self._found, Result):
            return self._found
        path, work = self._found
        with np.errstate(all="ignore"):
            result = Result.of(assessed(path), work.settings, work.history)
        return replace(result, seconds=self._seconds)

    @property
    def finished(self) -> bool:
        return self.path is not None or self.result.finished

    def curves(self) -> tuple[Piecewise, Piecewise]:
        """Return ω and x."""
        if self.path is None:
            return self.result.trajectory.omega, self.result.trajectory.x
        return self.path.grid.fit(self.path.omega), self.path.grid.fit(self.path.x)


class Receding:
    def __init__(self, game: Game, settings: Settings) -> None:
        self._game, self._settings = game, settings
        self._local = replace(settings, method="indirect", effort="local", ipopt=())
        self.plan: RecedingPlan | None = None
        self._planned_at = -np.inf
        self._epoch, self._since_epoch = 0.0, game  # the same game, with t counted from then
        self._crowded = 0.0  # the size of a grid at which it is thinned; 0 just after that

    def step(self, x: Array, t: float, search: bool, budget: Budget) -> RecedingPlan:
        game, last = self._ahead(x, t), self.plan
        passed, self._planned_at = t - self._planned_at, t
        if last is None or not 0 <= passed < game.horizon:
            self.plan = RecedingPlan(game, run(game, self._settings, None, budget))
            return self.plan
        omega, planned = (_shifted(each, passed) for each in last.curves())
        search |= bool(np.abs(planned.first - x).max() > _Tuning.max_deviation * game.length)
        work = IndirectSolve(game, self._local, budget)
        system, path = Canonical(work.game), None
        if max_newton_intervals(system) and not search:
            with np.errstate(all="ignore"):
                if last.path is None:
                    start = ExtremalSolver(work, system, omega, planned).solve().path
                else:
                    start = self._carried(system, last.path, passed, omega)
                path = self._corrected(work, system, start)
        if path is None:
            effort = EFFORTS[self._settings.effort].times(1 if search else WARM_SHARE)
            self.plan = RecedingPlan(game, run(game, self._settings, omega, budget, effort))
        else:
            self.plan = RecedingPlan(game, (path, work))
        return self.plan

    def _ahead(self, x: Array, t: float) -> Game:
        """Return the game that begins at the time t."""
        game = self._game
        if abs(t - self._epoch) > _Tuning.epoch_horizons * game.horizon:
            self._epoch, self._since_epoch = t, game.counted_from(t)
        return self._since_epoch.subgame(x, game.horizon, t - self._epoch)

    def _carried(self, system: Canonical, old: Path, passed: float, omega: Piecewise) -> Path:
        """Shift the last extremal. Its switches move along, and other breaks keep their places."""
        game, switches = system.game, Switches(old)
        breaks = np.setdiff1d(old.grid.breaks, np.append(switches.times, old.game.knots))
        self._crowded = self._crowded or _Tuning.max_grid_growth * len(breaks)
        if len(breaks) > self._crowded:
            breaks = np.union1d(breaks[:: _Tuning.thinning], breaks[-1])
            self._crowded = 0
        times = (switches.times - passed) / (1 - passed / game.horizon)
        grid = Grid(with_breaks(including(breaks, game.knots), times))
        y = _shifted(old.grid.fit(system.values(old)), passed)
        return system.path(grid, grid.sample(y), grid.sample(omega))

    def _corrected(self, work: IndirectSolve, system: Canonical, path: Path) -> Path | None:
        """Make the path stationary, resolved and free of Hamiltonian gaps, or return None."""
        tol, scale = work.settings.tol, cost_scale(path)
        trusted = _Tuning.trusted_step * tol**0.5
        stop = Stopping(0.0, tol / 100 * scale, _Tuning.newton_steps, _Tuning.switch_steps, trusted)
        for _ in range(_Tuning.max_rounds):
            path, residual, _ = newton(work, system, path, stop)
            parts = split_counts(path, tol)
            if not residual <= trusted or parts.sum() > max_newton_intervals(system):
                return None
            if parts.max() > 1:
                path = system.regridded(path, subdivide(path.grid.breaks, parts))
            elif (gaps := HamiltonianGaps(path)).gain > _Tuning.max_gap * scale:
                path = gaps.with_new_arcs(system)
            else:
                return path
        return None


def _shifted(path: Piecewise, passed: float) -> Piecewise:
    """Stretch the rest of a curve over the horizon, since its end depends on the time to go."""
    horizon = path.breaks[-1]
    return path.between(passed, horizon).stretched(horizon)
