"""The discretised game as a whole: everyone's states, and each objective's costates.

A judgment's velocity depends on no other judgment. So all costates are made of two fields, as
`Assessment.factored` says, and the work grows as the edges do.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...base.arrays import Array, Indices
from ...base.budget import Budget
from ...paths.piecewise import Piecewise, gauss, times_at
from .derivatives import lambda_derivative, pull_derivative, terminal_derivative
from .mesh import Mesh
from .player import Player
from .rollout import Rollout
from .transcription import time_maps

_CORRECTIONS, _SETTLED = 7, 1e-11  # of the states: the most; the defect that ends them


class Maps(NamedTuple):
    """From coefficients to values at the nodes. Those of the states leave out x0."""

    states: sparse.csr_array
    slopes: sparse.csr_array  # by the fraction of an interval
    controls: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Linearised:
    """The collocation equations about a point. Values at the nodes are (node, agent, topic)."""

    rise: Array  # the coefficients of x − x0, one per node
    control: Array  # (interval, coefficient, agent, topic)
    x: Array
    omega: Array
    defects: Array
    pull_slopes: Array  # K'(z), as (node, edge, topic, topic)
    jacobian: sparse.csr_array  # of the defects by `rise`
    factors: SuperLU


class DiscreteGame:
    """The profile `omega` on `mesh`, seen by `players`: each of them has one objective.

    Give its states `x` if an NLP has found them: from a rollout, unstable dynamics may lose them.
    """

    def __init__(
        self,
        players: list[Player],
        mesh: Mesh,
        omega: Piecewise,
        budget: Budget,
        x: Piecewise | None = None,
        corrections: int = _CORRECTIONS,
    ) -> None:
        game = self.game = players[0].game
        self.players, self.mesh, self.budget = players, mesh, budget
        self.weights = np.array([player.weights for player in players])
        self.maps = _maps(mesh.size, mesh.degree, mesh.nodes, game.x0.size)
        self.widths = np.repeat(mesh.widths, mesh.nodes)[:, None, None]
        self.times = times_at(mesh.breaks, mesh.fractions).ravel()
        self.quadrature = self.widths * np.tile(gauss(mesh.nodes)[1], mesh.size)[:, None, None]
        control = mesh.interpolate(game, omega).coefficients
        if x is None:
            x = Rollout(Player.of_everyone(game), mesh, omega, None)(control)[0]
        rise = np.concatenate(x.on(mesh.breaks, mesh.nodes).coefficients[:, 1:]) - game.x0
        self.state = self.linearise(rise, control, corrections)

    def at_nodes(self, matrix: sparse.csr_array, coefficients: Array) -> Array:
        return (matrix @ coefficients.ravel()).reshape(-1, *self.game.x0.shape)

    def linearise(self, rise: Array, control: Array, corrections: int = _CORRECTIONS) -> Linearised:
        """Correct the states by Newton's method, and differentiate there."""
        game, maps, network = self.game, self.maps, self.game.network
        omega, best, least = self.at_nodes(maps.controls, control), None, np.inf
        for _ in range(corrections + 1):
            x = game.x0 + self.at_nodes(maps.states, rise)
            defects = self.at_nodes(maps.slopes, rise) - self.widths * network.velocity(x, omega)
            size = np.abs(defects).max() / game.length
            if best is not None and not size < least:
                break
            slopes = pull_derivative(game, network.offsets(x, omega), 1)
            drift = self.widths[..., None] * network.sum_by_listener(slopes, axis=1)
            jacobian = maps.slopes + block_diagonal(drift) @ maps.states
            factors = factorised(jacobian.tocsc())
            best, least = (
                Linearised(rise, control, x, omega, defects, slopes, jacobian, factors),
                size,
            )
            if size < _SETTLED:
                break
            rise = rise - factors.solve(defects.ravel()).reshape(rise.shape)
        assert best is not None
        return best

    def fields(self, state: Linearised) -> Array:
        """At the nodes, (field, node, agent, topic). Without evidence there is only the first."""
        game = self.game
        sources, end = [self.own_slopes(state.x, state.omega)], None
        if game.has_information_cost:
            slope = lambda_derivative(game, state.x.mean(axis=1), self.times, 1) / game.n_agents
            sources.append(np.broadcast_to(slope[:, None], state.x.shape))
        if game.has_terminal_cost:
            end = terminal_derivative(game, self.last(state).mean(axis=0), 1) / game.n_agents
        return self.adjoint(state, np.array(sources), end)

    def last(self, state: Linearised) -> Array:
        """x(T)."""
        return self.game.x0 + state.rise[-1]

    def own_slopes(self, x: Array, omega: Array) -> Array:
        """Of each agent's running cost in her own judgment, without λ."""
        delta = self.game.delta[:, None]
        return x - delta * omega.mean(axis=1, keepdims=True) - (1 - delta) * omega

    def adjoint(self, state: Linearised, sources: Array, end: Array | None) -> Array:
        """The costates of running costs that have these slopes in x. The last ends at `end`."""
        loads = self._gather @ (self.quadrature * sources).reshape(len(sources), -1).T
        if end is not None:
            loads[-self.game.x0.size :, -1] += np.tile(end, self.game.n_agents)
        multipliers = state.factors.solve(loads, trans="T").T.reshape(sources.shape)
        return multipliers * (self.widths / self.quadrature)

    @cached_property
    def _gather(self) -> sparse.csc_array:
        return self.maps.states.T

    @property
    def costs(self) -> Array:
        """Of each agent, less `Game.cost_shifts`."""
        game, state = self.game, self.state
        running = self.quadrature.ravel() @ game.running_costs(state.x, state.omega, self.times)
        return running + game.terminal_costs(self.last(state))

    @property
    def omega(self) -> Piecewise:
        return Piecewise(self.mesh.breaks, self.state.control)

    @property
    def x(self) -> Piecewise:
        mesh, x0 = self.mesh, self.game.x0
        rows = np.arange(mesh.size)[:, None] * mesh.nodes + np.arange(mesh.nodes + 1)
        return Piecewise(mesh.breaks, np.concatenate([[x0], x0 + self.state.rise])[rows])

    @property
    def costates(self) -> Piecewise:
        """Factored, with values (field, agent, topic)."""
        mesh, fields = self.mesh, self.fields(self.state)
        values = np.zeros((mesh.size * mesh.nodes, 2, *self.game.x0.shape))
        values[:, : len(fields)] = fields.swapaxes(0, 1)
        return Piecewise.fit(mesh.breaks, mesh.fractions, np.array(np.split(values, mesh.size)))


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """Pivots stay on the diagonal if they can, which keeps the factors sparse."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})


def block_diagonal(blocks: Array) -> sparse.csr_array:
    """Of (…, topic, topic)."""
    places = np.arange(blocks.size // blocks.shape[-1] ** 2 + 1)
    return block_matrix(blocks, places[:-1], places)


def block_matrix(blocks: Array, columns: Indices, starts: Indices) -> sparse.csr_array:
    """A square one, whose k-th row of blocks has those from starts[k] to starts[k + 1]."""
    topics = blocks.shape[-1]
    shape = ((len(starts) - 1) * topics,) * 2
    if topics == 1:  # several times as quick to set up
        return sparse.csr_array((blocks.ravel(), columns, starts), shape)
    return sparse.bsr_array((blocks.reshape(-1, topics, topics), columns, starts), shape).tocsr()


@lru_cache(maxsize=4)
def _maps(intervals: int, degree: int, nodes: int, size: int) -> Maps:
    states, slopes, controls = time_maps(intervals, degree, nodes)
    in_time = states.tocsr()[:, 1:], slopes.tocsr()[:, 1:], controls
    return Maps(*(sparse.kron(each, sparse.eye_array(size), format="csr") for each in in_time))
