"""Values on a box of nodes that moves with time, and cubics between them."""

import numpy as np

from ...base.arrays import Array
from ...base.native import (
    Matrix,
    Places,
    Record,
    Vector,
    inlined,
    inner,
    places,
)


class Lattice(Record):
    """Each axis has `nodes` nodes, and the last one runs fastest."""

    nodes: int
    corners: Matrix  # (time, axis)
    spacings: Matrix
    values: Matrix  # (time, node)
    starts: Places  # of a stencil's lines along the last axis, from its first node
    shares: Vector  # room for a place in the stencil
    lines: Vector  # and for a value per line


def lattice_in(lower: Array, upper: Array, nodes: int) -> Lattice:
    """The box has these corners, as (time, axis)."""
    times, axes = lower.shape
    stencil = np.indices((4,) * (axes - 1) + (1,)).reshape(axes, -1)
    starts = places(nodes ** np.arange(axes)[::-1] @ stencil)
    spacings, values = (upper - lower) / (nodes - 1), np.zeros((times, nodes**axes))
    return Lattice(nodes, lower, spacings, values, starts, np.empty(axes), np.empty(len(starts)))


@inner
def interpolated(lattice: Lattice, k: int, x: Array) -> float:
    nodes, shares, lines, first = lattice.nodes, lattice.shares, lattice.lines, 0
    for axis in range(len(shares)):
        place = (x[axis] - lattice.corners[k, axis]) / lattice.spacings[k, axis]
        place = min(place if place > -1 else -1.0, nodes)
        begin = min(max(int(place) - 1, 0), nodes - 4)
        shares[axis], first = place - begin - 1, first * nodes + begin
    count = len(lines)
    for line in range(count):
        lines[line] = _cubic(
            lattice.values[k], first + lattice.starts[line], shares[len(shares) - 1]
        )
    for axis in range(len(shares) - 2, -1, -1):
        count //= 4
        for line in range(count):
            lines[line] = _cubic(lines, 4 * line, shares[axis])
    return lines[0]


@inlined
def _cubic(values: Array, first: int, share: float) -> float:
    """Through four values; `share` is 0 at the second, and 1 at the third.

    The curvatures are averaged harmonically. That is as accurate where the values are smooth, and
    leaves no dip beside a cliff, which a minimiser would seek out at every step.
    """
    a, b, c, d = values[first], values[first + 1], values[first + 2], values[first + 3]
    before, after, inside = a - 2 * b + c, b - 2 * c + d, min(max(share, 0.0), 1.0)
    both = before * after
    bend = 3 * both / ((2 - inside) * after + (1 + inside) * before) if both > 0 else 0.0
    if share < 0:
        b, c, share = a, b, share + 1
    elif share > 1:
        b, c, share = c, d, share - 1
    return b + share * (c - b - (1 - share) / 2 * bend)
