"""The optimality system, written out by hand. One map serves as both Φ and Ψ::

 x_j'  = Σ_l K_jl(ω_l − x_j),                                            x_j(0) given
−φ_ji' = −Σ_l K'_jl(ω_l − x_j)ᵀ φ_ji + W_ij (x_j − δ_j ω̄ − (1−δ_j) ω_j)
         + (Σ_k W_ik ζ_k) ∇λ(x̄) / N,                                     φ_ji(T) = 0
 g_i   = W_ii (1−δ_i)(ω_i − x_i) + Σ_k W_ik δ_k (ω̄ − x_k) / N + Σ_j K'_ji(ω_i − x_j)ᵀ φ_ji
 ω_i   ← P_i(ω_i − g_i / (W_ii (1−δ_i)))
"""

from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..model.stage_game import StageGame
from . import derivatives
from .lobatto import Grid


class Path:
    """The system along (x, ω), both (interval, node, agent, topic).

    With `windowed`, every interval is a game of its own, whose costates end at 0.
    """

    def __init__(
        self, stage_game: StageGame, grid: Grid, x: Array, omega: Array, *, windowed: bool = False
    ) -> None:
        self.stage_game, self.grid, self.x, self.omega = stage_game, grid, x, omega
        self.game, self._windowed = stage_game.game, windowed
        network = self.game.network
        pull, self.kernel_jacobian, self.kernel_hessian = derivatives.pulls(
            self.game, network.offsets(x, omega)
        )
        self.velocity = network.sum_by_listener(pull, axis=2)
        self.drift = -network.sum_by_listener(self.kernel_jacobian, axis=2)  # ∂x_j' / ∂x_j

    def corrected(self) -> Array:
        """The judgments after one Newton step on the state equation."""
        source = self.velocity - np.einsum("...ab,...b->...a", self.drift, self.x)
        x = self.grid.forward(self.drift, source[..., None], self.game.x0[..., None])[..., 0]
        # The true ones never leave the hull; a linearisation near a kernel's rim can.
        lower, upper = self.game.hull
        return np.clip(x, lower - 0.05 * (upper - lower), upper + 0.05 * (upper - lower))

    @cached_property
    def costates(self) -> Array:
        """φ, as (interval, node, objective, agent, topic)."""
        game, weights = self.game, self.stage_game.weights
        delta, mean = game.delta[:, None], self.omega.mean(axis=2, keepdims=True)
        running = self.x - delta * mean - (1 - delta) * self.omega
        source = running[..., None] * weights.T[:, None]
        if game.zeta.any():
            evidence = derivatives.information(game, self.x.mean(axis=2))[0]
            source += evidence[:, :, None, :, None] * (weights @ game.zeta / game.n_agents)
        phi = self.grid.backward(self.drift.swapaxes(-1, -2), source, restarting=self._windowed)
        return np.moveaxis(phi, -1, 2)

    @cached_property
    def _listener_costates(self) -> Array:
        """Per edge, what a move of the listener is worth to the speaker."""
        network = self.game.network
        return self.costates[:, :, self.stage_game.objective_of[network.speaker], network.listener]

    def gradient(self, x: Array | None = None) -> Array:
        """g: the L² gradient of each agent's objective in her own control."""
        dynamics = np.einsum("...ab,...a->...b", self.kernel_jacobian, self._listener_costates)
        running = self.stage_game.gradient(self.x if x is None else x, self.omega)
        return running + self.game.network.sum_by_speaker(dynamics, axis=2)

    def mapped(self) -> Array:
        """Φ(ω) or Ψ(ω)."""
        return self.game.project(self.omega - self.gradient() / self.stage_game.own)

    def damped(self, x: Array) -> Array:
        """A step with the same fixed points, shortened where the Hamiltonian curves sharply."""
        hessian = np.einsum("...abc,...a->...bc", self.kernel_hessian, self._listener_costates)
        hessian = self.game.network.sum_by_speaker(hessian, axis=2)
        diagonal = np.einsum("...aa->...a", hessian)
        # Gershgorin's bound on the largest eigenvalue.
        largest = (np.abs(hessian).sum(axis=-1) + diagonal - np.abs(diagonal)).max(axis=-1)
        curvature = self.stage_game.own + np.maximum(largest, 0)[..., None]
        return self.stage_game.settle(self.omega, self.gradient(x), curvature)

    def norms(self, values: Array) -> Array:
        """Each agent's root mean square over time."""
        return np.sqrt(self.grid.integral((values**2).sum(axis=-1)) / self.grid.widths.sum())
