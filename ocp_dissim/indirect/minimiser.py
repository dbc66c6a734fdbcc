"""What is said at an instant, given x and φ: a local minimiser of the Hamiltonian.

Newton's method works on x and φ alone, and ω follows them within its basin. An agent who pulls a
neighbour from the kernel's rim so moves with that neighbour, which takes out the instability.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import Game
from .equations import Instants

_MOST_STEPS, _PRECISION = 40, 1e-11  # the latter in `Game.length`s
_STRIDE = 0.04  # of the kernel's reach: a longer step could leap out of a basin at the rim
_PROBE = 1e-10  # of the projection; within this of a bound, convergence is only linear
_FLATTEST = 5e-3  # of an agent's own curvature, or of 1 for that of the mean


class Response:
    """One Newton step of everyone's ω, with the curvature made positive.

    H gets the proximal term `damping` · own/2 · |ω − anchor|², and ω is `away` from that anchor.
    """

    def __init__(self, at: Instants, damping: float = 0.0, away: Array | float = 0.0) -> None:
        game, own = at.game, at.game.curvature[..., None]
        identity = np.eye(game.n_topics)
        hessian = at.own_hessian + damping * own * identity
        size = own + np.abs(hessian).sum(axis=(-2, -1), keepdims=True)
        target = at.omega - (at.gradient() + damping * own[..., 0] * away) / size[..., 0]
        free = game.project_jacobian(target, _PROBE)
        root = _mapped(free, lambda values: np.sqrt(np.where(values > 1e-4, values, 0)))
        reduced = (size * (identity - root @ root) + root @ hessian @ root) / own
        inverse = _mapped(reduced, _reciprocal) / own
        # Each agent's own answer to a force, and then what the change in ω̄ takes back.
        self._alone = root @ inverse @ root
        self._swayed = self._alone * at.game.coupling[..., None]
        self._curvatures = reduced, identity + self._swayed.mean(axis=-3, keepdims=True)
        self._mean = _mapped(self._curvatures[1], _reciprocal)
        self.step = self._together(size * inverse @ (game.project(target) - at.omega)[..., None])
        self.step = self.step[..., 0]

    @property
    def flat(self) -> Any:
        """Per instant, whether a curvature had to be changed."""
        least = (np.linalg.eigvalsh(each).min(axis=(-2, -1)) for each in self._curvatures)
        return np.minimum(*least) < _FLATTEST

    def to(self, forces: Array) -> Array:
        """The change in ω per change in the gradient g; both are (…, agent, topic, column)."""
        return -self._together(self._alone @ forces)

    def _together(self, steps: Array) -> Array:
        return steps - self._swayed @ (self._mean @ steps.mean(axis=-3, keepdims=True))


def stride(game: Game) -> float:
    return _STRIDE * min(2 * game.length, *(kernel.reach for kernel in game.network.kernels))


def minimised(
    game: Game, t: Array, x: Array, omega: Array, costates: Array, damping: float, anchor: Array
) -> Array:
    """Descend from `omega`. An agent who overshoots halves her longest step."""
    t, shape = t.ravel(), omega.shape
    x, said, anchor = (each.reshape(-1, *shape[-2:]) for each in (x, game.project(omega), anchor))
    said, costates = said.copy(), costates.reshape(len(x), -1, *shape[-2:])
    todo, last, longest = np.arange(len(x)), np.zeros_like(x), stride(game)
    radius = np.full((*x.shape[:2], 1), longest)
    for _ in range(_MOST_STEPS):
        at = Instants(game, t[todo], x[todo], said[todo], costates[todo])
        step = Response(at, damping, at.omega - anchor[todo]).step
        lengths, before = (np.linalg.norm(s, axis=-1, keepdims=True) for s in (step, last))
        overshot = (step * last).sum(axis=-1, keepdims=True) < -(before**2) / 2
        radius = np.where(overshot, before / 2, np.minimum(2 * radius, longest))
        last = np.nan_to_num(step * np.minimum(1, radius / (lengths + 1e-300)))
        said[todo] = game.project(said[todo] + last)
        # Convergence is quadratic, so the next step would be about the square of this one.
        moving = (lengths**2).max(axis=(1, 2)) > _PRECISION * game.length * longest / 100
        todo, last, radius = todo[moving], last[moving], radius[moving]
        if not len(todo):
            break
    return said.reshape(shape)


def _reciprocal(values: Array) -> Array:
    return 1 / np.maximum(np.abs(values), _FLATTEST)


def _mapped(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Symmetric matrices, with a function applied to their eigenvalues."""
    if matrices.shape[-1] == 1:
        return function(matrices)
    values, axes = np.linalg.eigh(np.nan_to_num(matrices))
    return (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)
