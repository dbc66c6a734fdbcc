"""The derivatives of the Hamiltonians at a batch of instants, assembled from the model's terms.

An objective with the weights W_k and the costates φ_j has H = Σ_k W_k L_k + Σ_j φ_j · x_j'.
CasADi gives the derivatives of one agent's terms and of one edge's. This module gathers and
scatters them over the network, and `costs.py` does so for the costs. So the work grows as the
edges do, and no solver needs to know what the terms are.

Judgments are arrays (…, agent, topic), and costates (…, objective or field, agent, topic).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from .costs import Cost, CostSlopes, Term, as_matrix, contracted, dot, on_edges, scattered
from .game import Game
from .terms import pull

_TINY = 1e-300  # the reciprocal of a smaller number may overflow


class FirstDerivatives:
    """The slopes of the running costs, and those of the velocities.

    `control_jacobian` has each edge's ∂x_listener' / ∂ω_speaker, and `state_jacobian` each agent's
    ∂x_j' / ∂x_j, since a velocity depends on no other judgment. They come from the slopes of the
    `pulls` in z, and from those of a `drift` in x and ω.

    The Hamiltonians' gradients are linear in these. `edge_costates` below are, for each edge, the
    costate of its listener's judgment in its speaker's objective.
    """

    def __init__(
        self, game: Game, cost_slopes: CostSlopes, pulls: Array, drift: dict[str, Array] | None
    ) -> None:
        self.game, self.cost_slopes, self.control_jacobian = game, cost_slopes, pulls
        self._pull_slopes, self._drift_slopes = pulls, drift
        if drift:
            self.control_jacobian = pulls.copy()
            self.control_jacobian[..., game.network.loops, :, :] += drift["omega"]

    @cached_property
    def state_jacobian(self) -> Array:
        pulls = -self.game.network.sum_by_listener(self._pull_slopes, axis=-3)
        return pulls + self._drift_slopes["x"] if self._drift_slopes else pulls

    def dynamics_by_state(self, costates: Array) -> Array:
        """The slopes of Σ_j φ_j · x_j' in x."""
        return contracted(costates, self.state_jacobian[..., None, :, :, :], 1)

    def dynamics_by_control(self, edge_costates: Array) -> Array:
        """For each agent, the slope of her objective's Σ_j φ_j · x_j' in her own ω."""
        slopes = contracted(edge_costates, self.control_jacobian, 1)
        return self.game.network.sum_by_speaker(slopes, axis=-2)


