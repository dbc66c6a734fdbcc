"""The derivatives of the kernels, of λ and of the terminal cost, at many points."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...base.buffers import evaluate
from ...model import Game, Kernel, evidence
from ...model.formula import Formula


def pull_derivative(game: Game, z: Array, order: int) -> Array:
    """Of each edge's weighted K(z): (instant, edge, topic), and one more topic per order."""
    network = game.network
    result = np.empty(z.shape + z.shape[-1:] * order)
    for kind, kernel in enumerate(network.kernels):
        edges = network.kind == kind if len(network.kernels) > 1 else slice(None)
        result[:, edges] = _everywhere(kernel, z[:, edges], order)
    return result * network.weight.reshape(-1, *[1] * (order + 1))


def lambda_derivative(game: Game, xbar: Array, t: Array, order: int) -> Array:
    """(instant, topic), with one more topic for the second order."""
    return _everywhere(game.information, xbar, order, game.start + t)[:, 0]


def terminal_derivative(game: Game, xbar: Array, order: int) -> Array:
    return _everywhere(game.terminal, xbar[None], order, game.start + game.horizon)[0, 0]


def _everywhere(of: Kernel | Formula, points: Array, order: int, *t: Any) -> Array:
    *batch, topics = points.shape
    if not points.size:
        return np.zeros((*points.shape, *[topics] * order))
    function = _mapped(of, topics, order, points.size // topics)
    return evaluate(function, points, *t)[0].reshape(*batch, -1, *[topics] * order)


@lru_cache(maxsize=16)
def _mapped(of: Kernel | Formula, topics: int, order: int, count: int) -> ca.Function:
    return _derivative(of, topics, order).map(count)


@lru_cache(maxsize=256)
def _derivative(of: Kernel | Formula, topics: int, order: int) -> ca.Function:
    z, t = ca.SX.sym("z", topics), [] if isinstance(of, Kernel) else [ca.SX.sym("t")]
    value = of.strength_of(z) * z if isinstance(of, Kernel) else evidence.expression(of, z, *t)
    for _ in range(order):
        value = ca.vec(ca.jacobian(ca.SX(value), z).T)
    return ca.Function("derivative", [z, *t], [ca.densify(value)], {"cse": True})
