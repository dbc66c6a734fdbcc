"""The control at an instant, given x and φ: a local minimiser of the Hamiltonian.

Newton's method works on x and φ alone, and ω follows them within its basin. A speaker at the edge
of a listener's kernel then moves with that listener, which removes an instability.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import Game
from .equations import Instants


class _Tuning:
    max_iterations = 40  # of Newton's method in ω
    tol = 1e-11  # in `Game.length`s
    max_step = 0.04  # as a share of the kernel's reach; a longer step could leave a narrow basin
    probe = 1e-10  # `Game.length`s by which the projection is differenced, to find free directions
    min_curvature = 5e-3  # smaller eigenvalues of a Hessian, scaled to be near 1, are raised to it


class ControlStep:
    """One Newton step of everyone's ω, with the curvature made positive.

    H gets the proximal term `damping` · `Game.curvature` · |`away`|² / 2, with away = ω − anchor.
    """

    def __init__(self, at: Instants, damping: float = 0.0, away: Array | float = 0.0) -> None:
        game, unit = at.game, at.game.curvature[..., None]
        identity = np.eye(game.n_topics)
        hessian = at.omega_hessian + damping * unit * identity
        size = unit + np.abs(hessian).sum(axis=(-2, -1), keepdims=True)
        target = at.omega - (at.gradient() + damping * unit[..., 0] * away) / size[..., 0]
        free = game.project_jacobian(target, _Tuning.probe)
        root = _map_eigenvalues(free, lambda values: np.sqrt(np.where(values > 1e-4, values, 0)))
        reduced = (size * (identity - root @ root) + root @ hessian @ root) / unit
        inverse = _map_eigenvalues(reduced, _reciprocal) / unit
        # The Hessian is block diagonal plus a low-rank term from ω̄, so Woodbury's formula applies.
        self._block_inverse = root @ inverse @ root
        self._by_mean = self._block_inverse * at.game.coupling[..., None]
        self._hessians = reduced, identity + self._by_mean.mean(axis=-3, keepdims=True)
        self._mean_inverse = _map_eigenvalues(self._hessians[1], _reciprocal)
        uncoupled = size * inverse @ (game.project(target) - at.omega)[..., None]
        self.step = self._coupled(uncoupled)[..., 0]

    @property
    def flat(self) -> Any:
        """Whether, at each instant, an eigenvalue of the Hessian had to be raised."""
        least = (np.linalg.eigvalsh(each).min(axis=(-2, -1)) for each in self._hessians)
        return np.minimum(*least) < _Tuning.min_curvature

    def response(self, g_by_y: Array) -> Array:
        """Return ∂ω/∂y from ∂g/∂y. Both are (…, agent, topic, column)."""
        return -self._coupled(self._block_inverse @ g_by_y)

    def _coupled(self, steps: Array) -> Array:
        return steps - self._by_mean @ (self._mean_inverse @ steps.mean(axis=-3, keepdims=True))


def max_omega_step(game: Game) -> float:
    reach = min(2 * game.length, *(kernel.reach for kernel in game.network.kernels))
    return _Tuning.max_step * reach


def minimised(
    game: Game, t: Array, x: Array, omega: Array, costates: Array, damping: float, anchor: Array
) -> Array:
    """Descend from `omega`. An agent who overshoots halves her longest step."""
    t, shape = t.ravel(), omega.shape
    x, omega, anchor = (each.reshape(-1, *shape[-2:]) for each in (x, game.project(omega), anchor))
    omega, costates = omega.copy(), costates.reshape(len(x), -1, *shape[-2:])
    todo, last, longest = np.arange(len(x)), np.zeros_like(x), max_omega_step(game)
    radius = np.full((*x.shape[:2], 1), longest)
    for _ in range(_Tuning.max_iterations):
        at = Instants(game, t[todo], x[todo], omega[todo], costates[todo])
        step = ControlStep(at, damping, at.omega - anchor[todo]).step
        lengths, before = (np.linalg.norm(s, axis=-1, keepdims=True) for s in (step, last))
        overshot = (step * last).sum(axis=-1, keepdims=True) < -(before**2) / 2
        radius = np.where(overshot, before / 2, np.minimum(2 * radius, longest))
        last = np.nan_to_num(step * np.minimum(1, radius / (lengths + 1e-300)))
        omega[todo] = game.project(omega[todo] + last)
        # Convergence is quadratic, so the next step would be about the square of this one.
        moving = (lengths**2).max(axis=(1, 2)) > _Tuning.tol * game.length * longest / 100
        todo, last, radius = todo[moving], last[moving], radius[moving]
        if not len(todo):
            break
    return omega.reshape(shape)


def _reciprocal(values: Array) -> Array:
    return 1 / np.maximum(np.abs(values), _Tuning.min_curvature)


def _map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply a function to the eigenvalues of symmetric matrices."""
    if matrices.shape[-1] == 1:
        return function(matrices)
    values, axes = np.linalg.eigh(np.nan_to_num(matrices))
    return (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)
