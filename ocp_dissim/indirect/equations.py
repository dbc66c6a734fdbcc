"""The optimality system, written out by hand. One map serves as both Φ and Ψ::

 x_j'  = Σ_l K_jl(ω_l − x_j),                                            x_j(0) given
−φ_ji' = −Σ_l K'_jl(ω_l − x_j)ᵀ φ_ji + W_ij (x_j − δ_j ω̄ − (1−δ_j) ω_j)
         + (Σ_k W_ik ζ_k) ∇λ(x̄, t) / N,       φ_ji(T) = (Σ_k W_ik ζ_k) ∇terminal(x̄) / N
 g_i   = W_ii (1−δ_i)(ω_i − x_i) + Σ_k W_ik δ_k (ω̄ − x_k) / N + Σ_j K'_ji(ω_i − x_j)ᵀ φ_ji
 ω_i   ← P_i(ω_i − g_i / (W_ii (1−δ_i)))
"""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..model.stage_game import StageGame
from . import derivatives
from .lobatto import Grid


class Instants:
    """The system at any batch of instants. x and ω are (…, agent, topic), and the costates φ are
    (…, objective, agent, topic). The times `t` are needed only for slopes in x.
    """

    def __init__(
        self,
        stage_game: StageGame,
        x: Array,
        omega: Array,
        costates: Array | None = None,
        t: Array | float = np.nan,
    ) -> None:
        self.t = t
        self.stage_game, self.game, self.x, self.omega = stage_game, stage_game.game, x, omega
        if costates is not None:
            self.costates = costates
        network = self.game.network
        pull, self.kernel_jacobian, self.kernel_hessian = derivatives.pulls(
            self.game, network.offsets(x, omega)
        )
        self.velocity = network.sum_by_listener(pull, axis=-2)
        self.drift = -network.sum_by_listener(self.kernel_jacobian, axis=-3)  # ∂x_j' / ∂x_j

    @cached_property
    def costates(self) -> Array:
        """Unless they are given, none."""
        return np.zeros_like(self.running_slopes)

    @cached_property
    def running_slopes(self) -> Array:
        """Of each objective's running cost in x, on the costates' axes."""
        game, weights = self.game, self.stage_game.weights
        delta, mean = game.delta[:, None], self.omega.mean(axis=-2, keepdims=True)
        running = self.x - delta * mean - (1 - delta) * self.omega
        slopes = running[..., None, :, :] * weights[..., None]
        if game.has_information_cost:
            evidence = derivatives.information(game, self.x.mean(axis=-2), self.t)[0]
            heed = weights @ game.zeta / game.n_agents
            slopes += evidence[..., None, None, :] * heed[:, None, None]
        return slopes

    @cached_property
    def state_gradient(self) -> Array:
        """∂H/∂x, which is −φ'."""
        return self.running_slopes + np.einsum("...jab,...oja->...ojb", self.drift, self.costates)

    @cached_property
    def hamiltonians(self) -> Array:
        """H of each objective, without λ."""
        running = self.game.speech_costs(self.x, self.omega) @ self.stage_game.weights.T
        return running + np.einsum("...oja,...ja->...o", self.costates, self.velocity)

    def gradient(self, x: Array | None = None) -> Array:
        """g: the L² gradient of each agent's objective in her own control."""
        dynamics = np.einsum("...ab,...a->...b", self.kernel_jacobian, self._listener_costates)
        running = self.stage_game.gradient(self.x if x is None else x, self.omega)
        return running + self.game.network.sum_by_speaker(dynamics, axis=-2)

    def bend(self) -> Array:
        """What the dynamics add to each agent's Hessian of H in her own ω: (…, agent, d, d)."""
        hessian = np.einsum("...abc,...a->...bc", self.kernel_hessian, self._listener_costates)
        return self.game.network.sum_by_speaker(hessian, axis=-3)

    @cached_property
    def _listener_costates(self) -> Array:
        """Per edge, what a move of the listener is worth to the speaker."""
        network = self.game.network
        objective = self.stage_game.objective_of[network.speaker]
        return self.costates[..., objective, network.listener, :]


class Path(Instants):
    """The system on a grid, with the leading axes (interval, node).

    With `windowed`, every interval is a game of its own, whose costates end at 0.
    """

    def __init__(
        self,
        stage_game: StageGame,
        grid: Grid,
        x: Array,
        omega: Array,
        costates: Array | None = None,
        *,
        windowed: bool = False,
    ) -> None:
        super().__init__(stage_game, x, omega, costates, grid.times_inside)
        self.grid, self._windowed = grid, windowed

    def at(self, intervals: Indices, node: int | slice) -> Instants:
        values = (self.x, self.omega, self.costates, self.grid.times_inside)
        return Instants(self.stage_game, *(each[intervals, node] for each in values))

    @cached_property
    def ending(self) -> tuple[Array, Array]:
        """The terminal costs' slopes in x, on the costates' axes; and per objective, their
        derivative (topic, topic) by any one judgment.
        """
        game, n = self.game, self.game.n_agents
        slope: Array = np.zeros(game.n_topics)
        bend: Array = np.outer(slope, slope)
        if game.has_terminal_cost:
            slope, bend = derivatives.terminal(game, self.x[-1, -1].mean(0), self.grid.breaks[-1])
        heed = (self.stage_game.weights @ game.zeta / n)[:, None, None]
        return heed * np.tile(slope, (n, 1)), heed * bend / n

    def corrected(self) -> Array:
        """The judgments after one Newton step on the state equation."""
        source = self.velocity - np.einsum("...ab,...b->...a", self.drift, self.x)
        x = self.grid.forward(self.drift, source[..., None], self.game.x0[..., None])[..., 0]
        # The true ones never leave the hull; a linearisation near a kernel's rim can.
        lower, upper = self.game.hull
        return np.clip(x, lower - 0.05 * (upper - lower), upper + 0.05 * (upper - lower))

    @cached_property
    def costates(self) -> Array:
        """Unless they are given, from the adjoint equations."""
        source = np.moveaxis(self.running_slopes, 2, -1)
        end = None if self._windowed else np.moveaxis(self.ending[0], 0, -1)
        phi = self.grid.backward(self.drift.swapaxes(-1, -2), source, end)
        return np.moveaxis(phi, -1, 2)

    def mapped(self) -> Array:
        """Φ(ω) or Ψ(ω)."""
        return self.game.project(self.omega - self.gradient() / self.stage_game.own)

    def damped(self, x: Array) -> Array:
        """A step with the same fixed points, shortened where the Hamiltonian curves sharply."""
        hessian = self.bend()
        diagonal = np.einsum("...aa->...a", hessian)
        # Gershgorin's bound on the largest eigenvalue.
        largest = (np.abs(hessian).sum(axis=-1) + diagonal - np.abs(diagonal)).max(axis=-1)
        curvature = self.stage_game.own + np.maximum(largest, 0)[..., None]
        return self.stage_game.settle(self.omega, self.gradient(x), curvature)

    def norms(self, values: Array) -> Array:
        """Each agent's root mean square over time."""
        return np.sqrt(self.grid.integral((values**2).sum(axis=-1)) / self.grid.widths.sum())
