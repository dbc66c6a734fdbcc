"""The discretised game as a whole: everyone's states, each objective's costates, and the errors.

A judgment's velocity depends on no other judgment. So all costates are made of a few
`CostateFields`, and the work grows as the edges do.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...base.arrays import Array, Indices
from ...model.costs import Cost, CostSlopes
from ...model.derivatives import CostateFields, Derivatives
from ...model.hamiltonian import Sampled
from ...paths import Trajectory
from ...paths.piecewise import Piecewise, gauss, times_at, times_inside
from .mesh import Mesh
from .player import Player, Rollout
from .transcription import time_maps

_CORRECTIONS = 7  # the most Newton steps that solve the collocation equations for the states
_SMALL_DEFECT = 1e-11  # the defect, in `Game.length`s, that ends those steps


class Maps(NamedTuple):
    """Linear maps from coefficients to values at the nodes. Those of the states leave out x0."""

    states: sparse.csr_array
    slopes: sparse.csr_array  # by the fraction of an interval
    controls: sparse.csr_array
    from_states: sparse.csr_array  # these two are transposed
    from_controls: sparse.csr_array


class DiscreteGame:
    """The profile `omega` on `mesh`, seen by `players`: each of them has one objective.

    Give its states `x` if an NLP has found them: from a rollout, unstable dynamics may lose them.
    Newton's method corrects them to `rise`, the coefficients of x − x0. `at` has the derivatives at
    the nodes, as (node, agent, topic), and `jacobian` is that of the `defects` by `rise`.
    """

    def __init__(
        self,
        players: list[Player],
        mesh: Mesh,
        omega: Piecewise,
        x: Piecewise | None = None,
        corrections: int = _CORRECTIONS,
    ) -> None:
        game = self.game = players[0].game
        self.players, self.weights = players, np.array([player.weights for player in players])
        self.fields = CostateFields(game, self.weights)
        self.maps = _maps(mesh.size, mesh.degree, mesh.nodes, game.x0.size)
        control = mesh.interpolate(game, omega).coefficients
        if x is None:
            x = Rollout(Player.of_everyone(game), mesh, omega, None)(control)[0]
        rise = np.concatenate(x.on(mesh.breaks, mesh.nodes).coefficients[:, 1:]) - game.x0
        self.linearise(mesh, rise, control, corrections)

    def moved(
        self, breaks: Array, rise: Array, control: Array, corrections: int = _CORRECTIONS
    ) -> "DiscreteGame":
        """Another point with as many intervals."""
        other = copy(self)
        other.linearise(replace(self.mesh, breaks=breaks), rise, control, corrections)
        return other

    def linearise(self, mesh: Mesh, rise: Array, control: Array, corrections: int) -> None:
        game, maps = self.game, self.maps
        self.mesh, self.control = mesh, control
        self.widths = np.repeat(mesh.widths, mesh.nodes)[:, None, None]
        self.quadrature = self.widths * np.tile(gauss(mesh.nodes)[1], mesh.size)[:, None, None]
        times, omega = (
            times_at(mesh.breaks, mesh.fractions).ravel(),
            self.at_nodes(maps.controls, control),
        )
        least = np.inf
        for step in range(corrections + 1):
            x = game.x0 + self.at_nodes(maps.states, rise)
            velocity = game.velocity(x, omega, times)
            defects = self.at_nodes(maps.slopes, rise) - self.widths * velocity
            size = np.abs(defects).max() / game.length
            if step and not size < least:
                break
            self.rise, self.defects, least = rise, defects, size
            self.at = Derivatives(game, times, x, omega, order=1)
            by_state = block_diagonal(self.widths[..., None] * self.at.state_jacobian)
            self.jacobian = maps.slopes - by_state @ maps.states
            self._factors = factorised(self.jacobian.tocsc())
            if size < _SMALL_DEFECT:
                break
            rise = rise - self._factors.solve(defects.ravel()).reshape(rise.shape)
        self.terminal_cost = Cost.terminal(game, game.horizon, game.x0 + self.rise[-1])
        # These are the `fields` at the nodes, as (node, field, agent, topic).
        self.field_values = self.adjoint(self.at.cost_slopes, self.terminal_cost.slopes)

    def at_nodes(self, matrix: sparse.csr_array, coefficients: Array) -> Array:
        return (matrix @ coefficients.ravel()).reshape(-1, *self.game.x0.shape)

    def adjoint(self, running: CostSlopes, terminal: CostSlopes, more: Any = 0.0) -> Array:
        """Solve the discrete adjoint equations for costs with these slopes, and `more` sources."""
        weights = self.fields.weights, self.fields.mean_weights
        sources = np.moveaxis(running.by_state(*weights) + more, 1, 0)
        loads = self.maps.from_states @ (self.quadrature * sources).reshape(len(sources), -1).T
        if self.game.has_terminal_cost:
            loads[-self.game.x0.size :] += terminal.by_state(*weights).reshape(len(sources), -1).T
        multipliers = self._factors.solve(loads, trans="T").T.reshape(sources.shape)
        return np.moveaxis(multipliers * (self.widths / self.quadrature), 0, 1)

    @property
    def trajectory(self) -> Trajectory:
        """The profile with its states and costs by collocation."""
        game, at = self.game, self.at
        running = self.quadrature.ravel() @ game.running_costs(at.x, at.omega, at.t)
        return Trajectory(game, self.omega, self.x, running + game.terminal_costs(self.x.last))

    @property
    def omega(self) -> Piecewise:
        return Piecewise(self.mesh.breaks, self.control)

    @property
    def x(self) -> Piecewise:
        mesh, x0 = self.mesh, self.game.x0
        rows = np.arange(mesh.size)[:, None] * mesh.nodes + np.arange(mesh.nodes + 1)
        return Piecewise(mesh.breaks, np.concatenate([[x0], x0 + self.rise])[rows])

    @property
    def costates(self) -> Piecewise:
        """The `fields`, with values (field, agent, topic)."""
        mesh, values = self.mesh, self.field_values
        return Piecewise.fit(mesh.breaks, mesh.fractions, np.array(np.split(values, mesh.size)))

    def errors(self) -> Array:
        """What collocation misses of the objectives, per interval and objective.

        The estimate compares the mesh's quadrature with one of two more points.
        """
        mesh, game, fields = self.mesh, self.game, self.fields
        omega, x, costates = self.omega, self.x, self.costates

        def along(count: int) -> tuple[Array, Array]:
            """The Lagrangian's integrals by so many Gauss points, and the defects at those."""
            fractions, shares = gauss(count)
            xs, omegas, phi = (path.sample(mesh.breaks, fractions) for path in (x, omega, costates))
            slopes = x.derivative().sample(mesh.breaks, fractions)
            t = times_at(mesh.breaks, fractions)
            defect = game.velocity(xs, omegas, t) - slopes
            running = game.running_costs(xs, omegas, t)
            lagrangian = shares @ running @ self.weights.T
            lagrangian += fields.summed(np.einsum("n,knfjd,knjd->kfj", shares, phi, defect))
            return mesh.widths[:, None] * lagrangian, defect

        integral, defect = along(mesh.nodes + 2)
        # The defect also meets the costates' own error, which shows in their jumps at breaks.
        steps = np.pad(np.abs(costates.jumps()), ((1, 1), (0, 0), (0, 0), (0, 0)))
        drift = mesh.widths[:, None, None] * np.abs(defect).mean(axis=1)
        hidden = fields.summed(np.einsum("kfjd,kjd->kfj", steps[1:] + steps[:-1], drift), np.abs)
        return np.abs(integral - along(mesh.nodes)[0]) + 0.1 * hidden

    def sample(self, fractions: Array) -> Iterator[tuple[Player, Sampled]]:
        """Each player, with her Hamiltonian's arguments at fractions of each interval."""
        where, paths = (self.mesh.breaks, fractions), (self.x, self.omega, self.costates)
        x, omega, phi = (np.concatenate(path.sample(*where)) for path in paths)
        t, means = (
            times_inside(*where).ravel(),
            (x.mean(1, keepdims=True), omega.mean(1, keepdims=True)),
        )
        for k, player in enumerate(self.players):
            agents, movers = player.tracked, player.movers
            own = (self.fields.mix(np.array([k]), agents)[..., None] * phi[:, :, agents]).sum(
                axis=1
            )
            voices = Sampled.voices_of(self.game, movers, x, omega)
            yield player, Sampled(agents, t, x[:, agents], omega[:, movers], *means, voices, own)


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
    states, slopes, controls = (each.tocsr() for each in time_maps(intervals, degree, nodes)[:3])
    in_time = states[:, 1:], slopes[:, 1:], controls, states[:, 1:].T, controls.T
    return Maps(*(sparse.kron(each, sparse.eye_array(size), format="csr") for each in in_time))