class Derivatives(FirstDerivatives):
    """The model about the points (t, x, ω). With `order` 1, second derivatives are not needed."""

    def __init__(self, game: Game, t: Any, x: Array, omega: Array, order: int = 2) -> None:
        self.t, self.x, self.omega = t, x, omega
        self.cost = Cost.running(game, t, x, omega)
        self._pulls = on_edges(pull, game.network, game.network.offsets(x, omega), order)
        self.velocity = game.network.sum_by_listener(self._pulls[0], axis=-2)
        self._drift: Term | None = None
        slopes: dict[str, Array] | None = None
        if game.has_drift:
            self._drift = Term(game, "drift", self.cost.inputs)
            self.velocity += self._drift.derivative()
            slopes = {name: self._drift.derivative(name) for name in ("x", "omega")}
        super().__init__(game, self.cost.slopes, self._pulls[1], slopes)

    def change(self, dx: Array, domega: Array) -> FirstDerivatives:
        """The change in the first derivatives that follows from small changes in x and ω."""
        dz = self.game.network.offsets(dx, domega)[..., None, None, :]
        slopes = self.cost.slopes_change(dx, domega)
        drift: dict[str, Array] | None = None
        if self._drift:
            second, dx, domega = (
                self._drift.derivative,
                dx[..., None, None, :],
                domega[..., None, None, :],
            )
            drift = {
                v: dot(second(v, "x"), dx) + dot(second(v, "omega"), domega) for v in ("x", "omega")
            }
        return FirstDerivatives(self.game, slopes, dot(self._pulls[2], dz), drift)

    def control_hessian(self, edge_costates: Array) -> Array:
        """Each agent's ∂²H / ∂ω_i², with the global ω̄ held."""
        pulls = self.game.network.sum_by_speaker(self._edge_hessians(edge_costates), axis=-3)
        return pulls + self.cost.control_hessian() + self._drift_hessian(edge_costates, "omega")

    def mixed_hessian(self, edge_costates: Array) -> Array:
        """Each edge's ∂²H / ∂x_listener ∂ω_speaker, with all averages held."""
        hessians, weights = -self._edge_hessians(edge_costates), self.game.concept.own_weights
        own = weights[:, None, None] * self.cost.derivative("x", "omega")
        hessians[..., self.game.network.loops, :, :] += own + self._drift_hessian(
            edge_costates, "x"
        )
        return hessians

    def jacobian(self, rows: Indices, name: str, columns: Indices) -> Array:
        """The dense derivative of the velocities of `rows`, by "x" or "omega" of `columns`."""
        if name == "x":
            own = self.state_jacobian[..., rows, None, :, :]
            return as_matrix(own * (rows[:, None] == columns)[..., None, None])
        i, j, edges = self.game.network.between("x", rows, name, columns)
        return scattered(self.control_jacobian[..., edges, :, :], i, j, len(rows), len(columns))

    def hessian(
        self,
        first: str,
        rows: Indices,
        second: str,
        columns: Indices,
        objectives: Indices,
        costates: Array,
    ) -> Array:
        """The dense second derivatives of H, arranged as in `Cost.hessian`.

        Each row has its own objective. That of a row for ω must be the speaker's.
        """
        network = self.game.network
        i, j, edges = network.between(first, rows, second, columns)
        # A pull depends on ω_speaker − x_listener, so its mixed derivatives change sign.
        sign = 1 if first == second else -1
        listening = sign * costates[..., objectives[i], network.listener[edges], :]
        blocks = contracted(listening, self._pulls[2][..., edges, :, :, :], 2)
        dynamics = scattered(blocks, i, j, len(rows), len(columns))
        if self._drift and not self._drift.vanishes(first, second):
            own = self._drift.derivative(first, second)[..., rows, :, :, :]
            blocks = contracted(costates[..., objectives, rows, :], own, 2)
            dynamics += as_matrix(
                blocks[..., None, :, :] * (rows[:, None] == columns)[..., None, None]
            )
        weights = self.game.concept.weights[objectives]
        return dynamics + self.cost.hessian(first, rows, second, columns, weights)

    def _edge_hessians(self, edge_costates: Array) -> Array:
        return contracted(edge_costates, self._pulls[2], 2)

    def _drift_hessian(self, edge_costates: Array, first: str) -> Array | float:
        """What each agent's drift adds to her objective's ∂²H / ∂`first` ∂ω."""
        if not self._drift:
            return 0.0
        own = edge_costates[..., self.game.network.loops, :]
        return contracted(own, self._drift.derivative(first, "omega"), 2)


