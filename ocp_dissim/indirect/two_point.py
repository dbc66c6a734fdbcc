"""The linearised boundary-value problem, by a Riccati sweep.

The sweep runs in closed loop, so it survives dynamics along which shooting would overflow.
"""

import numpy as np

from ..base.arrays import Array, Indices
from .canonical import Canonical
from .equations import Path
from .lobatto import condensed
from .switches import Switches

_CHUNK = 200_000  # entries of Jacobians, per node, that are held at a time


class TwoPoint:
    """Newton's next y along `path`, with x(0) given and φ(T) set by the terminal cost.

    Further columns give its response to a delay of each switch, which acts as a jump in y.
    """

    def __init__(self, system: Canonical, path: Path, switches: Switches, damping: float) -> None:
        at, state_jumps = switches.at, switches.state_jumps(system)
        n, size, count = system.states, system.size, len(path.x)
        self._y, parts = system.values(path), []
        for part in chunks(system, count):
            linear = system.linearised(path.at(part, slice(None)), damping)
            source = linear.slopes[..., None] - linear.jacobian @ self._y[part, ..., None]
            matrices = condensed(
                path.grid.widths[part], linear.jacobian[:, :, None], source[:, :, None]
            )
            parts.append((*(each[:, 0] for each in matrices), linear.step, linear.gains))
        self._carried, self._later, self._step, self.gains = map(
            np.concatenate, zip(*parts, strict=True)
        )
        transfer, offsets = self._carried[:, -size:], np.zeros((count, size, 1 + len(at)))
        offsets[..., :1] = self._later[:, -size:]
        offsets[at - 1, :, 1 + np.arange(len(at))] = state_jumps
        more = ((0, 0), (0, len(at)))
        laws = swept_back(transfer, offsets, np.pad(system.last_law(path), more))
        self._starts = followed(transfer, offsets, laws, np.pad(system.game.x0.reshape(n, 1), more))
        # The change in y just before each switch, by column.
        self.before = transfer[at - 1] @ self._starts[at - 1]
        self.before[..., 0] += offsets[at - 1, :, 0] - self._y[at - 1, -1]

    def changes(self, delays: Array | None = None) -> tuple[Array, Array]:
        """In y and in ω at every node, if the switches are put off by so much."""
        first = self._starts[..., :1]
        if delays is not None:
            first = first + self._starts[..., 1:] @ delays[:, None]
        y = np.concatenate([first, self._carried @ first + self._later], axis=1)
        change = y.reshape(self._y.shape) - self._y
        return change, self._step + (self.gains @ change[..., None, :, None])[..., 0]


def chunks(system: Canonical, count: int) -> list[Indices]:
    """The intervals, in parts whose Jacobians are small enough to hold."""
    return np.array_split(np.arange(count), min(count, 1 + count * system.size**2 // _CHUNK))


def swept_back(transfer: Array, offsets: Array, last: Array) -> Array:
    """The laws φ = law @ (x, columns) at each break, if y goes to `transfer @ y + offsets`."""
    (count, size, _), laws = transfer.shape, np.zeros((len(transfer) + 1, *last.shape))
    laws[-1], n, both = last, size - len(last), np.concatenate([transfer, offsets], axis=2)
    rest = np.r_[:n, size : both.shape[2]]
    for k in reversed(range(count)):
        miss = laws[k + 1, :, :n] @ both[k, :n] - both[k, n:]
        miss[:, size:] += laws[k + 1, :, n:]
        laws[k] = np.linalg.solve(-miss[:, n:size], miss[:, rest])
    return laws


def followed(transfer: Array, offsets: Array, laws: Array, x: Array) -> Array:
    """y at the start of each interval, by column, from the first `x`."""
    starts, n = np.empty_like(offsets), len(x)
    for k in range(len(transfer)):
        starts[k, :n], starts[k, n:] = x, laws[k, :, :n] @ x + laws[k, :, n:]
        x = transfer[k, :n] @ starts[k] + offsets[k, :n]
    return starts
