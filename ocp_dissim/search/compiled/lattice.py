"""The nodes of the grid: a box that grows to hold all reachable states, and cubics in between."""

import numpy as np

from ...base.arrays import Array
from ...base.native import Float1D, Float2D, Float3D, Int1D, Record, as_int64, entry, inlined, inner
from .layout import Instant, Steps
from .model import Model, set_velocity
from .rollout import load_context

THINNEST = 2e-3  # a box's least half-width
_FACE_POINTS = 17  # per axis of a box's face, at which the outward velocity is sampled


class Lattice(Record):
    """Values on a box that moves with time. Each axis has `nodes` nodes; the last runs fastest."""

    nodes: int
    corners: Float2D  # (time, axis)
    spacings: Float2D
    values: Float2D  # (time, node)
    starts: Int1D  # of a stencil's lines along the last axis, counted from its first node
    shares: Float1D  # a workspace for a position in the stencil
    lines: Float1D  # a workspace for one value per line


def lattice_in(lower: Array, upper: Array, nodes: int) -> Lattice:
    """The box has these corners, as (time, axis)."""
    times, axes = lower.shape
    stencil = np.indices((4,) * (axes - 1) + (1,)).reshape(axes, -1)
    starts = as_int64(nodes ** np.arange(axes)[::-1] @ stencil)
    spacings = (upper - lower) / (nodes - 1)
    values = np.zeros((times, nodes**axes))
    return Lattice(nodes, lower, spacings, values, starts, np.empty(axes), np.empty(len(starts)))


@inlined
def set_to_node(lattice: Lattice, k: int, node: int, x: Array) -> None:
    for axis in range(len(x) - 1, -1, -1):
        x[axis] = lattice.corners[k, axis] + lattice.spacings[k, axis] * (node % lattice.nodes)
        node //= lattice.nodes


@inner
def interpolated(lattice: Lattice, k: int, x: Array) -> float:
    """The value at time k and state x, by cubics along one axis after the other."""
    nodes, shares, lines = lattice.nodes, lattice.shares, lattice.lines
    first = 0
    for axis in range(len(shares)):
        position = (x[axis] - lattice.corners[k, axis]) / lattice.spacings[k, axis]
        position = min(position if position > -1 else -1.0, nodes)
        begin = min(max(int(position) - 1, 0), nodes - 4)
        shares[axis] = position - begin - 1
        first = first * nodes + begin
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
    """Interpolate four values. `share` is 0 at the second, and 1 at the third.

    The curvatures are averaged harmonically. That is as accurate where the values are smooth, and
    leaves no undershoot beside a jump, which a minimiser would seek out at every step.
    """
    a, b, c, d = values[first], values[first + 1], values[first + 2], values[first + 3]
    before, after = a - 2 * b + c, b - 2 * c + d
    inside = min(max(share, 0.0), 1.0)
    both = before * after
    curvature = 3 * both / ((2 - inside) * after + (1 + inside) * before) if both > 0 else 0.0
    if share < 0:
        b, c = a, b
        share += 1
    elif share > 1:
        b, c = c, d
        share -= 1
    return b + share * (c - b - (1 - share) / 2 * curvature)


@entry
def grow_boxes(
    model: Model,
    steps: Steps,
    at: Instant,
    speeds: Float1D,
    hull: Float2D,
    rates: Float3D,
    boxes: Float3D,
) -> None:
    """Fill in `boxes` (break, side, state) from the first. The movers' edges must weigh 0.

    Each side moves out as fast as the other agents and the movers, at `speeds`, can push it.
    `rates` is a workspace for two boxes.
    """
    n, d = len(model.x0), model.topics
    middle = rates[1]
    for k in range(len(steps.widths)):
        load_context(model, steps, at, k)
        for stage in range(2):  # the midpoint rule
            _set_outward_rates(model, at, speeds, middle if stage else boxes[k], rates[0])
            target = boxes[k + 1] if stage else middle
            stride = steps.strides[k] * (1 + stage) / 2
            for side in range(2):
                for i in range(n):
                    moved = boxes[k, side, i] + stride * (2 * side - 1) * rates[0, side, i]
                    target[side, i] = min(max(moved, hull[0, i % d]), hull[1, i % d])
        for i in range(n):
            lacking = max(THINNEST - (boxes[k + 1, 1, i] - boxes[k + 1, 0, i]) / 2, 0.0)
            boxes[k + 1, 0, i] -= lacking
            boxes[k + 1, 1, i] += lacking


@inner
def _set_outward_rates(model: Model, at: Instant, speeds: Array, box: Array, rates: Array) -> None:
    """Take the greatest rate over the points of each face, which all agents visit together."""
    n, d = len(model.x0), model.topics
    for side in range(2):
        for topic in range(d):
            for point in range(_FACE_POINTS ** (d - 1)):
                digits = point
                for t in range(d):
                    share = 1.0 * side
                    if t != topic:
                        share = digits % _FACE_POINTS / (_FACE_POINTS - 1)
                        digits //= _FACE_POINTS
                    for i in range(t, n, d):
                        at.x[i] = box[0, i] + share * (box[1, i] - box[0, i])
                set_velocity(model, at)
                for i in range(topic, n, d):
                    rate = speeds[i] + (2 * side - 1) * at.velocity[i]
                    rates[side, i] = max(rate, rates[side, i]) if point else rate
