"""The fixed point on the whole horizon: grow the horizon, then refine the grid."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..model.stage_game import StageGame
from ..paths import Piecewise, Result, Settings, Status, Step, Trajectory, integrate
from ..paths.piecewise import gauss, merge, subdivide
from .equations import Path
from .fixed_point import Outcome, iterate
from .lobatto import Grid

_MOST_INTERVALS = 1500
_MOST_STAGES = 40


def solve(game: Game, settings: Settings, guess: Piecewise | None, budget: Budget) -> Result:
    """A stationary profile. Whether a deviation from it pays is for the caller to check."""
    return _Solver(game, settings, budget).run(guess)


class _Solver:
    def __init__(self, game: Game, settings: Settings, budget: Budget) -> None:
        self._game, self._settings, self._budget = game, settings, budget
        self._stage_game, self._plain = (
            StageGame(game),
            settings.iteration == "plain",
        )
        self._tol = max(settings.tol / 1000, 1e-13)
        self._history: list[Step] = []

    def run(self, guess: Piecewise | None) -> Result:
        game, tol = self._game, self._settings.tol
        if guess is None and not self._plain:
            outcome = self._grow()
            reached = outcome.path.grid.breaks[-1]
            if reached < game.horizon:
                return self._result(outcome, Status.DIVERGED, f"it held up to T = {reached:.3g}")
        else:
            start = integrate(game, guess or self._stage_game.myopic)
            breaks = self._breaks(game.horizon)
            if guess is not None and guess.pieces <= _MOST_INTERVALS // 2:
                breaks = merge(breaks, guess.breaks)
            outcome = self._iterate("iterate", breaks, start.x, start.omega, self._tol)
        safety = 1.0
        for _ in range(14):
            if outcome.residual > tol or self._budget.spent:
                return self._result(outcome, Status.DIVERGED)
            path = outcome.path
            parts = _parts(path, self._settings, safety)
            if parts.max() == 1:
                result = self._result(outcome, Status.CONVERGED)
                if result.error <= tol:
                    return result
                safety /= 10
                continue
            if parts.sum() > _MOST_INTERVALS:
                break
            outcome = self._from(path, "refine", subdivide(path.grid.breaks, parts), self._tol)
        return self._result(
            outcome, Status.CONVERGED if outcome.residual <= tol else Status.DIVERGED
        )

    def _grow(self) -> Outcome:
        """Start where the map contracts, and lengthen the horizon as fast as it allows."""
        game = self._game
        horizon = min(game.horizon, 0.25 / game.network.rate)
        x, omega = (Piecewise.held(v, horizon) for v in (game.x0, self._stage_game.myopic(game.x0)))
        good, growth = None, 2.0
        for _ in range(_MOST_STAGES):
            tol = self._tol if horizon == game.horizon else 1e-5
            if good is None:
                outcome = self._iterate("grow", self._breaks(horizon), x, omega, tol)
            else:
                outcome = self._from(good.path, "grow", self._breaks(horizon), tol)
            if outcome.residual <= 1e-5:
                good, growth = outcome, min(growth**1.3, 2)
            else:
                growth **= 0.4
            if good is None:
                horizon /= 8
            elif good.path.grid.breaks[-1] == game.horizon or growth < 1.01:
                break
            else:
                horizon = min(good.path.grid.breaks[-1] * growth, game.horizon)
            if self._budget.spent:
                break
        return good or outcome

    def _breaks(self, horizon: float) -> Array:
        """Closest at both ends: judgments move at the start, and costates at the end."""
        span = horizon * self._game.network.rate / 2
        half = np.expm1(np.linspace(0, np.log1p(span / 2), 2 + int(6 * np.log1p(span / 2))))
        half *= horizon / 2 / half[-1]
        return np.append(half, horizon - half[-2::-1])

    def _from(self, path: Path, stage: str, breaks: Array, tol: float) -> Outcome:
        x, omega = (path.grid.fit(values).until(breaks[-1]) for values in (path.x, path.omega))
        return self._iterate(stage, breaks, x, omega, tol)

    def _iterate(
        self, stage: str, breaks: Array, x: Piecewise, omega: Piecewise, tol: float
    ) -> Outcome:
        grid, budget, game = Grid(breaks), self._budget, self._game

        def record(residual: float) -> None:
            self._history.append(Step(stage, residual, len(grid.widths), budget.seconds))
            budget.report(f"{stage}: residual {residual:.1e} at T = {breaks[-1]:.3g}")

        said = game.project(grid.sample(omega))
        return iterate(
            self._stage_game,
            grid,
            grid.sample(x),
            said,
            tol,
            budget,
            plain=self._plain,
            record=record,
        )

    def _result(self, outcome: Outcome, status: Status, detail: str = "") -> Result:
        game, path = self._game, outcome.path
        played = integrate(game, _profile(path).until(game.horizon))
        miss = self._stage_game.weights @ (played.shifted_costs - _costs(path).sum(axis=0))
        with np.errstate(all="ignore"):  # costates may have overflowed
            costates = path.grid.fit(np.nan_to_num(path.costates)).until(game.horizon)
        error = float(np.abs(miss).max()) / played.scale
        return Result(
            played,
            costates,
            error,
            settings=self._settings,
            status=status,
            history=tuple(self._history),
            detail=detail,
        )


def _profile(path: Path) -> Piecewise:
    """A control through the nodes' values that is admissible between them too."""
    return Piecewise(path.grid.breaks, path.game.project(path.grid.fit(path.omega).coefficients))


def _costs(path: Path) -> Array:
    """Per interval and agent, less ζ λ(x̄(0)) per unit time."""
    return np.einsum("kn,kni->ki", path.grid.weights, path.game.running_costs(path.x, path.omega))


def _parts(path: Path, settings: Settings, safety: float) -> Array:
    """Into how many parts to split each interval, judging by the equations between the nodes."""
    game, grid = path.game, path.grid
    fractions, weights = gauss(grid.nodes + 1)
    # The collocation polynomial of x is one degree above the interpolant of its values.
    slopes = grid.fit(path.velocity)
    rises = np.cumsum(slopes.coefficients, axis=1) * (grid.widths / grid.nodes)[:, None, None, None]
    states = Piecewise(grid.breaks, path.x[:, :1] + np.concatenate([0 * rises[:, :1], rises], 1))
    x, slope, omega, phi = (
        each.sample(grid.breaks, fractions)
        for each in (states, slopes, _profile(path), grid.fit(path.costates))
    )
    defect = game.network.velocity(x, omega) - slope
    lagrangian = game.running_costs(x, omega) @ path.stage_game.weights.T
    lagrangian += np.einsum("knojd,knjd->kno", phi, defect)
    costs = _costs(path)
    error = np.abs(
        grid.widths[:, None] * (weights @ lagrangian) - costs @ path.stage_game.weights.T
    )
    scale = Trajectory(game, slopes, states, costs.sum(axis=0)).scale
    # The third difference is what a polynomial of one degree less would miss of the control.
    rough = np.abs(np.diff(grid.fit(path.omega).coefficients, 3, axis=1)).max(axis=(1, 2, 3)) / 30
    rough = np.maximum(rough, grid.widths * np.abs(defect).max(axis=(1, 2, 3)))
    load = error.max(axis=1) / scale + grid.widths * rough**2 * path.stage_game.own.max() / scale
    target = safety * settings.tol / 10
    if load.sum() <= target:
        return np.ones(len(load), dtype=int)
    excess = load * len(load) / target
    return 1 + (excess > 1) + (excess > 1000)
