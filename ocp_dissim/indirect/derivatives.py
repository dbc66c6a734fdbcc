"""The first two derivatives of the kernels, of λ and of the terminal cost, on arrays."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..model import Game, Kernel, evidence
from ..model.formula import Formula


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


def information(game: Game, xbar: Array, t: Any) -> tuple[Array, Array]:
    """The gradient and the Hessian of λ, from means (…, d)."""
    return _of_mean(game.information, xbar, game.start + t)


def terminal(game: Game, xbar: Array, t: float) -> tuple[Array, Array]:
    """The same of the terminal cost, if the game ends at t."""
    return _of_mean(game.terminal, xbar, game.start + t)


def _of_mean(formula: Formula, xbar: Array, t: Any) -> tuple[Array, Array]:
    d = xbar.shape[-1]
    points = np.empty((*xbar.shape[:-1], d + 1))
    points[..., :d], points[..., d] = xbar, t
    packed = _evaluate(_evidence(formula, d), points)
    return packed[..., 1 : d + 1], packed[..., d + 1 :].reshape(*xbar.shape, d)


@lru_cache(maxsize=256)
def _kernel(kernel: Kernel, topics: int) -> ca.Function:
    z = ca.SX.sym("z", topics)
    return _with_derivatives(kernel.strength_of(z) * z, z)


@lru_cache(maxsize=16)
def _evidence(formula: Formula, topics: int) -> ca.Function:
    xbar, t = ca.SX.sym("xbar", topics), ca.SX.sym("t")
    return _with_derivatives(evidence.expression(formula, xbar, t), xbar, t)


def _with_derivatives(value: ca.SX, point: ca.SX, *fixed: ca.SX) -> ca.Function:
    parts = [value]
    for _ in range(2):
        parts.append(ca.vec(ca.jacobian(parts[-1], point).T))
    inputs, outputs = [ca.vertcat(point, *fixed)], [ca.densify(ca.vertcat(*parts))]
    return ca.Function("derivatives", inputs, outputs, {"cse": True})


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
