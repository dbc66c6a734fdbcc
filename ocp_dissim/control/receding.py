"""A receding horizon. Newton's method carries the last plan on; the direct method starts anew.

Newton's method has no multipliers for constraints, so under those the NLP carries the plan on.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import direct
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
from ..model.building import broken_at_start
from ..paths import Piecewise, Result, Settings, Status, Trajectory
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
        self.plan: RecedingPlan | None = None
        self.omega: Array | None = None  # what the last step has expressed
        self._planned_at = -np.inf
        self._crowded = 0.0  # the size of a grid at which it is thinned; 0 just after that
        self.update(game, settings)

    def update(self, game: Game, settings: Settings) -> None:
        """Take another game from the next step on. The last plan is still its start."""
        self._game, self._settings = game, settings
        self._epoch, self._since_epoch = 0.0, game  # the same game, with t counted from then
        self._updated = True

    def step(self, x: Array, t: float, dt: float, search: bool, budget: Budget) -> RecedingPlan:
        passed, self._planned_at = t - self._planned_at, t
        game = self._within_limits(self._ahead(x, t), passed)
        self.plan, self._updated = self._planned(game, passed, search, budget), False
        self.omega = self._first_omega(self.plan, dt)
        return self.plan

    def _planned(self, game: Game, passed: float, search: bool, budget: Budget) -> RecedingPlan:
        last, settings = self.plan, self._settings
        if last is None or not 0 <= passed < last.game.horizon:
            return RecedingPlan(game, run(game, settings, None, budget))
        omega, x = (_shifted(each, passed, game.horizon) for each in last.curves())
        search |= bool(np.abs(x.first - game.x0).max() > _Tuning.max_deviation * game.length)
        if game.constrained and not search:
            start = Trajectory(game, omega, x, last.result.trajectory.shifted_costs)
            result = direct.correct(start, settings, budget)
            # Noise often leaves no way to keep a bound, and a search would then only take time.
            pushed = game.disturbed or not self._updated
            if result.finished or (result.status is Status.INFEASIBLE and pushed):
                return RecedingPlan(game, replace(result, seconds=budget.seconds))
        elif not search and (plan := self._by_newton(game, passed, omega, x, budget)):
            return plan
        effort = EFFORTS[settings.effort].times(1 if search else WARM_SHARE)
        return RecedingPlan(game, run(game, settings, omega, budget, effort))

    def _by_newton(
        self, game: Game, passed: float, omega: Piecewise, x: Piecewise, budget: Budget
    ) -> RecedingPlan | None:
        local = replace(self._settings, method="indirect", effort="local", ipopt=())
        work, old = IndirectSolve(game, local, budget), self.plan.path if self.plan else None
        system = Canonical(work.game)
        if not max_newton_intervals(system):
            return None
        with np.errstate(all="ignore"):
            if old is None or self._updated:  # another game may have other costates
                start = ExtremalSolver(work, system, omega, x).solve().path
            else:
                start = self._carried(system, old, passed, omega)
            path = self._corrected(work, system, start)
        return None if path is None else RecedingPlan(game, (path, work))

    def _within_limits(self, game: Game, passed: float) -> Game:
        """The rate limit holds from the last step to this one too, unless the clock is set back."""
        if not game.constrained:
            return game
        first = None
        if game.rate_limit is not None and self.omega is not None and passed >= 0:
            reach = np.reshape(game.rate_limit, (-1, 1)) * passed
            first = game.project(self.omega) + np.multiply.outer([-1, 1], reach + 0 * game.x0)
        return game.varied(first_omega=first, disturbed=bool(broken_at_start(game)))

    def _first_omega(self, plan: RecedingPlan, dt: float) -> Array:
        """What to express and hold for dt. It keeps the rate limit, even if the plan has failed."""
        game, curve = plan.game, plan.curves()[0]
        if game.disturbed or (game.constrained and not plan.result.feasible):
            # The plan steers back by a short burst, which must not be held for the whole step.
            first = curve.between(0, min(dt, game.horizon))
            means = first.coefficients.mean(axis=1)
            omega = game.project(np.average(means, axis=0, weights=np.diff(first.breaks)))
        else:
            omega = game.project(curve.first)
        if game.first_omega is None:
            return omega
        before, reach = game.first_omega.mean(axis=0), np.ptp(game.first_omega, axis=0) / 2
        shares = reach / np.maximum(np.abs(omega - before), reach + 1e-300)
        return before + shares.min(axis=1, keepdims=True) * (omega - before)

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
        y = _shifted(old.grid.fit(system.values(old)), passed, game.horizon)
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


def _shifted(path: Piecewise, passed: float, horizon: float) -> Piecewise:
    """Stretch the rest of a curve over the horizon, since its end depends on the time to go."""
    return path.between(passed, path.breaks[-1]).stretched(horizon)
