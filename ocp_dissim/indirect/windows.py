"""Short windows, solved many at a time.

A window's equilibrium depends only on the state at its start. So a batch of windows is one fixed
point, in which x carries on from window to window and the costates restart from 0.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..model import Game
from ..model.floors import net_running_costs
from ..model.hamiltonian import hamiltonian_gaps
from ..model.stage_game import myopic
from ..paths import Piecewise, Result, Settings, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .canonical import Canonical
from .equations import Path
from .extremal import extremal, max_newton_intervals
from .fixed_point import iterate
from .lobatto import Grid
from .refinement import IndirectSolve, Outcome


class _Tuning:
    """Lengths of windows are in units of the time in which a judgment relaxes."""

    short = 0.3  # one collocation interval resolves a window of this length
    very_short = 0.02  # three nodes do, even if the control has a corner
    probes = 6  # windows of a batch whose Hamiltonians are minimised globally
    negligible_cost = 1e-6  # a running cost, in squared `Game.length`s


class WindowBatches:
    """Solves one batch of windows after another, and adapts their number to the convergence."""

    def __init__(self, game: Game, settings: Settings, budget: Budget) -> None:
        assert settings.window
        self._game, self._settings, self._budget = game, settings, budget
        self._window, self._span = settings.window, settings.window * game.network.rate
        values = len(game.network.weight) * game.n_topics**2
        self._most = int(np.clip(40_000 // values, 1, 2 / self._span + 1))
        self._count = 1
        self._last: Path | None = None

    @property
    def suitable(self) -> bool:
        """Whether a window is short enough for one collocation interval."""
        return self._span <= _Tuning.short

    def solve(self, x0: Array, begin: float, remaining: int) -> Outcome | None:
        """Solve the next few windows, at most `remaining`. Return None if none converges."""
        span = self._window * min(self._count, remaining)
        game = self._game.subgame(x0, span, begin)
        tol = max(self._settings.tol / 100, 1e-13)
        while True:
            edges = self._window * np.arange(min(self._count, remaining) + 1)
            grid = Grid(edges, 3 if self._span <= _Tuning.very_short else 4)
            outcome = iterate(
                game,
                grid,
                *self._start(game, grid),
                tol,
                self._budget,
                plain=self._settings.iteration == "plain",
                windowed=True,
                patience=60 if self._count == 1 or self._settings.iteration == "plain" else 8,
            )
            if outcome.residual <= tol:
                # A longer batch takes more iterations, and a shorter one more overhead.
                factor = 2 if outcome.iterations <= 9 else 0.7 if outcome.iterations > 16 else 1.2
                self._count = int(np.clip(np.ceil(self._count * factor), 1, self._most))
                return self._truncated(outcome)
            if self._count == 1 or self._budget.spent:
                self._last = None
                return None
            self._count = max(self._count // 4, 1)

    def alone(self, game: Game, previous: Piecewise) -> Result | None:
        """Solve by Newton's method a window that no batch could take. Return None if in doubt."""
        work = IndirectSolve(game, self._settings, self._budget.quiet())
        system = Canonical(work.game)
        if self._settings.iteration == "plain" or not max_newton_intervals(system):
            return None
        with np.errstate(all="ignore"):
            found = extremal(work, system, previous, integrate(game, previous).x)
        accurate = found.converged and found.error <= self._settings.tol
        return found if accurate and work.hamiltonian_gap < ACCEPTED_EPSILON / 2 else None

    def _truncated(self, outcome: Outcome) -> Outcome | None:
        """End the batch before the first window that one polynomial cannot follow, or that fails.

        The former has a jump in λ, or a corner at a constraint. The latter has a Hamiltonian gap.
        """
        path, count = outcome.path, len(outcome.path.x)
        if self._span > _Tuning.very_short:
            omega = path.grid.fit(path.omega).coefficients
            corner = np.abs(omega - self._game.project(omega)).max(axis=(1, 2, 3))
            rough = corner * self._span > self._settings.tol * self._game.length
            count = int(np.argmax(np.append(rough, True)))
        inside = path.game.knots / self._window
        inside = inside[np.abs(inside - inside.round()) > 1e-6]
        count = int(inside.min(initial=count))
        if not (self._settings.local or self._settings.iteration == "plain"):
            count = min(count, _first_gap(path))
        if count < len(path.x):
            self._count, self._last = 1, None
            grid = Grid(path.grid.breaks[: count + 1], path.grid.nodes)
            if not count:
                return None
            path = Path(path.game, grid, path.x[:count], path.omega[:count], windowed=True)
        else:
            self._last = path
        return outcome._replace(path=path)

    def _start(self, game: Game, grid: Grid) -> tuple[Array, Array]:
        """Continue the trend of the last windows."""
        count = len(grid.widths)
        if self._last is None:
            shape = (count, grid.nodes, *game.x0.shape)
            omega = myopic(game, 0.0, game.x0)
            return np.broadcast_to(game.x0, shape), np.broadcast_to(omega, shape)
        ahead = np.arange(1.0, count + 1)[:, None, None, None]
        x, omega = (
            values[-1] + ahead * (values[-1] - values[max(len(values) - 2, 0)])
            for values in (self._last.x, self._last.omega)
        )
        return x, game.project(omega)


def _first_gap(path: Path) -> int:
    """Return the first window whose Hamiltonian lies markedly lower elsewhere, or their number."""
    count = len(path.x)
    probes = np.unique(np.linspace(0, count - 1, _Tuning.probes).astype(int))
    if not (found := _has_gap(path, probes)).any():
        return count
    if len(probes) < count:
        probes = np.arange(probes[found.argmax()] + 1)
        found = _has_gap(path, probes)
    return int(probes[found.argmax()])


def _has_gap(path: Path, windows: Indices) -> Any:
    """Test each window's start. The gap is greatest there, since the costates end at 0."""
    game, x, omega = path.game, path.x[windows], path.omega[windows]
    middle = path.grid.times[windows, 1:2]
    running = net_running_costs(game, x, omega, middle).mean(axis=1)
    scales = np.abs(running @ game.concept.weights.T).max(axis=1)
    scales += _Tuning.negligible_cost * game.length**2
    gaps = hamiltonian_gaps(
        game, path.t[windows, 0], x[:, 0], omega[:, 0], path.costates[windows, 0]
    )
    return (gaps @ (game.concept.weights != 0).T).max(axis=1) / 2 > ACCEPTED_EPSILON * scales
