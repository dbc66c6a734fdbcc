"""The control at an instant, given x and φ: a local minimiser of the Hamiltonian.

The indirect method's Newton steps work on x and φ alone, and ω follows them within its basin. A
speaker at the edge of a listener's kernel then moves with that listener, which removes an
instability. With φ = 0 this also solves a single instant.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array
from .derivatives import Instants, block_diagonal
from .game import Game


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
        self._block_inverse, self._reduced = root @ inverse @ root, reduced
        kind = _ThroughMean if game.coupled_by_mean else _ThroughMatrix
        self._coupled = kind(at, self._block_inverse)
        uncoupled = size * inverse @ (game.project(target) - at.omega)[..., None]
        self.alone = uncoupled[..., 0]  # the step of each agent, if the others stood still
        self.step = self._coupled(uncoupled)[..., 0]

    @property
    def flat(self) -> Any:
        """Whether, at each instant, an eigenvalue of the Hessian had to be raised."""
        hessians = self._reduced, self._coupled.hessians
        least = (np.linalg.eigvalsh(each).min(axis=(-2, -1)) for each in hessians)
        return np.minimum(*least) < _Tuning.min_curvature

    def response(self, g_by_y: Array) -> Array:
        """Return ∂ω/∂y from ∂g/∂y. Both are (…, agent, topic, column)."""
        return -self._coupled(self._block_inverse @ g_by_y)


class _ThroughMean:
    """Turns the steps that agents would take alone into joint ones, if only the mean ω̄ ties them.

    That adds a term of low rank to a block-diagonal Hessian, so Woodbury's formula applies.
    """

    def __init__(self, at: Instants, block_inverse: Array) -> None:
        self._by_mean = block_inverse * at.game.coupling[..., None]
        self.hessians = np.eye(at.game.n_topics) + self._by_mean.mean(axis=-3, keepdims=True)
        self._inverse = _map_eigenvalues(self.hessians, _reciprocal)

    def __call__(self, steps: Array) -> Array:
        return steps - self._by_mean @ (self._inverse @ steps.mean(axis=-3, keepdims=True))


class _ThroughMatrix:
    """The same for any coupling. Within an objective it is symmetric, and is made convex."""

    def __init__(self, at: Instants, block_inverse: Array) -> None:
        game, identity = at.game, np.eye(at.game.x0.size)
        self._root = block_diagonal(_map_eigenvalues(block_inverse, lambda v: np.sqrt(v.clip(0))))
        self._outer = self._root @ np.nan_to_num(at.coupling_matrix)
        scaled, objective = (
            self._outer @ self._root,
            game.concept.objective_of.repeat(game.n_topics),
        )
        within = scaled * (objective[:, None] == objective)
        self.hessians = (identity + within)[..., None, :, :]
        convex = _map_eigenvalues(identity + within, lambda values: 1 / _reciprocal(values))
        self._matrix = convex + scaled - within

    def __call__(self, steps: Array) -> Array:
        columns = steps.reshape(*steps.shape[:-3], self._root.shape[-1], -1)
        shared = self._root @ np.linalg.solve(self._matrix, self._outer @ columns)
        return steps - shared.reshape(steps.shape)


def max_omega_step(game: Game) -> float:
    reach = min(2 * game.length, *(kernel.reach for kernel in game.network.kernels))
    return _Tuning.max_step * reach


def minimised(
    game: Game,
    t: Array,
    x: Array,
    omega: Array,
    costates: Array,
    damping: float,
    longest: float,
) -> Array:
    """Descend from `omega`, by steps of at most `longest`. An agent who overshoots halves hers."""
    t, shape = t.ravel(), omega.shape
    x, anchor = (each.reshape(-1, *shape[-2:]) for each in (x, omega))
    omega, costates = game.project(anchor).copy(), costates.reshape(len(x), -1, *shape[-2:])
    todo, last = np.arange(len(x)), np.zeros_like(x)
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
