"""The discretised game as a whole: everyone's states, each objective's costates, and the errors.

A judgment's velocity depends on no other judgment. So all costates are made of a few
`CostateFields`, and the work grows as the edges do.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...base.arrays import Array, Indices
from ...base.budget import Budget
from ...model.costs import Cost, CostSlopes
from ...model.derivatives import CostateFields, Derivatives
from ...model.hamiltonian import Sampled, gaps_at
from ...paths.piecewise import Piecewise, gauss, times_at
from .mesh import Indicators, Mesh
from .player import Player, Rollout
from .transcription import time_maps

_CORRECTIONS = 7  # the most Newton steps that solve the collocation equations for the states
_SMALL_DEFECT = 1e-11  # the defect, in `Game.length`s, that ends those steps


class Maps(NamedTuple):
    """Linear maps from coefficients to values at the nodes. Those of the states leave out x0."""

    states: sparse.csr_array
    slopes: sparse.csr_array  # by the fraction of an interval
    controls: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Linearised:
    """The collocation equations about a point. Values at the nodes are (node, agent, topic)."""

    rise: Array  # the coefficients of x − x0, one per node
    control: Array  # (interval, coefficient, agent, topic)
    at: Derivatives  # at the nodes
    defects: Array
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
        self.fields = CostateFields(game, self.weights)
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
        game, maps = self.game, self.maps
        omega, best, least = self.at_nodes(maps.controls, control), None, np.inf
        for _ in range(corrections + 1):
            x = game.x0 + self.at_nodes(maps.states, rise)
            velocity = game.velocity(x, omega, self.times)
            defects = self.at_nodes(maps.slopes, rise) - self.widths * velocity
            size = np.abs(defects).max() / game.length
            if best is not None and not size < least:
                break
            at = Derivatives(game, self.times, x, omega, order=1)
            by_state = block_diagonal(self.widths[..., None] * at.state_jacobian)
            jacobian = maps.slopes - by_state @ maps.states
            factors = factorised(jacobian.tocsc())
            best, least = Linearised(rise, control, at, defects, jacobian, factors), size
            if size < _SMALL_DEFECT:
                break
            rise = rise - factors.solve(defects.ravel()).reshape(rise.shape)
        assert best is not None
        return best

    def final_x(self, state: Linearised) -> Array:
        return self.game.x0 + state.rise[-1]

    def terminal_cost(self, state: Linearised) -> Cost:
        return Cost.terminal(self.game, self.game.horizon, self.final_x(state))

    def costate_fields(self, state: Linearised) -> Array:
        """The costate fields at the nodes, as (node, field, agent, topic)."""
        return self.adjoint(state, state.at.cost_slopes, self.terminal_cost(state).slopes)

    def adjoint(
        self, state: Linearised, running: CostSlopes, terminal: CostSlopes, more: Any = 0.0
    ) -> Array:
        """Solve the discrete adjoint equations for costs with these slopes, and `more` sources."""
        weights = self.fields.weights, self.fields.mean_weights
        sources = np.moveaxis(running.by_state(*weights) + more, 1, 0)
        loads = self._gather @ (self.quadrature * sources).reshape(len(sources), -1).T
        if self.game.has_terminal_cost:
            loads[-self.game.x0.size :] += terminal.by_state(*weights).reshape(len(sources), -1).T
        multipliers = state.factors.solve(loads, trans="T").T.reshape(sources.shape)
        return np.moveaxis(multipliers * (self.widths / self.quadrature), 0, 1)

    @cached_property
    def _gather(self) -> sparse.csc_array:
        return self.maps.states.T

    @property
    def costs(self) -> Array:
        """Each agent's cost, less `Game.cost_shifts`."""
        game, state = self.game, self.state
        running = game.running_costs(state.at.x, state.at.omega, self.times)
        return self.quadrature.ravel() @ running + game.terminal_costs(self.final_x(state))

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
        """The `fields`, with values (field, agent, topic)."""
        mesh, values = self.mesh, self.costate_fields(self.state)
        return Piecewise.fit(mesh.breaks, mesh.fractions, np.array(np.split(values, mesh.size)))

    def indicators(self) -> Indicators:
        """Estimate the mesh's errors, by comparing its quadrature with one of two more points."""
        mesh, game, fields = self.mesh, self.game, self.fields
        omega, x, costates = self.omega, self.x, self.costates

        def along(count: int) -> tuple[Array, Array, Array, Array, Array]:
            """The Lagrangian's integrals by so many Gauss points, and the values at those."""
            fractions, shares = gauss(count)
            xs, omegas, phi = (path.sample(mesh.breaks, fractions) for path in (x, omega, costates))
            slopes = x.derivative().sample(mesh.breaks, fractions)
            t = times_at(mesh.breaks, fractions)
            defect = game.velocity(xs, omegas, t) - slopes
            running = game.running_costs(xs, omegas, t)
            lagrangian = shares @ running @ self.weights.T
            lagrangian += fields.summed(np.einsum("n,knfjd,knjd->kfj", shares, phi, defect))
            return mesh.widths[:, None] * lagrangian, defect, xs, omegas, phi

        integral, defect, *sampled = along(mesh.nodes + 2)
        # The defect also meets the costates' own error, which shows in their jumps at breaks.
        steps = np.pad(np.abs(costates.jumps()), ((1, 1), (0, 0), (0, 0), (0, 0)))
        drift = mesh.widths[:, None, None] * np.abs(defect).mean(axis=1)
        hidden = fields.summed(np.einsum("kfjd,kjd->kfj", steps[1:] + steps[:-1], drift), np.abs)
        error = np.abs(integral - along(mesh.nodes)[0]) + 0.1 * hidden

        xs, omegas, phi = map(np.concatenate, sampled)
        fractions, shares = gauss(mesh.nodes + 2)
        t, gap = times_at(mesh.breaks, fractions).ravel(), np.zeros_like(error)
        means = xs.mean(axis=1, keepdims=True), omegas.mean(axis=1, keepdims=True)
        for k, player in enumerate(self.players):
            agents = player.tracked
            own = (fields.mix(np.array([k]), agents)[..., None] * phi[:, :, agents]).sum(axis=1)
            voices = Sampled.voices_of(game, player.movers, xs, omegas)
            at = Sampled(agents, t, xs[:, agents], omegas[:, player.movers], *means, voices, own)
            gaps = gaps_at(game, player.weights, at).sum(axis=1)
            gap[:, k] = mesh.widths * (gaps.reshape(mesh.size, -1) @ shares)
        return Indicators(error, gap, omega.jump_sizes() / game.length)


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """Pivots stay on the diagonal if they can, which keeps the factors sparse."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})


def block_diagonal(blocks: Array) -> sparse.csr_array:
    """The blocks are given as (…, topic, topic)."""
    places = np.arange(blocks.size // blocks.shape[-1] ** 2 + 1)
    return block_matrix(blocks, places[:-1], places)


def block_matrix(blocks: Array, columns: Indices, starts: Indices) -> sparse.csr_array:
    """A square matrix whose k-th row of blocks has those from starts[k] to starts[k + 1]."""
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
