"""Where the movers can take the judgments that they track."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from .landscape import Landscape

_SLACK, _THINNEST = 1.15, 2e-3  # of a box: on the movers' pull; and its least half-width
_FACE_POINTS = 17  # per axis


def speeds_of(land: Landscape) -> Array:
    """Per number in the state, how fast the movers can change it."""
    model, spoken = land.model, land.model.speaker < land.movers
    kinds, listeners = model.kind[spoken], model.listener[spoken]
    pulls = [_greatest_pull(land, kind) for kind in kinds]
    each = np.bincount(listeners, model.weight[spoken] * pulls, land.states // model.topics)
    return np.repeat(each, model.topics).astype(float)


def _greatest_pull(land: Landscape, kind: int) -> float:
    game, kernels = land.scope.game, land.model.kernels
    if kernels.density[kind] > 0:
        return float(kernels.pull[kind])
    # The table of a kernel that is not radial holds one axis only.
    lengths = np.linalg.norm(land.hull[1] - land.hull[0]) * np.geomspace(1e-3, 1, 200)
    z = game.length * lengths[:, None, None] * directions(game.n_topics)
    return float((lengths[:, None] * game.network.kernels[kind].strength(z)).max())


def reachable(land: Landscape, speeds: Array) -> tuple[Array, Array]:
    """At each break, the corners of a box that holds every state that can be reached.

    Each side moves out as fast as the others' voices and the movers together can push.
    """
    model, game, d = land.model, land.scope.game, land.model.topics
    heard = model.speaker >= land.movers
    edges, listener = land.scope.edges[heard], model.listener[heard]
    hears = 1.0 * (listener == np.arange(land.states // d)[:, None])
    voices = land.steps.given.reshape(land.size, -1, d)[:, model.speaker[heard] - land.movers]
    points = np.array([*product(np.linspace(0, 1, _FACE_POINTS), repeat=d)])
    # (side, topic, point, 1, topic): the points of each face of the unit cube.
    faces = np.array([[points[points[:, t] == side] for t in range(d)] for side in (0, 1)])
    faces, outward = faces[..., None, :], np.array([-1.0, 1.0])[:, None, None]
    own, hull = _SLACK * speeds.reshape(-1, d), np.array(land.hull)[:, None]

    def growth(box: Array, said: Array) -> Array:
        z = said - (box[0] + faces * (box[1] - box[0]))[..., listener, :]
        pulls = hears @ (game.network.strengths(game.length * z, edges)[..., None] * z)
        return outward * (own + (outward[..., None] * np.einsum("stpjt->spjt", pulls)).max(axis=1))

    boxes = [model.x0.reshape(-1, d) + _THINNEST * outward]
    for stride, said in zip(land.steps.strides, voices, strict=False):
        middle = np.clip(boxes[-1] + stride / 2 * growth(boxes[-1], said), *hull)
        box = np.clip(boxes[-1] + stride * growth(middle, said), *hull)
        boxes.append(box + outward * np.maximum(_THINNEST - (box[1] - box[0]) / 2, 0))
    lower, upper = np.reshape(boxes, (-1, 2, land.states)).swapaxes(0, 1)
    return lower.copy(), upper.copy()


def directions(topics: int) -> Array:
    """Along the axes and the diagonals."""
    ways = np.array([way for way in product((-1, 0, 1), repeat=topics) if any(way)])
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)
