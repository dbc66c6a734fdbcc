"""The agents' own terms at a batch of instants, and the chain rule through the averages.

A cost depends on the other agents through the means x̄ and ω̄, and through its agent's `voices`,
which are a sum over her edges. Judgments are arrays (…, agent, topic).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from .game import Game, with_means
from .network import Network
from .terms import edge_derivatives, voice

MEAN_OF = {"x": "xbar", "omega": "omegabar"}


class CostSlopes:
    """The chain rule. `slope(name)` is each agent's own slope by one variable.

    `by_edge` is, for each edge, the slope of its listener's cost in z = ω_speaker − x_listener,
    through her voices. It is None if no cost has any.
    """

    def __init__(
        self, game: Game, slope: Callable[[str], Array], by_edge: Array | None = None
    ) -> None:
        self._game, self._slope, self._by_edge = game, slope, by_edge

    def by_state(self, weights: Array, mean_weights: Array | None = None) -> Array:
        """The slopes in x of Σ_k weights_k L_k, for each row of weights.

        With `mean_weights`, those count in place of `weights` for what passes through x̄.
        """
        mean_weights = weights if mean_weights is None else mean_weights
        through_mean = mean_weights @ self._slope("xbar") / self._game.n_agents
        own = self._slope("x")
        if self._by_edge is not None:
            own = own - self._game.network.sum_by_listener(self._by_edge, axis=-2)
        return weights[..., None] * own[..., None, :, :] + through_mean[..., None, :]

    def by_control(self) -> Array:
        """For each agent, the slope of her objective's cost in her own ω."""
        game, concept = self._game, self._game.concept
        through_mean = concept.sum_over_partners(self._slope("omegabar")) / game.n_agents
        slopes = concept.own_weights[:, None] * self._slope("omega") + through_mean
        if self._by_edge is None:
            return slopes
        return slopes + game.network.sum_by_speaker(game.edge_weights[:, None] * self._by_edge, -2)

    def by_every_control(self, weights: Array) -> Array:
        """The slopes of Σ_k weights_k L_k in everyone's ω. `weights` is (…, agent)."""
        network, weights = self._game.network, weights[..., None]
        through_mean = (weights * self._slope("omegabar")).mean(axis=-2, keepdims=True)
        slopes = weights * self._slope("omega") + through_mean
        if self._by_edge is None:
            return slopes
        return slopes + network.sum_by_speaker(
            weights[..., network.listener, :] * self._by_edge, -2
        )


class Term:
    """The "drift", "running" or "terminal" term of some agents, differentiated when asked.

    It goes by name, since CasADi's symbols cannot be pickled.
    """

    def __init__(
        self, game: Game, name: str, inputs: dict[str, Array], agents: Any = slice(None)
    ) -> None:
        self._game, self._name, self.inputs, self._agents = game, name, inputs, agents
        self._found: dict[tuple[str, ...], Array] = {}

    def derivative(self, *names: str) -> Array:
        """Each agent's partial derivative by these variables: (…, agent), and an axis for each."""
        if names not in self._found:
            terms = self._game.terms
            found = terms.values(self._name, names, self.inputs, self._agents)
            if self._name != "drift" and names in (("x",), ("omega",)):
                # Solvers need these slopes at each instant, even if they are constant.
                found = np.broadcast_to(
                    found, np.broadcast_shapes(found.shape, self.inputs["x"].shape)
                )
            self._found[names] = found
        return self._found[names]

    def vanishes(self, *names: str) -> bool:
        return all(each.is_zero for each in self._game.terms.expressions(self._name, *names))


