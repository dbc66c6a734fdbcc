"""A box that grows so as to hold every state that can be reached."""

from ...base.arrays import Array
from ...base.native import Cube, Matrix, Vector, entry, inner
from .instant import Instant, set_velocity
from .model import Model
from .rollout import Steps

THINNEST = 2e-3  # a box's least half-width
_FACE_POINTS = 17  # per axis


@entry
def grow(
    model: Model, steps: Steps, at: Instant, speeds: Vector, hull: Matrix, rates: Cube, boxes: Cube
) -> None:
    """Fill in `boxes` (break, side, state) from the first. The movers' edges must weigh 0.

    Each side moves out as fast as the others' voices and the movers, at `speeds`, can push.
    `rates` is room for two boxes.
    """
    m, n, d, middle = len(model.goal), len(model.x0), model.topics, rates[1]
    for k in range(len(steps.widths)):
        for i in range(steps.given.shape[1]):
            at.voices[m + i] = steps.given[k, i]
        for stage in range(2):  # the midpoint rule
            _set_rates(model, at, speeds, middle if stage else boxes[k], rates[0])
            target, stride = boxes[k + 1] if stage else middle, steps.strides[k] * (1 + stage) / 2
            for side in range(2):
                for i in range(n):
                    moved = boxes[k, side, i] + stride * (2 * side - 1) * rates[0, side, i]
                    target[side, i] = min(max(moved, hull[0, i % d]), hull[1, i % d])
        for i in range(n):
            lacking = max(THINNEST - (boxes[k + 1, 1, i] - boxes[k + 1, 0, i]) / 2, 0.0)
            boxes[k + 1, 0, i] -= lacking
            boxes[k + 1, 1, i] += lacking


@inner
def _set_rates(model: Model, at: Instant, speeds: Array, box: Array, rates: Array) -> None:
    """Outwards: the greatest over points of each face, which all agents visit together."""
    n, d = len(model.x0), model.topics
    for side in range(2):
        for topic in range(d):
            for point in range(_FACE_POINTS ** (d - 1)):
                left = point
                for t in range(d):
                    share = 1.0 * side
                    if t != topic:
                        share, left = left % _FACE_POINTS / (_FACE_POINTS - 1), left // _FACE_POINTS
                    for i in range(t, n, d):
                        at.x[i] = box[0, i] + share * (box[1, i] - box[0, i])
                set_velocity(model, at)
                for i in range(topic, n, d):
                    rate = speeds[i] + (2 * side - 1) * at.velocity[i]
                    rates[side, i] = max(rate, rates[side, i]) if point else rate
