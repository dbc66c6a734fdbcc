"""The optimality system. One map serves as both the paper's Φ (Nash) and Ψ (Pareto).

With H_i = Σ_k W_ik L_k + Σ_j φ_ij · x_j' for each objective i::

     x_j'  = ∂H_i/∂φ_ij,    x_j(0) given
    −φ_ij' = ∂H_i/∂x_j,     φ_ij(T) = the slope of objective i's terminal cost in x_j
     g_l   = ∂H_i/∂ω_l,     where i is agent l's objective
     ω_l   ← P_l(ω_l − g_l / curvature_l)
"""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..model import Game, stage_game
from ..model.costs import Cost
from ..model.derivatives import Instants
from .lobatto import Grid


class Path(Instants):
    """The system on a grid, with the leading axes (interval, node).

    With `windowed`, every interval is a game of its own, whose costates end at 0.
    """

    def __init__(
        self,
        game: Game,
        grid: Grid,
        x: Array,
        omega: Array,
        costates: Array | None = None,
        *,
        windowed: bool = False,
    ) -> None:
        super().__init__(game, grid.times_inside, x, omega, costates)
        self.grid, self.windowed = grid, windowed

    def at(self, intervals: Indices | slice, node: int | slice) -> Instants:
        values = (self.t, self.x, self.omega, self.costates)
        return Instants(self.game, *(each[intervals, node] for each in values))

    @cached_property
    def terminal_cost(self) -> Cost:
        return Cost.terminal(self.game, self.grid.breaks[-1], self.x[-1, -1])

    @property
    def terminal_costates(self) -> Array:
        return self.terminal_cost.slopes.by_state(self.game.concept.weights)

    def corrected(self) -> Array:
        """Return the judgments after one Newton step on the state equation."""
        source = self.velocity - np.einsum("...ab,...b->...a", self.state_jacobian, self.x)
        x = self.grid.forward(self.state_jacobian, source[..., None], self.game.x0[..., None])
        # True judgments stay in the hull. Linearised ones may not, where a kernel falls steeply.
        if self.game.has_drift:  # and then the hull is only an estimate
            return x[..., 0]
        lower, upper = self.game.hull
        return np.clip(x[..., 0], lower - 0.05 * (upper - lower), upper + 0.05 * (upper - lower))

    @property
    def costates(self) -> Array:
        """Unless they were given, the adjoint equations are solved for them on first use."""
        if self._costates is None:
            source = np.moveaxis(self.cost_slopes.by_state(self.game.concept.weights), 2, -1)
            end = None if self.windowed else np.moveaxis(self.terminal_costates, 0, -1)
            phi = self.grid.backward(self.state_jacobian.swapaxes(-1, -2), source, end)
            self._costates = np.moveaxis(phi, -1, 2)
        return self._costates

    def mapped(self) -> Array:
        """Return Φ(ω) or Ψ(ω)."""
        return self.game.project(self.omega - self.gradient() / self.game.curvature)

    def damped(self, x: Array) -> Array:
        """Like `mapped`, with the same fixed points, but shortened where H curves sharply."""
        hessian = self.omega_hessian
        diagonal = np.einsum("...aa->...a", hessian)
        # Gershgorin's bound on the largest eigenvalue.
        largest = (np.abs(hessian).sum(axis=-1) + diagonal - np.abs(diagonal)).max(axis=-1)
        curvature = np.maximum(largest[..., None], self.game.curvature)
        return stage_game.joint_step(self.game, self.omega, self.gradient(x), curvature)

    def norms(self, values: Array) -> Array:
        """Return each agent's root mean square over time."""
        return np.sqrt(self.grid.integral((values**2).sum(axis=-1)) / self.grid.widths.sum())
