"""CasADi's functions on NumPy's arrays, and the derivatives of the kernels and of λ."""

from functools import lru_cache

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...model import Game, Kernel
from ...model.formula import SYMBOLIC, Formula, components


def evaluate(function: ca.Function, *arguments: Array) -> list[Array]:
    """The nonzeros of each result. Converting to and from CasADi's matrices would cost more."""
    buffer, trigger = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
    for k, values in enumerate(inputs):
        buffer.set_arg(k, values.data)
    for k, values in enumerate(outputs):
        buffer.set_res(k, values.data)
    trigger()
    return outputs


def pull_derivative(game: Game, z: Array, order: int) -> Array:
    """Of each edge's weighted K(z): (instant, edge, topic), and one more topic per order."""
    network = game.network
    result = np.empty(z.shape + z.shape[-1:] * order)
    for kind, kernel in enumerate(network.kernels):
        edges = network.kind == kind if len(network.kernels) > 1 else slice(None)
        result[:, edges] = _everywhere(kernel, z[:, edges], order)
    return result * network.weight.reshape(-1, *[1] * (order + 1))


def lambda_derivative(game: Game, xbar: Array, order: int) -> Array:
    """(instant, topic), with one more topic for the second order."""
    return _everywhere(game.information, xbar, order)[:, 0]


def _everywhere(of: Kernel | Formula, points: Array, order: int) -> Array:
    *batch, topics = points.shape
    if not points.size:
        return np.zeros((*points.shape, *[topics] * order))
    function = _derivative(of, topics, order).map(points.size // topics)
    return evaluate(function, points)[0].reshape(*batch, -1, *[topics] * order)


@lru_cache(maxsize=256)
def _derivative(of: Kernel | Formula, topics: int, order: int) -> ca.Function:
    z = ca.SX.sym("z", topics)
    value = of.strength_of(z) * z if isinstance(of, Kernel) else of(components("xbar", z), SYMBOLIC)
    for _ in range(order):
        value = ca.vec(ca.jacobian(ca.SX(value), z).T)
    return ca.Function("derivative", [z], [ca.densify(value)], {"cse": True})
