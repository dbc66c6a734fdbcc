"""The linearised boundary-value problem, by a Riccati sweep.

The sweep runs in closed loop, so it survives dynamics along which shooting would overflow.
"""

import numpy as np

from ..base.arrays import Array
from .canonical import Canonical
from .equations import Path
from .lobatto import condensed
from .switches import Switches

_CHUNK = 200_000  # entries of Jacobians, per node, that are held at a time


class TwoPoint:
    """Newton's next y along `path`, with x(0) given and φ(T) = 0.

    Further columns give its response to a delay of each switch, which acts as a jump in y.
    """

    def __init__(self, system: Canonical, path: Path, switches: Switches, damping: float) -> None:
        at, kicks = switches.at, switches.kicks(system)
        n, size, count = system.states, system.size, len(path.x)
        self._y, parts = system.values(path), []
        for part in np.array_split(np.arange(count), min(count, 1 + count * size**2 // _CHUNK)):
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
        offsets[at - 1, :, 1 + np.arange(len(at))] = kicks
        # φ = laws @ (x, columns) at the start of each interval.
        laws = np.zeros((count + 1, size - n, n + 1 + len(at)))
        for k in reversed(range(count)):
            slope, whole = laws[k + 1, :, :n], np.hstack([transfer[k], offsets[k]])
            miss = slope @ whole[:n] - whole[n:]
            miss[:, size:] += laws[k + 1, :, n:]
            laws[k] = np.linalg.solve(-miss[:, n:size], np.hstack([miss[:, :n], miss[:, size:]]))
        self._starts, x = np.empty_like(offsets), np.zeros((n, 1 + len(at)))
        x[:, 0] = system.game.x0.ravel()
        for k in range(count):
            self._starts[k] = np.vstack([x, laws[k, :, :n] @ x + laws[k, :, n:]])
            x = transfer[k, :n] @ self._starts[k] + offsets[k, :n]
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
