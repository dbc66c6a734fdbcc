"""The first two derivatives of the kernels and of λ, on arrays."""

from collections.abc import Callable
from functools import lru_cache

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..model import FormulaKernel, Game, Kernel
from ..model.formula import SYMBOLIC, Formula, components


def pulls(game: Game, z: Array) -> list[Array]:
    """K, ∂K_a/∂z_b and ∂²K_a/∂z_b∂z_c of every edge, from offsets (…, edge, d)."""
    network, d = game.network, game.n_topics
    if len(network.kernels) == 1:
        packed = _evaluate(_kernel(network.kernels[0], d), z)
    else:
        packed = np.empty((*z.shape[:-1], d + d**2 + d**3))
        for k, kernel in enumerate(network.kernels):
            mine = network.kind == k
            packed[..., mine, :] = _evaluate(_kernel(kernel, d), z[..., mine, :])
    packed *= network.weight[:, None]
    parts = np.split(packed, [d, d + d**2], axis=-1)
    return [part.reshape(z.shape + (d,) * order) for order, part in enumerate(parts)]


def information(game: Game, xbar: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian of λ, from means (…, d)."""
    d = game.n_topics
    packed = _evaluate(_information(game.information, d), xbar)
    return packed[..., 1 : d + 1], packed[..., d + 1 :].reshape(*xbar.shape, d)


def is_smooth(game: Game) -> bool:
    """Whether the formulas in use are free of abs, min, comparisons and other kinks."""
    d, kernels = game.n_topics, game.network.kernels
    functions = [_kernel(kernel, d) for kernel in kernels if isinstance(kernel, FormulaKernel)]
    functions += [_information(game.information, d)] * bool(game.zeta.any())
    return all(function(*function.sx_in()).is_smooth() for function in functions)


def is_quadratic(formula: Formula, topics: int) -> bool:
    """Whether λ is a polynomial of degree two at most."""
    function = _information(formula, topics)
    (xbar,) = function.sx_in()
    return function(xbar).is_smooth() and not ca.depends_on(function(xbar)[topics + 1 :], xbar)


@lru_cache(maxsize=256)
def _kernel(kernel: Kernel, topics: int) -> ca.Function:
    return _with_derivatives(lambda z: kernel.strength_of(z) * z, topics)


@lru_cache(maxsize=16)
def _information(formula: Formula, topics: int) -> ca.Function:
    return _with_derivatives(lambda xbar: formula(components("xbar", xbar), SYMBOLIC), topics)


def _with_derivatives(function: Callable[[ca.SX], ca.SX], topics: int) -> ca.Function:
    point = ca.SX.sym("point", topics)
    parts = [function(point)]
    for _ in range(2):
        parts.append(ca.vec(ca.jacobian(parts[-1], point).T))
    return ca.Function("derivatives", [point], [ca.densify(ca.vertcat(*parts))], {"cse": True})


def _evaluate(function: ca.Function, points: Array) -> Array:
    """Apply a function to the last axis, in batches of a few fixed sizes."""
    rows = points.reshape(-1, points.shape[-1])
    size, width = 64 if len(rows) < 4096 else 1024, function.nnz_out(0)
    padded = np.zeros((-(-len(rows) // size), size * rows.shape[1]))
    padded.ravel()[: rows.size] = rows.ravel()
    values = np.empty((len(padded), size * width))
    buffer, trigger = _batch(function, size).buffer()
    for given, result in zip(padded, values, strict=True):
        buffer.set_arg(0, given.data)
        buffer.set_res(0, result.data)
        trigger()
    return values.reshape(-1, width)[: len(rows)].reshape(*points.shape[:-1], width)


@lru_cache(maxsize=512)
def _batch(function: ca.Function, size: int) -> ca.Function:
    return function.map(size)
