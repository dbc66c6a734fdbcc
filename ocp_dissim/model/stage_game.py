"""The stage game: a single instant, in which the judgments stand still.

Agents are then coupled only through ω̄, and the running cost is quadratic in ω with the curvatures
`Game.curvature` and `Game.coupling`. Arrays are (…, agent, topic), at times (…).
"""

from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from .derivatives import Cost
from .game import Game

_MOST_STEPS = 200  # of Newton's method for ω̄
_LEAST_EIGENVALUE = 1e-3  # of its Jacobian, which is the identity where agents are not coupled


def gradient(game: Game, t: Any, x: Array, omega: Array) -> Array:
    """For each agent, the slope of her objective's running cost in her own ω."""
    return Cost.running(game, t, x, omega).slopes.by_control()


def joint_step(
    game: Game, omega: Array, slopes: Array, curvature: Array, first: Array | float = 0.0
) -> Array:
    """A projected gradient step for everyone, in which each foresees the change m in ω̄::

        ω_i ← P_i(ω_i − (slopes_i + coupling_i m) / curvature_i)

    That is one equation for m, which Newton's method solves from `first`. It is the gradient
    of a potential, so a step that overshoots along its own direction is halved.
    """
    free, response, before = omega - slopes / curvature, game.coupling / curvature, _mean(omega)
    change, step = np.zeros_like(before) + first, np.zeros_like(before)
    slope = np.ones_like(before[..., :1])
    precision = 1e-14 * (game.length + np.abs(before).max()) * (1 + np.abs(response).max())
    for _ in range(_MOST_STEPS):
        target = free - response * change
        moved = game.project(target)
        miss = before + change - _mean(moved)
        if not np.abs(miss).max() > precision:
            break
        overshot = -(miss * step).sum(axis=-1, keepdims=True) > 0.5 * slope
        jacobian = (response[..., None] * game.project_jacobian(target)).mean(axis=-3)
        newton = _descent(np.eye(game.n_topics) + jacobian, miss[..., 0, :])[..., None, :]
        step = np.where(overshot, step / 2, newton)
        change += np.where(overshot, step, -step)
        slope = np.where(overshot, slope / 2, (miss * step).sum(axis=-1, keepdims=True))
    return moved


def myopic(game: Game, t: Any, x: Array) -> Array:
    """The ω of agents who do not look ahead at all."""
    return joint_step(game, x, gradient(game, t, x, x), game.curvature)


def margin(game: Game, movers: Indices) -> float:
    """The least eigenvalue of the movers' Hessian in ω, in units of their `curvature`.

    That Hessian is the identity plus a matrix of rank one.
    """
    shift = float((game.coupling / game.curvature)[movers].sum() / game.n_agents)
    return 1 + (shift if len(movers) == 1 else min(shift, 0))


def is_convex(game: Game) -> bool:
    """For a team, whether the running cost is convex in everyone's ω together."""
    return margin(game, np.arange(game.n_agents)) > 0


def minima(game: Game, t: Any, x: Array) -> list[Array]:
    """A team's local minima. If it is not convex, it pays to push ω̄ far, one way or another."""
    slopes, firsts = gradient(game, t, x, x), np.zeros((1, game.n_topics))
    if not is_convex(game):
        ways = np.vstack([np.eye(game.n_topics), np.ones(game.n_topics)])
        firsts = np.unique([*firsts, *ways, *-ways], axis=0) * np.ptp(game.hull, axis=0)
    return [joint_step(game, x, slopes, game.curvature, first) for first in firsts]


def regret(game: Game, t: Any, x: Array, omega: Array) -> Array:
    """For a team, how far the running cost lies above the least found."""
    options = (omega, *minima(game, t, x))
    costs = np.array([game.running_costs(x, each, t) @ game.concept.weights[0] for each in options])
    return costs[0] - costs.min(axis=0)


def _mean(values: Array) -> Array:
    return values.sum(axis=-2, keepdims=True) / values.shape[-2]


def _descent(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector, with the eigenvalues made positive."""
    if matrix.shape[-1] == 1:
        return vector / np.maximum(np.abs(matrix[..., 0]), _LEAST_EIGENVALUE)
    values, axes = np.linalg.eigh(matrix)
    along = np.einsum("...ij,...i->...j", axes, vector)
    return np.einsum(
        "...ij,...j->...i", axes, along / np.maximum(np.abs(values), _LEAST_EIGENVALUE)
    )
