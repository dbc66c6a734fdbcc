"""The stage game: a single instant, in which agents are coupled only through the mean ω̄."""

import numpy as np

from ..base.arrays import Array, Indices
from .game import Game


class StageGame:
    """The gradient of agent i's objective in her own ω_i, as far as the running cost goes::

    own_i (ω_i − x_i) + Σ_k W_ik δ_k (ω̄ − x_k) / N,    own_i = W_ii (1 − δ_i)
    """

    def __init__(self, game: Game) -> None:
        agents = np.arange(game.n_agents)
        self.game, self.weights = game, game.concept.weights
        self.objective_of = agents % len(self.weights)
        rows = self.weights[self.objective_of]
        self.own = (rows[agents, agents] * (1 - game.delta))[:, None]
        self._group = rows * game.delta / game.n_agents
        self.coupling = self._group.sum(axis=1, keepdims=True)

    def gradient(self, x: Array, omega: Array) -> Array:
        """For arrays (…, N, d)."""
        group = np.moveaxis(np.tensordot(self._group, x, (1, -2)), 0, -2)
        return self.own * (omega - x) + self.coupling * _mean(omega) - group

    def settle(
        self, omega: Array, gradient: Array, curvature: Array, first: Array | float = 0.0
    ) -> Array:
        """A projected gradient step for everyone, in which each foresees the change m in ω̄::

            ω_i ← P_i(ω_i − (gradient_i + coupling_i m) / curvature_i)

        That is one equation for m, which Newton's method solves from `first`. It is the gradient
        of a potential, so a step that overshoots along its own direction is halved.
        """
        game = self.game
        free, pull, before = omega - gradient / curvature, self.coupling / curvature, _mean(omega)
        change, step = np.zeros_like(before) + first, np.zeros_like(before)
        slope = np.ones_like(before[..., :1])
        precision = 1e-14 * (game.length + np.abs(before).max()) * (1 + np.abs(pull).max())
        for _ in range(200):
            target = free - pull * change
            said = game.project(target)
            miss = before + change - _mean(said)
            if not np.abs(miss).max() > precision:
                break
            overshot = -(miss * step).sum(axis=-1, keepdims=True) > 0.5 * slope
            response = (pull[..., None] * game.project_jacobian(target)).mean(axis=-3)
            newton = _descent(np.eye(game.n_topics) + response, miss[..., 0, :])[..., None, :]
            step = np.where(overshot, step / 2, newton)
            change += np.where(overshot, step, -step)
            slope = np.where(overshot, slope / 2, (miss * step).sum(axis=-1, keepdims=True))
        return said

    def myopic(self, x: Array) -> Array:
        """What agents say who do not look ahead at all."""
        return self.settle(x, self.gradient(x, x), self.own)

    def margin(self, movers: Indices) -> float:
        """The least eigenvalue of their Hessian over `own`: the identity plus a rank-one matrix."""
        shift = float((self.coupling / self.own)[movers].sum() / self.game.n_agents)
        return 1 + (shift if len(movers) == 1 else min(shift, 0))

    @property
    def convex(self) -> bool:
        """For a team, whether the running cost is convex in everyone's ω together."""
        return self.margin(np.arange(self.game.n_agents)) > 0

    def minima(self, x: Array) -> list[Array]:
        """A team's local minima. If it is not convex, it pays to push ω̄ far, one way or another."""
        game, gradient = self.game, self.gradient(x, x)
        firsts = np.zeros((1, game.n_topics))
        if not self.convex:
            ways = np.vstack([np.eye(game.n_topics), np.ones(game.n_topics)])
            firsts = np.unique([*firsts, *ways, *-ways], axis=0) * np.ptp(game.hull, axis=0)
        return [self.settle(x, gradient, self.own, first) for first in firsts]

    def regret(self, x: Array, omega: Array) -> Array:
        """For a team, how far the running cost lies above the least found."""
        options = (omega, *self.minima(x))
        costs = np.array([self.game.speech_costs(x, said) @ self.weights[0] for said in options])
        return costs[0] - costs.min(axis=0)


def _mean(values: Array) -> Array:
    return values.sum(axis=-2, keepdims=True) / values.shape[-2]


def _descent(matrix: Array, vector: Array) -> Array:
    """matrix⁻¹ vector, with the eigenvalues made positive."""
    if matrix.shape[-1] == 1:
        return vector / np.maximum(np.abs(matrix[..., 0]), 1e-3)
    values, axes = np.linalg.eigh(matrix)
    along = np.einsum("...ij,...i->...j", axes, vector) / np.maximum(np.abs(values), 1e-3)
    return np.einsum("...ij,...j->...i", axes, along)
