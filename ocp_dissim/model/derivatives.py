"""The derivatives of the Hamiltonians at a batch of instants, assembled from the model's terms.

An objective with the weights W_k and the costates φ_j has H = Σ_k W_k L_k + Σ_j φ_j · x_j'.
CasADi gives the derivatives of one agent's cost and of one edge's pull. This module gathers and
scatters them over the network, and applies the chain rule to the means x̄ and ω̄. So the work
grows as the edges do, and no solver needs to know what the terms are.

Judgments are arrays (…, agent, topic), and costates (…, objective or field, agent, topic).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from .expression import Expression
from .game import Game, with_means
from .terms import VARIABLES, pull_derivatives

_MEAN_OF = {"x": "xbar", "omega": "omegabar"}
_TINY = 1e-300  # the reciprocal of a smaller number may overflow


class CostSlopes:
    """The chain rule through the means. `slope(name)` is each agent's own by one variable."""

    def __init__(self, game: Game, slope: Callable[[str], Array]) -> None:
        self._game, self._slope = game, slope

    def by_state(self, weights: Array, mean_weights: Array | None = None) -> Array:
        """The slopes in x of Σ_k weights_k L_k, for each row of weights.

        With `mean_weights`, those count in place of `weights` for what passes through x̄.
        """
        mean_weights = weights if mean_weights is None else mean_weights
        through_mean = mean_weights @ self._slope("xbar") / self._game.n_agents
        return weights[..., None] * self._slope("x")[..., None, :, :] + through_mean[..., None, :]

    def by_control(self) -> Array:
        """For each agent, the slope of her objective's cost in her own ω."""
        concept = self._game.concept
        through_mean = concept.sum_over_partners(self._slope("omegabar")) / self._game.n_agents
        return concept.own_weights[:, None] * self._slope("omega") + through_mean


class Cost:
    """The agents' running or terminal costs, with derivatives that are evaluated when asked for.

    `term` is "running" or "terminal". It goes by name, since CasADi's symbols cannot be pickled.
    """

    def __init__(self, game: Game, term: str, inputs: dict[str, Array]) -> None:
        self._game, self._term, self._inputs = game, term, inputs
        self._found: dict[tuple[str, ...], Array] = {}

    @classmethod
    def running(cls, game: Game, t: Any, x: Array, omega: Array) -> "Cost":
        return cls(game, "running", game.term_inputs(t, x, omega))

    @classmethod
    def terminal(cls, game: Game, t: float, x: Array) -> "Cost":
        """The costs that are paid if the game ends at t."""
        return cls(game, "terminal", game.term_inputs(t, x, x))

    def derivative(self, *names: str) -> Array:
        """Each agent's partial derivative by these variables: (…, agent), and a topic for each."""
        if names not in self._found:
            agents = self._inputs["x"].shape[-2]
            self._found[names] = self._expression(*names)(self._inputs, (agents,))
        return self._found[names]

    @property
    def slopes(self) -> CostSlopes:
        return CostSlopes(self._game, self.derivative)

    def change(self, dx: Array, domega: Array) -> Array:
        """The first-order change in each agent's cost that follows from changes in x and ω."""
        changes = with_means(dx, domega)
        parts = (dot(self.derivative(name), changes[name]) for name in VARIABLES)
        return sum(parts, np.zeros(dx.shape[:-1]))

    def slopes_change(self, dx: Array, domega: Array) -> CostSlopes:
        """The first-order change in `slopes`: the Hessian times a vector."""
        changes = with_means(dx, domega)

        def slope(name: str) -> Array:
            others = [each for each in VARIABLES if not self._expression(name, each).is_zero]
            parts = (
                dot(self.derivative(name, each), changes[each][..., None, :]) for each in others
            )
            return sum(parts, np.zeros(dx.shape[-2:]))

        return CostSlopes(self._game, slope)

    def hessian(
        self, first: str, rows: Indices, second: str, columns: Indices, weights: Array
    ) -> Array:
        """The dense matrix of second derivatives of Σ_k weights_k L_k.

        Its rows are by the variable `first` ("x" or "omega") of the agents `rows`, and its columns
        by `second` of the agents `columns`. Each row has its own weights.
        """
        n, first_mean, second_mean = self._game.n_agents, _MEAN_OF[first], _MEAN_OF[second]
        own = weights[np.arange(len(rows)), rows][:, None, None, None]
        same = (rows[:, None] == columns)[..., None, None]
        of_row = own * (
            same * self.derivative(first, second)[..., rows, None, :, :]
            + self.derivative(first, second_mean)[..., rows, None, :, :] / n
        )
        of_column = self.derivative(first_mean, second)[..., None, columns, :, :] / n
        of_all = np.tensordot(self.derivative(first_mean, second_mean), weights / n**2, (-3, 1))
        blocks = of_row + weights[:, columns, None, None] * of_column
        return _matrix(blocks + np.moveaxis(of_all, -1, -3)[..., None, :, :])

    def _expression(self, *names: str) -> Expression:
        expression = getattr(self._game.terms, self._term)
        for name in names:
            expression = expression.derivative(name)
        return expression