class Cost(Term):
    """Everyone's running or terminal cost."""

    def __init__(self, game: Game, name: str, t: Any, x: Array, omega: Array) -> None:
        super().__init__(game, name, game.term_inputs(t, x, omega))
        self._edges = game.voices if name == "running" else None
        if self._edges:
            self.inputs["voices"] = self._edges.sum_by_listener(self._voices[0], axis=-2)

    @classmethod
    def running(cls, game: Game, t: Any, x: Array, omega: Array) -> "Cost":
        return cls(game, "running", t, x, omega)

    @classmethod
    def terminal(cls, game: Game, t: float, x: Array) -> "Cost":
        """The costs that are paid if the game ends at t."""
        return cls(game, "terminal", t, x, x)

    @cached_property
    def slopes(self) -> CostSlopes:
        if not self._edges:
            return CostSlopes(self._game, self.derivative)
        return CostSlopes(self._game, self.derivative, self._on_edges(self.derivative("voices"), 1))

    def change(self, dx: Array, domega: Array) -> Array:
        """The first-order change in each agent's cost that follows from changes in x and ω."""
        parts = (
            dot(self.derivative(name), each) for name, each in self._changes(dx, domega).items()
        )
        return sum(parts, np.zeros(dx.shape[:-1]))

    def slopes_change(self, dx: Array, domega: Array) -> CostSlopes:
        """The first-order change in `slopes`: the Hessian times a vector."""
        changes = self._changes(dx, domega)

        def slope(name: str) -> Array:
            others = [each for each in changes if not self.vanishes(name, each)]
            parts = (
                dot(self.derivative(name, each), changes[each][..., None, :]) for each in others
            )
            return sum(parts, np.zeros(changes[name].shape[-1:]) + np.zeros((dx.shape[-2], 1)))

        if not self._edges:
            return CostSlopes(self._game, slope)
        turning = dot(self._edge_hessians, self._edges.offsets(dx, domega)[..., None, :])
        return CostSlopes(self._game, slope, self._on_edges(slope("voices"), 1) + turning)

    def control_hessian(self) -> Array:
        """Each agent's Hessian of her objective's cost in her ω, with the global ω̄ held."""
        game = self._game
        if game.closed_form:
            return game.curvature[..., None] * np.eye(game.n_topics)
        own = self.derivative("omega", "omega")
        if not self._edges:
            return game.concept.own_weights[:, None, None] * own
        edges, slopes = self._edges, self._voices[1]
        by_z = slopes.swapaxes(-1, -2) @ self._of_listeners("voices", "voices") @ slopes
        by_z = game.edge_weights[:, None, None] * (by_z + self._edge_hessians)
        mixed = self.derivative("omega", "voices") @ slopes[..., edges.loops, :, :]
        own = game.concept.own_weights[:, None, None] * (own + mixed + mixed.swapaxes(-1, -2))
        return own + edges.sum_by_speaker(by_z, axis=-3)

    def hessian(
        self, first: str, rows: Indices, second: str, columns: Indices, weights: Array
    ) -> Array:
        """The dense matrix of second derivatives of Σ_k weights_k L_k.

        Its rows are by the variable `first` ("x" or "omega") of the agents `rows`, and its columns
        by `second` of the agents `columns`. Each row has its own weights.
        """
        n, first_mean, second_mean = self._game.n_agents, MEAN_OF[first], MEAN_OF[second]
        own = weights[np.arange(len(rows)), rows][:, None, None, None]
        same = (rows[:, None] == columns)[..., None, None]
        of_row = own * (
            same * self.derivative(first, second)[..., rows, None, :, :]
            + self.derivative(first, second_mean)[..., rows, None, :, :] / n
        )
        of_column = self.derivative(first_mean, second)[..., None, columns, :, :] / n
        of_all = np.tensordot(self.derivative(first_mean, second_mean), weights / n**2, (-3, 1))
        blocks = of_row + weights[:, columns, None, None] * of_column
        matrix = as_matrix(blocks + np.moveaxis(of_all, -1, -3)[..., None, :, :])
        if not self._edges:
            return matrix
        return matrix + self._hessian_through_voices(first, rows, second, columns, weights)

    def _hessian_through_voices(
        self, first: str, rows: Indices, second: str, columns: Indices, weights: Array
    ) -> Array:
        """The rest of `hessian`. Only the voices of agents who have a weight need be followed."""
        network, d = self._game.network, self._game.n_topics
        counted = np.flatnonzero(weights.any(axis=0))

        def jacobians(name: str, agents: Indices) -> tuple[Array, Array]:
            """By `name` of the agents: those of the counted voices, and of the slopes in them."""
            j, i, edges = network.between(name, agents, "x", counted)
            slopes = (-1 if name == "x" else 1) * self._voices[1][..., edges, :, :]
            own, mean = (
                self.derivative("voices", each)[..., counted, :, None, :]
                for each in (name, MEAN_OF[name])
            )
            direct = (
                own * (counted[:, None] == agents)[:, None, :, None] + mean / self._game.n_agents
            )
            direct = direct.reshape(*direct.shape[:-4], len(counted) * (d + 1), -1)
            return scattered(slopes, i, j, len(counted), len(agents)), direct

        (left, left_direct), (right, right_direct) = (
            jacobians(first, rows),
            jacobians(second, columns),
        )
        by_agent = right.reshape(*right.shape[:-2], len(counted), d + 1, -1)
        through = self.derivative("voices", "voices")[..., counted, :, :] @ by_agent
        each = weights[:, counted].repeat(d, axis=0).repeat(d + 1, axis=1)
        matrix = (each * left.swapaxes(-1, -2)) @ (through.reshape(right.shape) + right_direct)
        matrix += (each * left_direct.swapaxes(-1, -2)) @ right
        i, j, edges = network.between(first, rows, second, columns)
        signed = (1 if first == second else -1) * weights[i, network.listener[edges], None, None]
        return matrix + scattered(
            signed * self._edge_hessians[..., edges, :, :], i, j, len(rows), len(columns)
        )

    @cached_property
    def _voices(self) -> list[Array]:
        """Each edge's weighted voice, with its first and second derivatives in z."""
        assert self._edges
        return on_edges(
            voice, self._edges, self._edges.offsets(self.inputs["x"], self.inputs["omega"]), 2
        )

    @cached_property
    def _edge_hessians(self) -> Array:
        """What the curvature of each edge's voice adds to its listener's cost, in z."""
        return self._on_edges(self.derivative("voices"), 2)

    def _on_edges(self, slopes: Array, order: int) -> Array:
        """Carry each listener's slopes in her voices through their derivatives of this order."""
        derivatives = self._voices[order]
        slopes = slopes.take(self._game.network.listener, axis=-2)
        return contracted(slopes, derivatives, order)

    def _of_listeners(self, first: str, second: str) -> Array:
        return self.derivative(first, second).take(self._game.network.listener, axis=-3)

    def _changes(self, dx: Array, domega: Array) -> dict[str, Array]:
        changes = with_means(dx, domega)
        if edges := self._edges:
            each = dot(self._voices[1], edges.offsets(dx, domega)[..., None, :])
            changes["voices"] = edges.sum_by_listener(each, axis=-2)
        return changes


