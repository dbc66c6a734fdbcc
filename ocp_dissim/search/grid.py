"""Dynamic programming on a grid, which covers every basin at once."""

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from .compiled.grid import Nodes, Options, Room, step_back
from .compiled.interpolation import lattice_in
from .landscape import Landscape
from .reachable import directions, reachable, speeds_of

_RINGS = {1: 12, 2: 5, 3: 4}  # of words, besides the kernel's telling ones; by the topics
_PROBE = 0.01  # of the kernel's reach
_PLAYED_POLISHES = 3


class Grid:
    """The least cost to go, at each step of `land` and on an odd number of nodes per axis.

    The nodes fill a box that grows with what can be reached. `value` is NaN if time ran out.
    """

    def __init__(self, land: Landscape, nodes: int, budget: Budget | None = None) -> None:
        self._land, speeds, axes = land, speeds_of(land), land.states
        self._lattice = lattice = lattice_in(*reachable(land, speeds), nodes)
        ways = directions(land.model.topics)
        self._options = Options(_distances(land), ways, _PROBE * land.reach, speeds)
        self._room = Room(*np.zeros((len(Room.__annotations__), axes)))
        places = np.indices((nodes,) * axes).reshape(axes, -1).T.copy()
        lies, every, self.value = (
            np.zeros((len(places), land.controls)),
            np.arange(len(places)),
            np.nan,
        )
        for k in reversed(range(land.size)):
            if budget and budget.spent:
                return
            # Each node also tries the lie of a neighbour, and of another one at the next step.
            turn = k + every
            beside = (every + nodes ** (turn // 2 % axes) * (1 - 2 * (turn % 2))) % len(every)
            starts = lattice.corners[k] + lattice.spacings[k] * places
            lattice.values[k] = self._step(k, starts, lies, lies[beside]).values
        self.value = float(lattice.values[0, len(places) // 2])  # the first box is centred on x0

    def path(self) -> Array:
        """Its policy, played from the first judgments."""
        land, rows = self._land, []
        start, lie = land.model.x0[None], np.zeros((1, land.controls))
        for k, stride in enumerate(land.steps.strides[:-1]):
            for _ in range(_PLAYED_POLISHES):
                velocity = self._step(k, start, lie, 0 * lie).velocities
            middle = start + stride / 2 * velocity
            rows.append(np.hstack([middle[:, : land.controls] + lie, middle, start]))
            start = start + stride * velocity
        return np.vstack(rows)

    def _step(self, k: int, starts: Array, lies: Array, rivals: Array) -> Nodes:
        land, nodes = self._land, Nodes(starts, lies, rivals, np.empty(len(starts)), 0 * starts)
        fixed = land.model, land.steps, land.instant, self._lattice, self._options, self._room
        land.loops.call(step_back, *fixed, k, nodes)
        return nodes


def _distances(land: Landscape) -> Array:
    """The kernel's telling ones, an even spread over its reach, and one to the far side."""
    model = land.model
    kinds = model.kind[model.by_speaker[: model.spoken[-1]]]
    radii, diameter = model.kernels.radii[kinds], np.linalg.norm(land.hull[1] - land.hull[0])
    reach = np.where(model.kernels.density[kinds] > 0, radii[:, -1], diameter)
    spread = np.outer(reach, np.arange(1, _RINGS[model.topics] + 1) / (_RINGS[model.topics] + 1))
    return np.ascontiguousarray(np.c_[radii, spread, np.full(len(kinds), diameter)])
