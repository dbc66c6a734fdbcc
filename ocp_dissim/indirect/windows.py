"""Short windows, solved many at a time.

A window's equilibrium depends only on the state at its start. So a run of windows is one fixed
point, in which x carries on from window to window and the costates restart from 0.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..model import Game
from ..model.hamiltonian import hamiltonian_gaps
from ..model.stage_game import myopic
from ..paths import Piecewise, Result, Settings, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .attempt import Attempts
from .canonical import Canonical
from .equations import Path
from .extremal import affordable, extremal
from .fixed_point import Outcome, iterate
from .lobatto import Grid

# Lengths of a window, in units of the time in which a judgment relaxes.
_SHORT, _VERY_SHORT = 0.3, 0.02
_PROBES = 6  # windows of a run, whose Hamiltonians are minimised globally
_NEGLIGIBLE = 1e-6  # a running cost, in squared `Game.length`s


class WindowBatches:
    """Solves runs of windows one after the other, each as long as converges briskly."""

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
        return self._span <= _SHORT

    def solve(self, x0: Array, begin: float, remaining: int) -> Outcome | None:
        """The next few windows, at most `remaining`; None if not even one converges."""
        span = self._window * min(self._count, remaining)
        game = self._game.subgame(x0, span, begin)
        tol = max(self._settings.tol / 100, 1e-13)
        while True:
            edges = self._window * np.arange(min(self._count, remaining) + 1)
            grid = Grid(edges, 3 if self._span <= _VERY_SHORT else 4)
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
                # A longer run takes more iterations, and a shorter one more overhead.
                factor = 2 if outcome.iterations <= 9 else 0.7 if outcome.iterations > 16 else 1.2
                self._count = int(np.clip(np.ceil(self._count * factor), 1, self._most))
                return self._resolved(outcome)
            if self._count == 1 or self._budget.spent:
                self._last = None
                return None
            self._count = max(self._count // 4, 1)

    def alone(self, game: Game, previous: Piecewise) -> Result | None:
        """A window that no run could take, by Newton's method. None if that leaves a doubt."""
        work = Attempts(game, self._settings, self._budget.quiet())
        system = Canonical(work.game)
        if self._settings.iteration == "plain" or not affordable(system):
            return None
        with np.errstate(all="ignore"):
            found = extremal(work, system, previous, integrate(game, previous).x)
        gaps = [0.0, *(step.residual for step in found.history if step.stage == "arcs")]
        accurate = found.converged and found.error <= self._settings.tol
        return found if accurate and gaps[-1] < ACCEPTED_EPSILON / 2 else None

    def _resolved(self, outcome: Outcome) -> Outcome | None:
        """Cut the run short of a window in which a control turns a corner at its constraint.

        One polynomial cannot follow that, which matters unless the window is very short. Cut it
        short, too, of a window in which λ jumps, or whose fixed point loses to a deviation.
        """
        path, count = outcome.path, len(outcome.path.x)
        if self._span > _VERY_SHORT:
            said = path.grid.fit(path.omega).coefficients
            corner = np.abs(said - self._game.project(said)).max(axis=(1, 2, 3))
            rough = corner * self._span > self._settings.tol * self._game.length
            count = int(np.argmax(np.append(rough, True)))
        inside = path.game.knots / self._window
        inside = inside[np.abs(inside - inside.round()) > 1e-6]
        count = int(inside.min(initial=count))
        if not (self._settings.local or self._settings.iteration == "plain"):
            count = min(count, _first_loser(path))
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
            said = myopic(game, 0.0, game.x0)
            return np.broadcast_to(game.x0, shape), np.broadcast_to(said, shape)
        ahead = np.arange(1.0, count + 1)[:, None, None, None]
        x, omega = (
            values[-1] + ahead * (values[-1] - values[max(len(values) - 2, 0)])
            for values in (self._last.x, self._last.omega)
        )
        return x, game.project(omega)


def _first_loser(path: Path) -> int:
    """The first window whose Hamiltonian lies markedly lower elsewhere; else their number."""
    count = len(path.x)
    probes = np.unique(np.linspace(0, count - 1, _PROBES).astype(int))
    if not (found := _loses(path, probes)).any():
        return count
    if len(probes) < count:
        probes = np.arange(probes[found.argmax()] + 1)
        found = _loses(path, probes)
    return int(probes[found.argmax()])


def _loses(path: Path, windows: Indices) -> Any:
    """The gap is greatest at a window's start, and gone by its end with the costates."""
    game, x, omega = path.game, path.x[windows], path.omega[windows]
    middle = path.grid.times[windows, 1:2]
    running = game.net_running_costs(x, omega, middle).mean(axis=1)
    scales = np.abs(running @ game.concept.weights.T).max(axis=1) + _NEGLIGIBLE * game.length**2
    gaps = hamiltonian_gaps(
        game, path.t[windows, 0], x[:, 0], omega[:, 0], path.costates[windows, 0]
    )
    return (gaps @ (game.concept.weights != 0).T).max(axis=1) / 2 > ACCEPTED_EPSILON * scales