class Instants(Derivatives):
    """The Hamiltonians at any batch of instants. The costates are (…, objective, agent, topic).

    g holds, for each agent, ∂H/∂ω_i in her own objective.
    """

    def __init__(self, game: Game, t: Any, x: Array, omega: Array, costates: Array | None) -> None:
        super().__init__(game, t, x, omega)
        self._costates = costates

    @property
    def costates(self) -> Array:
        assert self._costates is not None  # only a subclass that finds them can do without
        return self._costates

    @cached_property
    def state_gradient(self) -> Array:
        """∂H/∂x, which is −φ'."""
        running = self.cost_slopes.by_state(self.game.concept.weights)
        return running + self.dynamics_by_state(self.costates)

    @cached_property
    def hamiltonians(self) -> Array:
        """H of each objective."""
        return self._summed(self.cost.derivative(), self.velocity)

    @property
    def hamiltonians_by_time(self) -> Array:
        """∂H/∂t of each objective."""
        drift = self._drift.derivative("t")[..., 0] if self._drift else 0.0
        return self._summed(self.cost.derivative("t")[..., 0], drift + 0 * self.x)

    def _summed(self, costs: Array, velocity: Array) -> Array:
        running = costs @ self.game.concept.weights.T
        return running + np.einsum("...oja,...ja->...o", self.costates, velocity)

    def gradient(self, x: Array | None = None) -> Array:
        """Return g, the L² gradient of each agent's objective in her own control.

        If `x` is given, the running cost's part is taken at those judgments.
        """
        cost = self.cost if x is None else Cost.running(self.game, self.t, x, self.omega)
        return cost.slopes.by_control() + self.dynamics_by_control(self._edge_costates)

    @cached_property
    def omega_hessian(self) -> Array:
        """Each agent's `control_hessian`: (…, agent, d, d)."""
        return self.control_hessian(self._edge_costates)

    @cached_property
    def _edge_costates(self) -> Array:
        network = self.game.network
        objective = self.game.concept.objective_of[network.speaker]
        return self.costates[..., objective, network.listener, :]

    @cached_property
    def coupling_matrix(self) -> Array:
        """What ∂g/∂ω has besides `omega_hessian`. It comes from the averages in the costs."""
        game, everyone = self.game, np.arange(self.game.n_agents)
        weights = game.concept.weights[game.concept.objective_of]
        whole = self.cost.hessian("omega", everyone, "omega", everyone, weights)
        return whole - block_diagonal(self.cost.control_hessian())

    def gradient_change(self, domega: Array) -> Array:
        """∂g/∂ω times columns, which are (…, agent, topic, column)."""
        own = self.omega_hessian @ domega
        if self.game.coupled_by_mean:
            return own + self.game.coupling[..., None] * domega.mean(axis=-3, keepdims=True)
        columns = domega.reshape(*domega.shape[:-3], self.game.x0.size, -1)
        return own + (self.coupling_matrix @ columns).reshape(domega.shape)


def block_diagonal(blocks: Array) -> Array:
    """The dense matrix with the blocks (…, agent, d, d) on its diagonal."""
    return as_matrix(blocks[..., None, :, :] * np.eye(blocks.shape[-3])[..., None, None])


class CostateFields:
    """A few fields, of which the costates of all objectives with these `weights` are made.

    The adjoint equations are linear, and tie a judgment to no other. So the first field, a, can
    hold each agent's costate of her own judgment, with x̄ held. Further fields ψ_f carry what
    passes through x̄, and objective i has the costates W_ij a_j + Σ_f loadings_if ψ_fj. One ψ
    serves all, if all costs depend on x̄ through one function.
    """

    def __init__(self, game: Game, weights: Array) -> None:
        self._weights, n = weights, game.n_agents
        if (factors := game.terms.xbar_factors) is not None:
            largest = int(np.abs(factors).argmax())
            unit = np.copysign(max(abs(factors[largest]), _TINY), factors[largest])
            through_mean = np.eye(1, n, largest) / unit
            self.loadings = weights @ factors[:, None]
        else:
            caring = np.flatnonzero(weights @ game.cares_about_xbar)
            through_mean, self.loadings = weights[caring], np.eye(len(weights))[:, caring]
        # The weights of each field, for `CostSlopes.by_state`.
        self.weights = np.vstack([np.ones(n), 0 * through_mean])
        self.mean_weights = np.vstack([np.zeros(n), through_mean])

    def mix(self, objectives: Indices, agents: Indices) -> Array:
        """The share of each field in these objectives' costates of these agents: (field, …)."""
        own = self._weights[objectives, agents]
        shared = np.moveaxis(self.loadings[objectives], -1, 0)
        return np.concatenate([own[None], shared + 0 * own])

    def summed(self, values: Array, size: Callable[[Array], Array] = np.positive) -> Array:
        """Combine (…, field, agent) as the costates are, and sum over agents: (…, objective).

        `size` is applied to the loadings first. Their absolute values give a bound.
        """
        shared = values[..., 1:, :].sum(axis=-1) @ size(self.loadings).T
        return values[..., 0, :] @ self._weights.T + shared

    def costates(self, fields: Array) -> Array:
        """From (…, field, agent, topic) to (…, objective, agent, topic)."""
        own, shared = fields[..., :1, :, :], fields[..., 1 : len(self.weights), :, :]
        return self._weights[..., None] * own + np.einsum(
            "of,...fjd->...ojd", self.loadings, shared
        )