class FirstDerivatives:
    """The slopes of the running costs, and each edge's ∂x_listener' / ∂ω_speaker.

    The Hamiltonians' gradients are linear in these. `edge_costates` below are, for each edge, the
    costate of its listener's judgment in its speaker's objective.
    """

    def __init__(self, game: Game, cost_slopes: CostSlopes, control_jacobian: Array) -> None:
        self.game, self.cost_slopes, self.control_jacobian = game, cost_slopes, control_jacobian

    @cached_property
    def state_jacobian(self) -> Array:
        """Each agent's ∂x_j' / ∂x_j. A velocity depends on no other judgment."""
        return -self.game.network.sum_by_listener(self.control_jacobian, axis=-3)

    def dynamics_by_state(self, costates: Array) -> Array:
        """The slopes of Σ_j φ_j · x_j' in x."""
        return _contracted(costates, self.state_jacobian[..., None, :, :, :])

    def dynamics_by_control(self, edge_costates: Array) -> Array:
        """For each agent, the slope of her objective's Σ_j φ_j · x_j' in her own ω."""
        slopes = _contracted(edge_costates, self.control_jacobian)
        return self.game.network.sum_by_speaker(slopes, axis=-2)


class Derivatives(FirstDerivatives):
    """The model about the points (t, x, ω). With `order` 1, second derivatives are not needed."""

    def __init__(self, game: Game, t: Any, x: Array, omega: Array, order: int = 2) -> None:
        self.t, self.x, self.omega = t, x, omega
        self.cost = Cost.running(game, t, x, omega)
        self._pulls = _weighted_pulls(game, game.network.offsets(x, omega), order)
        self.velocity = game.network.sum_by_listener(self._pulls[0], axis=-2)
        super().__init__(game, self.cost.slopes, self._pulls[1])

    def change(self, dx: Array, domega: Array) -> FirstDerivatives:
        """The change in the first derivatives that follows from small changes in x and ω."""
        dz = self.game.network.offsets(dx, domega)[..., None, None, :]
        slopes = self.cost.slopes_change(dx, domega)
        return FirstDerivatives(self.game, slopes, dot(self._pulls[2], dz))

    def control_hessian(self, edge_costates: Array) -> Array:
        """Each agent's ∂²H / ∂ω_i², with ω̄ held. `Game.coupling` says what ω̄ adds."""
        pulls = self.game.network.sum_by_speaker(self._edge_hessians(edge_costates), axis=-3)
        return pulls + self.game.curvature[..., None] * np.eye(self.game.n_topics)

    def mixed_hessian(self, edge_costates: Array) -> Array:
        """Each edge's ∂²H / ∂x_listener ∂ω_speaker, with the means held."""
        network, hessians = self.game.network, -self._edge_hessians(edge_costates)
        weights = self.game.concept.own_weights[:, None, None]
        loops = network.listener == network.speaker
        hessians[..., loops, :, :] += weights * self.cost.derivative("x", "omega")
        return hessians

    def jacobian(self, rows: Indices, name: str, columns: Indices) -> Array:
        """The dense derivative of the velocities of `rows`, by "x" or "omega" of `columns`."""
        i, j, edges = self._edges("x", rows, name, columns)
        blocks = (-1 if name == "x" else 1) * self.control_jacobian[..., edges, :, :]
        return _scattered(blocks, i, j, len(rows), len(columns))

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
        i, j, edges = self._edges(first, rows, second, columns)
        # A pull depends on ω_speaker − x_listener, so its mixed derivatives change sign.
        sign = 1 if first == second else -1
        listening = sign * costates[..., objectives[i], network.listener[edges], :]
        blocks = _contracted(listening, self._pulls[2][..., edges, :, :, :])
        weights = self.game.concept.weights[objectives]
        dynamics = _scattered(blocks, i, j, len(rows), len(columns))
        return dynamics + self.cost.hessian(first, rows, second, columns, weights)

    def _edges(
        self, first: str, rows: Indices, second: str, columns: Indices
    ) -> tuple[Indices, Indices, Indices]:
        """The edges whose pull depends on both variables, each after its row and its column."""
        ends = {"x": self.game.network.listener, "omega": self.game.network.speaker}
        i, edges = np.nonzero(rows[:, None] == ends[first])
        column_of = np.full(self.game.n_agents, -1)
        column_of[columns] = np.arange(len(columns))
        j = column_of[ends[second][edges]]
        return i[j >= 0], j[j >= 0], edges[j >= 0]

    def _edge_hessians(self, edge_costates: Array) -> Array:
        return _contracted(edge_costates, self._pulls[2])


