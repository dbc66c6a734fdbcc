"""Grid refinement for both iterations: the first grid, a path's error, and where to split."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Piecewise, Result, Settings, Status, Step, Trajectory, integrate
from ..paths.chattering import chattering_remark
from ..paths.piecewise import gauss, including, subdivide, times_at
from .equations import Path

MAX_INTERVALS = 1500
_MAX_LEVELS = 14  # grids tried before the refinement gives up


class Outcome(NamedTuple):
    """An iteration's best path. Its residual is the size of the next step, in `Game.length`s."""

    path: Path
    residual: float
    iterations: int


class IndirectSolve:
    """The state of one indirect solve, over all its starts."""

    def __init__(self, game: Game, settings: Settings, budget: Budget) -> None:
        self.game, self.settings, self.budget = game, settings, budget
        self.history: list[Step] = []
        self.searched = False  # whether a start has come from the global search
        self.newton_intervals = 0  # summed over Newton's steps, as a measure of their work
        self.hamiltonian_gap = 0.0  # the last one measured, as a share of the cost scale

    def record(self, stage: str, residual: float, intervals: int) -> None:
        self.history.append(Step(stage, residual, intervals, self.budget.seconds))
        self.budget.step(stage, residual, intervals)

    def refined(
        self, outcome: Outcome, solve: Callable[[Path, Array], Outcome], most: int = MAX_INTERVALS
    ) -> Result:
        """Call `solve` on finer breaks, until re-simulation confirms the costs to `tol`."""
        tol = wanted = self.settings.tol
        for _ in range(_MAX_LEVELS):
            if outcome.residual > tol or self.budget.spent:
                break
            path = outcome.path
            parts = split_counts(path, wanted)
            if parts.max() == 1:
                if (found := assessed(path)).error <= tol:
                    return self.result(found, Status.CONVERGED)
                wanted /= 10
                continue
            if parts.sum() > most:
                break
            outcome = solve(path, subdivide(path.grid.breaks, parts))
        settled = outcome.residual <= tol and not self.budget.spent
        return self.result(assessed(outcome.path), Status.CONVERGED if settled else Status.DIVERGED)

    def result(self, found: Assessment, status: Status, detail: str = "") -> Result:
        if status is Status.CONVERGED:
            detail = chattering_remark(found.trajectory)
        result = Result.of(found, self.settings, self.history)
        return replace(result, status=status, detail=detail, searched=self.searched)


def first_breaks(game: Game, horizon: float) -> Array:
    """Space breaks closest at both ends: judgments move at the start, and costates at the end."""
    span = horizon * game.network.rate / 2
    half = np.expm1(np.linspace(0, np.log1p(span / 2), 2 + int(6 * np.log1p(span / 2))))
    half *= horizon / 2 / half[-1]
    knots = game.knots[game.knots < horizon * (1 - 1e-9)]
    return including(np.append(half, horizon - half[-2::-1]), knots)


def assessed(path: Path) -> Assessment:
    """Re-simulate the path's control. If it ends before T, its last value is kept until then."""
    game = path.game
    trajectory = integrate(game, _admissible_control(path).until(game.horizon))
    miss = game.concept.weights @ (trajectory.shifted_costs - _shifted_costs(path))
    with np.errstate(all="ignore"):  # costates may have overflowed
        costates = path.grid.fit(np.nan_to_num(path.costates)).until(game.horizon)
    return Assessment(trajectory, costates, float(np.abs(miss).max()) / trajectory.scale)


def cost_scale(path: Path) -> float:
    omega, x = path.grid.fit(path.omega), path.grid.fit(path.x)
    return Trajectory(path.game, omega, x, _shifted_costs(path)).scale


def split_counts(path: Path, tol: float) -> Array:
    """Return into how many parts to split each interval, from the errors between its nodes."""
    game, grid = path.game, path.grid
    fractions, weights = gauss(grid.nodes + 1)
    # The collocation polynomial of x is one degree above the interpolant of its values.
    slopes = grid.fit(path.velocity)
    rises = np.cumsum(slopes.coefficients, axis=1) * (grid.widths / grid.nodes)[:, None, None, None]
    states = Piecewise(grid.breaks, path.x[:, :1] + np.concatenate([0 * rises[:, :1], rises], 1))
    x, slope, omega, phi = (
        each.sample(grid.breaks, fractions)
        for each in (states, slopes, _admissible_control(path), grid.fit(path.costates))
    )
    t = times_at(grid.breaks, fractions)
    defect = game.velocity(x, omega, t) - slope
    lagrangian = game.running_costs(x, omega, t) @ game.concept.weights.T
    lagrangian += np.einsum("knojd,knjd->kno", phi, defect)
    costs = _running_costs(path) @ game.concept.weights.T
    error = np.abs(grid.widths[:, None] * (weights @ lagrangian) - costs)
    scale = cost_scale(path)
    # The third difference is what a polynomial of one degree less would miss of the control.
    rough = np.abs(np.diff(grid.fit(path.omega).coefficients, 3, axis=1)).max(axis=(1, 2, 3)) / 30
    rough = np.maximum(rough, grid.widths * np.abs(defect).max(axis=(1, 2, 3)))
    error = error.max(axis=1) / scale + grid.widths * rough**2 * game.curvature.max() / scale
    target = tol / 10
    if error.sum() <= target:
        return np.ones(len(error), dtype=int)
    excess = error * len(error) / target
    return 1 + (excess > 1) + (excess > 1000)


def _admissible_control(path: Path) -> Piecewise:
    """Fit a control to the nodes' values that stays in the action sets between them too."""
    return Piecewise(path.grid.breaks, path.game.project(path.grid.fit(path.omega).coefficients))


def _shifted_costs(path: Path) -> Array:
    return _running_costs(path).sum(axis=0) + path.game.terminal_costs(path.x[-1, -1])


def _running_costs(path: Path) -> Array:
    rates = path.game.running_costs(path.x, path.omega, path.t)
    return np.einsum("kn,kni->ki", path.grid.weights, rates)
