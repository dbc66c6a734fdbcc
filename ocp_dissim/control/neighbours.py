"""The extremals next to one, to first order: a Riccati sweep that crosses its switches.

A perturbation has columns. Each is a change in y = (x, φ), plus perhaps one in a parameter.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..indirect.lobatto import condensed
from ..indirect.switches import Switches
from ..indirect.two_point import chunks, followed, swept_back
from .regularity import switch_flaws


class Forcing(NamedTuple):
    """Partial derivatives by some parameters, along the last axis, with x, ω and φ held."""

    slopes: Array  # of y' at the nodes
    gradient: Array  # of g
    switches: Array  # of `Switches.slopes`
    end: Array  # of the costates that the terminal cost sets

    @classmethod
    def none(cls, system: Canonical, path: Path, columns: int = 0) -> "Forcing":
        shapes = (
            (*path.x.shape[:2], system.size),
            path.x.shape,
            (len(Switches(path)),),
            (system.size - system.states,),
        )
        return cls(*(np.zeros((*shape, columns)) for shape in shapes))


class NeighbouringExtremals:
    """A switch with a flaw stays in place; the others move as the Hamiltonian's minima cross.

    `damping` adds that multiple of each agent's own curvature, and holds every switch.
    """

    def __init__(
        self, system: Canonical, path: Path, forcing: Forcing, damping: float = 0.0
    ) -> None:
        self.system, self.path, self.switches = system, path, Switches(path)
        size, parts = system.size, []
        for part in chunks(system, len(path.x)):
            more = forcing.slopes[part], forcing.gradient[part]
            linear = system.linearised(path.at(part, slice(None)), damping, more)
            jacobian, source = np.split(linear.jacobian[:, :, None], [size], axis=-1)
            both = np.concatenate(condensed(path.grid.widths[part], jacobian, source), axis=-1)
            parts.append((both[:, 0], linear.gains, linear.forces))
        # Each acts on (y, parameters). The first gives the later nodes from an interval's start.
        self._carried, self.gains, self._forces = map(np.concatenate, zip(*parts, strict=True))
        steps, at = self._carried[:, -size:].copy(), self.switches.at
        self.state_jumps = self.switches.state_jumps(system)
        self.timing, self.flaws = self._timing(forcing)
        self.timing *= not damping
        delays = np.einsum("sy,syc->sc", self.timing[:, :size], steps[at - 1])
        delays[:, size:] += self.timing[:, size:]
        steps[at - 1] += self.state_jumps[:, :, None] * delays[:, None]
        self._transfer, self._offsets = np.split(steps, [size], axis=-1)
        last = np.c_[system.last_law(path)[:, :-1], forcing.end]
        self.laws = swept_back(self._transfer, self._offsets, last)

    def from_start(self, x0: Array) -> Array:
        """(y, parameters) at every node, by column. `x0` has one for each parameter."""
        starts = followed(self._transfer, self._offsets, self.laws, x0)
        unit = np.eye(x0.shape[1])
        return self._at_nodes(np.concatenate([starts, np.tile(unit, (len(starts), 1, 1))], axis=1))

    def by_state(self) -> Array:
        """∂y/∂x at every node, among the extremals that go on from there."""
        n, laws = self.system.states, self.laws[:-1]
        y = self._at_nodes(np.concatenate([np.tile(np.eye(n), (len(laws), 1, 1)), laws], axis=1))
        return y @ np.linalg.inv(y[..., :n, :])

    def responses(self, y: Array) -> tuple[Array, Array]:
        """The changes in ω and in g that go with these columns, at every node."""
        path, omega = self.path, self.gains @ y[:, :, None]
        gradient = self._forces @ y[:, :, None] + path.own_hessian @ omega
        return omega, gradient + path.game.coupling[..., None] * omega.mean(axis=2, keepdims=True)

    def conjugate_time(self) -> float | None:
        """The last time from which the rest of the game has no unique neighbours."""
        n = self.system.states
        closed = self._transfer[:, :n, :n] + self._transfer[:, :n, n:] @ self.laws[:-1]
        flipped = np.flatnonzero(~(np.linalg.slogdet(closed)[0] > 0))
        return float(self.path.grid.breaks[flipped[-1] + 1]) if len(flipped) else None

    def _at_nodes(self, starts: Array) -> Array:
        size, count = self.system.size, len(starts)
        later = (self._carried @ starts).reshape(count, -1, size, starts.shape[-1])
        nodes = np.repeat(starts[:, None], later.shape[1] + 1, axis=1)
        nodes[:, 1:, :size] = later
        return nodes

    def _timing(self, forcing: Forcing) -> tuple[Array, list[str]]:
        """Each switch's delay, by (y just before it, parameters)."""
        switches, system, size = self.switches, self.system, self.system.size
        if not len(switches):
            return np.zeros((0, self.gains.shape[-1])), []
        gradients = switches.slope_gradients(system, self.gains)
        gradients[:, size:] += forcing.switches
        rates = (gradients[:, :size] * system.slopes(switches.sides[0])).sum(axis=1)
        flaws = switch_flaws(self.path, switches, rates)
        return -gradients / np.where(list(map(bool, flaws)), np.inf, rates)[:, None], flaws
