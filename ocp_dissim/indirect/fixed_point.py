"""The iteration on Φ or Ψ: the paper's plain one, or a damped one with Anderson acceleration."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from .equations import Path
from .lobatto import Grid

# The longest step, in `Game.length`s: a kernel's linearisation is good only so far.
_RADIUS = 0.1


class Outcome(NamedTuple):
    """The iterate of least residual. The residual is the largest step, in `Game.length`s."""

    path: Path
    residual: float
    iterations: int


def iterate(
    game: Game,
    grid: Grid,
    x: Array,
    omega: Array,
    tol: float,
    budget: Budget,
    *,
    plain: bool,
    windowed: bool = False,
    patience: int = 60,
    record: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Iterate until the residual is within `tol`, or has not halved in `patience` steps."""
    mixer = _Anderson(6 if windowed else 40, _RADIUS * game.length)
    best, mark, waited, count = None, np.inf, 0, 0
    # Overflow is one way to diverge, and shows in the residual.
    with np.errstate(all="ignore"):
        while waited < patience:
            path = Path(game, grid, x, omega, windowed=windowed)
            if plain:
                path = _trajectory(path, windowed)
            try:
                x = path.corrected()
                here, there = (path.x, omega), (x, path.mapped() if plain else path.damped(x))
                step = np.subtract(there, here)
                residual = float(np.nan_to_num(np.abs(step).max() / game.length, nan=np.inf))
            except np.linalg.LinAlgError:
                residual = np.inf
            count += 1
            record(residual)
            if best is None or residual < best.residual:
                best = Outcome(path, residual, 0)
            if residual <= tol or residual > 1e300 or budget.spent:
                break
            mark, waited = (residual, 0) if residual < mark / 2 else (mark, waited + 1)
            x, omega = there if plain else mixer.next(np.array(here), step)
            omega = game.project(omega)
    assert best is not None
    return best._replace(iterations=count)


def _trajectory(path: Path, windowed: bool) -> Path:
    """The path with the state equation solved, as the paper's iteration has it."""
    for _ in range(30):
        x = path.corrected()
        if not np.abs(x - path.x).max() > 1e-13 * path.game.length:
            break
        path = Path(path.game, path.grid, x, path.omega, windowed=windowed)
    return path


class _Anderson:
    """Extrapolates to where a linear model of the last `memory` steps has its fixed point."""

    def __init__(self, memory: int, radius: float) -> None:
        self._points: deque[Array] = deque(maxlen=memory + 1)
        self._steps: deque[Array] = deque(maxlen=memory + 1)
        self._radius = radius

    def next(self, point: Array, step: Array) -> Array:
        self._points.append(point.ravel())
        self._steps.append(step.ravel())
        move = step.ravel()
        if len(self._steps) > 1:
            changes = np.diff(self._steps, axis=0)
            sizes = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
            changes /= sizes
            gram = changes @ changes.T + 1e-11 * np.eye(len(changes))
            mix = np.linalg.solve(gram, changes @ move)
            move = move - mix @ (changes + np.diff(self._points, axis=0) / sizes)
        return point + move.reshape(point.shape) / max(np.abs(move).max() / self._radius, 1)
