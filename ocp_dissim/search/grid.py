"""Dynamic programming on a grid, which covers every basin at once."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from .compiled.grid import Nodes, Options, Room, Task, fill, trace
from .compiled.interpolation import lattice_in
from .discrete_problem import DiscreteProblem
from .reachable import directions, reachable, speeds_of

_RINGS = {1: 12, 2: 5, 3: 4}  # of words, besides the kernel's telling ones; by the topics
_PROBE = 0.01  # of the kernel's reach
_NODES_AT_ONCE = 50_000  # between two looks at the budget


class Grid:
    """The least cost to go, at each step of `land` and on an odd number of nodes per axis.

    The nodes fill a box that grows with what can be reached. `value` is NaN if time ran out.
    """

    def __init__(self, land: DiscreteProblem, nodes: int, budget: Budget | None = None) -> None:
        self._land, speeds, axes = land, speeds_of(land), land.states
        lattice = lattice_in(*reachable(land, speeds), nodes)
        ways = directions(land.model.topics)
        options = Options(_distances(land), ways, _PROBE * land.reach, speeds)
        room = Room(*np.zeros((len(Room.__annotations__), axes)))
        self._task = Task(land.model, land.steps, land.instant, lattice, options, room)
        every, self.value = self._nodes(np.empty((nodes**axes, axes))), np.nan
        chunk = 1 + _NODES_AT_ONCE // nodes**axes
        for end in range(land.size, 0, -chunk):
            if budget and budget.spent:
                return
            land.loops.call(fill, self._task, every, max(end - chunk, 0), end)
        self.value = float(lattice.values[0, nodes**axes // 2])  # the first box is centred on x0

    def path(self) -> Array:
        """Its policy, played from the first judgments."""
        land, path = self._land, self._land.blank()
        land.loops.call(trace, self._task, self._nodes(land.model.x0[None].copy()), path)
        return path

    def _nodes(self, starts: Array) -> Nodes:
        lies, rivals = np.zeros((2, len(starts), self._land.controls))
        return Nodes(starts, lies, rivals, np.empty(len(starts)), np.empty_like(starts))


def _distances(land: DiscreteProblem) -> Array:
    """The kernel's telling ones, an even spread over its reach, and one to the far side."""
    model = land.model
    kinds = model.kind[model.by_speaker[: model.spoken[-1]]]
    radii, diameter = model.kernels.radii[kinds], np.linalg.norm(land.hull[1] - land.hull[0])
    reach = np.where(model.kernels.density[kinds] > 0, radii[:, -1], diameter)
    spread = np.outer(reach, np.arange(1, _RINGS[model.topics] + 1) / (_RINGS[model.topics] + 1))
    return np.ascontiguousarray(np.c_[radii, spread, np.full(len(kinds), diameter)])