class CostateFields:
    """A few fields, of which the costates of all objectives with these `weights` are made.

    The adjoint equations are linear, and tie a judgment to no other. So the first field, a, can
    hold each agent's costate of her own judgment, with x̄ held. Further fields ψ_f carry what
    passes through x̄, and objective i has the costates W_ij a_j + Σ_f loadings_if ψ_fj. One ψ
    serves all, if all costs depend on x̄ through one function.
    """

    def __init__(self, game: Game, weights: Array) -> None:
        self._weights, n = weights, game.n_agents
        if name := game.terms.xbar_factor:
            factors = getattr(game, name)
            largest = np.abs(factors).argmax()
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


def dot(a: Array, b: Array) -> Array:
    """The inner product over the last axis. That is so short that a loop beats a reduction."""
    return sum((a[..., k] * b[..., k] for k in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


def _contracted(costates: Array, derivatives: Array) -> Array:
    """Σ_a φ_a ∂x_a', for derivatives that have one or two axes of topics after that of a."""
    if derivatives.ndim == costates.ndim + 1:
        return dot(costates[..., None, :], derivatives.swapaxes(-2, -1))
    return dot(costates[..., None, None, :], derivatives.swapaxes(-3, -1))  # it is symmetric


def _weighted_pulls(game: Game, z: Array, order: int) -> list[Array]:
    """Each edge's w K(z), w ∂K_a/∂z_b and w ∂²K_a/∂z_b∂z_c, up to this order."""
    network, d = game.network, game.n_topics
    terms = [pull_derivatives(kernel, d, order) for kernel in network.kernels]
    if len(terms) == 1:
        joined = terms[0]({"z": z})
    else:
        joined = np.empty(z.shape[:-1] + terms[0].shape)
        for kind, term in enumerate(terms):
            edges = network.kind == kind
            joined[..., edges, :] = term({"z": z[..., edges, :]})
    joined *= network.weight[:, None]
    parts = np.split(joined, [d, d + d**2][:order], axis=-1)
    return [part.reshape(z.shape + (d,) * k) for k, part in enumerate(parts)]


def _scattered(blocks: Array, i: Indices, j: Indices, rows: int, columns: int) -> Array:
    """The matrix with the sum of these blocks at each place (i, j). Equal places are adjacent."""
    *lead, _, d, _ = blocks.shape
    starts = np.flatnonzero(np.diff(i * columns + j, prepend=-1))
    if len(starts) < len(i):
        blocks = np.add.reduceat(blocks, starts, axis=-3)
    matrix = np.zeros((*lead, rows, d, columns, d))
    matrix.swapaxes(-3, -2)[..., i[starts], j[starts], :, :] = blocks
    return matrix.reshape(*lead, rows * d, columns * d)


def _matrix(blocks: Array) -> Array:
    *lead, rows, columns, d, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*lead, rows * d, columns * d)
