"""Where the movers can take the judgments that they track."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from .compiled.lattice import THINNEST, grow_boxes
from .discrete_problem import DiscreteProblem

_SAFETY = 1.15  # the factor on the movers' speeds when the reachable box grows


def reachable(problem: DiscreteProblem, speeds: Array) -> tuple[Array, Array]:
    """At each break, the corners of a box that holds every state that can be reached."""
    model = problem.model
    boxes = np.empty((problem.size + 1, 2, problem.states))
    boxes[0] = model.x0 - THINNEST, model.x0 + THINNEST
    others = problem.with_model(weight=model.weight * (model.speaker >= model.movers)).model
    arguments = _SAFETY * speeds, np.array(problem.hull), np.empty((2, 2, problem.states)), boxes
    problem.loops.call(grow_boxes, others, problem.steps, problem.instant, *arguments)
    return boxes[:, 0].copy(), boxes[:, 1].copy()


def speeds_of(problem: DiscreteProblem) -> Array:
    """Per number in the state, how fast the movers can change it."""
    model = problem.model
    edges = model.speaker < model.movers
    pulls = [_max_pull(problem, kind) for kind in model.kind[edges]]
    each = np.bincount(model.listener[edges], model.weight[edges] * pulls, model.tracked)
    return np.repeat(each, model.topics).astype(float)


def _max_pull(problem: DiscreteProblem, kind: int) -> float:
    """The greatest |a(z) z| of a kernel."""
    game, kernels = problem.scope.game, problem.model.kernels
    if kernels.density[kind] > 0:
        return float(kernels.max_pull[kind])
    # The table of a kernel that is not radial holds one axis only.
    lengths = np.linalg.norm(problem.hull[1] - problem.hull[0]) * np.geomspace(1e-3, 1, 200)
    z = game.length * lengths[:, None, None] * directions(game.n_topics)
    return float((lengths[:, None] * game.network.kernels[kind].strength(z)).max())


def directions(topics: int) -> Array:
    """The unit vectors along the axes and the diagonals."""
    vectors = np.array([each for each in product((-1, 0, 1), repeat=topics) if any(each)])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
