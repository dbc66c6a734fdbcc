"""Where the movers can take the judgments that they track."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from .compiled.reachable import THINNEST, grow
from .discrete_problem import DiscreteProblem

_SLACK = 1.15  # on the movers' pull


def speeds_of(land: DiscreteProblem) -> Array:
    """Per number in the state, how fast the movers can change it."""
    model, spoken = land.model, land.model.speaker < land.movers
    kinds, listeners = model.kind[spoken], model.listener[spoken]
    pulls = [_greatest_pull(land, kind) for kind in kinds]
    each = np.bincount(listeners, model.weight[spoken] * pulls, land.states // model.topics)
    return np.repeat(each, model.topics).astype(float)


def _greatest_pull(land: DiscreteProblem, kind: int) -> float:
    game, kernels = land.scope.game, land.model.kernels
    if kernels.density[kind] > 0:
        return float(kernels.pull[kind])
    # The table of a kernel that is not radial holds one axis only.
    lengths = np.linalg.norm(land.hull[1] - land.hull[0]) * np.geomspace(1e-3, 1, 200)
    z = game.length * lengths[:, None, None] * directions(game.n_topics)
    return float((lengths[:, None] * game.network.kernels[kind].strength(z)).max())


def reachable(land: DiscreteProblem, speeds: Array) -> tuple[Array, Array]:
    """At each break, the corners of a box that holds every state that can be reached."""
    model, boxes = land.model, np.empty((land.size + 1, 2, land.states))
    boxes[0] = model.x0 - THINNEST, model.x0 + THINNEST
    heard = land.altered(weight=model.weight * (model.speaker >= land.movers)).model
    given = _SLACK * speeds, np.array(land.hull), np.empty((2, 2, land.states))
    land.loops.call(grow, heard, land.steps, land.instant, *given, boxes)
    return boxes[:, 0].copy(), boxes[:, 1].copy()


def directions(topics: int) -> Array:
    """Along the axes and the diagonals."""
    ways = np.array([way for way in product((-1, 0, 1), repeat=topics) if any(way)])
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)