def dot(a: Array, b: Array) -> Array:
    """The inner product over the last axis. That is so short that a loop beats a reduction."""
    return sum((a[..., k] * b[..., k] for k in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


def contracted(multipliers: Array, derivatives: Array, order: int) -> Array:
    """Σ_a μ_a ∂f_a, for derivatives that have `order` axes of topics after that of a."""
    if order == 1:
        return dot(multipliers[..., None, :], derivatives.swapaxes(-2, -1))
    return dot(multipliers[..., None, None, :], derivatives.swapaxes(-3, -1).swapaxes(-3, -2))


def on_edges(term: Callable[..., Any], network: Network, z: Array, order: int) -> list[Array]:
    """Each edge's weighted `pull` or `voice`, and its derivatives in z up to this order."""
    d = z.shape[-1]
    terms = [edge_derivatives(term, kernel, d, order) for kernel in network.kernels]
    if len(terms) == 1:
        joined = terms[0]({"z": z}, z.shape[:-1])
    else:
        joined = np.empty(z.shape[:-1] + terms[0].shape)
        for kind, each in enumerate(terms):
            edges = network.kind == kind
            joined[..., edges, :] = each({"z": z[..., edges, :]})
    joined *= network.weight[:, None]
    size = d + (term is voice)
    parts = np.split(joined, [size, size + size * d][:order], axis=-1)
    return [part.reshape(*z.shape[:-1], size, *[d] * k) for k, part in enumerate(parts)]


def scattered(blocks: Array, i: Indices, j: Indices, rows: int, columns: int) -> Array:
    """The matrix with the sum of these blocks at each place (i, j). Equal places are adjacent."""
    *lead, _, height, width = blocks.shape
    starts = np.flatnonzero(np.diff(i * columns + j, prepend=-1))
    if len(starts) < len(i):
        blocks = np.add.reduceat(blocks, starts, axis=-3)
    matrix = np.zeros((*lead, rows, height, columns, width))
    matrix.swapaxes(-3, -2)[..., i[starts], j[starts], :, :] = blocks
    return matrix.reshape(*lead, rows * height, columns * width)


def as_matrix(blocks: Array) -> Array:
    *lead, rows, columns, d, _ = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*lead, rows * d, columns * d)
