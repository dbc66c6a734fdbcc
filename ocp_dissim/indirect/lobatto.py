"""Lobatto IIIA collocation of linear differential equations, on many intervals at once."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ..base.arrays import Array
from ..paths.piecewise import Piecewise, times_at, times_inside


@cache
def _tableau(nodes: int) -> tuple[Array, Array]:
    """Return the nodes in [0, 1], and the matrix that integrates from 0 to each of them."""
    inner = legendre.Legendre.basis(nodes - 1).deriv().roots().astype(float)
    fractions = np.concatenate([[0], (inner + 1) / 2, [1]])
    powers = np.arange(nodes)
    integrals = fractions[:, None] ** (powers + 1) / (powers + 1)
    return fractions, integrals @ np.linalg.inv(fractions[:, None] ** powers)


@dataclass(frozen=True, eq=False)
class Grid:
    """Intervals with their own end nodes, so that a control may jump. The order is 2 nodes − 2.

    Values on a grid have the axes (interval, node, …).
    """

    breaks: Array
    nodes: int = 4

    @property
    def fractions(self) -> Array:
        return _tableau(self.nodes)[0]

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def weights(self) -> Array:
        return self.widths[:, None] * _tableau(self.nodes)[1][-1]

    @cached_property
    def times(self) -> Array:
        return times_at(self.breaks, self.fractions)

    @cached_property
    def times_inside(self) -> Array:
        return times_inside(self.breaks, self.fractions)

    def sample(self, path: Piecewise) -> Array:
        return path.sample(self.breaks, self.fractions)

    def fit(self, values: Array) -> Piecewise:
        return Piecewise.fit(self.breaks, self.fractions, values)

    def fitted(self, values: Array) -> Array:
        """Return the coefficients of `fit`, for any number of intervals."""
        return Piecewise.fit(np.arange(len(values) + 1.0), self.fractions, values).coefficients

    def integral(self, values: Array) -> Array:
        return np.tensordot(self.weights, values, 2)

    def defects(self, values: Array, slopes: Array) -> Array:
        """Return the collocation defects; at a first node, the gap to the interval before."""
        rises = np.einsum("ij,k,kj...->ki...", _tableau(self.nodes)[1], self.widths, slopes)
        defects = values - values[:, :1] - rises
        defects[1:, 0] = values[1:, 0] - values[:-1, -1]
        return defects

    def forward(self, matrix: Array, source: Array, start: Array) -> Array:
        """Solve y' = matrix y + source from `start`.

        `matrix` is (interval, node, agent, d, d); `source` is (interval, node, agent, d, column).
        """
        return _solve(self.widths, matrix, source, start)

    def backward(self, matrix: Array, source: Array, end: Array | None) -> Array:
        """Solve −y' = matrix y + source from `end`, or else from 0 at the end of each interval."""
        return _solve(self.widths[::-1], matrix[::-1, ::-1], source[::-1, ::-1], end)[::-1, ::-1]


def condensed(widths: Array, matrix: Array, source: Array) -> tuple[Array, Array]:
    """Solve each interval alone. Its later nodes, stacked, are `carried @ first + later`."""
    count, nodes, agents, d, _ = matrix.shape
    rule = _tableau(nodes)[1][1:]
    size = (nodes - 1) * d
    h = widths[:, None, None, None, None]
    blocks = np.einsum("ij,kjnab->kniajb", rule, h * matrix).reshape(count, agents, size, -1)
    pushed = rule @ (h * source).reshape(count, nodes, source[0, 0].size)
    pushed = pushed.reshape(count, nodes - 1, *source.shape[2:]).swapaxes(1, 2)
    pushed = pushed.reshape(count, agents, size, source.shape[-1])
    first = blocks[..., :d] + np.tile(np.eye(d), (nodes - 1, 1))
    both = _solve_batch(np.eye(size) - blocks[..., d:], np.concatenate([first, pushed], axis=-1))
    return both[..., :d], both[..., d:]


def _solve(widths: Array, matrix: Array, source: Array, start: Array | None) -> Array:
    count, nodes, agents, d, _ = matrix.shape
    carried, later = condensed(widths, matrix, source)
    first = np.zeros((count, *source.shape[2:]))
    if start is not None:
        first = _recurrence(carried[..., -d:, :], later[..., -d:, :], start)
        later = later + carried @ first
    later = later.reshape(count, agents, nodes - 1, d, -1).swapaxes(1, 2)
    return np.concatenate([first[:, None], later], axis=1)


def _solve_batch(matrices: Array, columns: Array) -> Array:
    if matrices.shape[-1] != 2:
        return np.linalg.solve(matrices, columns)
    # Short windows on one topic bring millions of these, and LAPACK is slow to call.
    a, b, c, d = matrices.reshape(-1, 4).T
    inverses = np.stack([d, -b, -c, a], axis=1) / (a * d - b * c)[:, None]
    return inverses.reshape(matrices.shape) @ columns


def _recurrence(factors: Array, terms: Array, start: Array) -> Array:
    """Return y_0 … y_(n−1) of y_(k+1) = factors_k y_k + terms_k, by repeated doubling."""
    product = np.multiply if factors.shape[-1] == 1 else np.matmul
    factors = np.concatenate([np.zeros_like(factors[:1]), factors[:-1]])
    terms = np.concatenate([start[None], terms[:-1]])
    reach = 1
    while reach < len(terms):
        terms[reach:] += product(factors[reach:], terms[:-reach])
        factors[reach:] = product(factors[reach:], factors[:-reach])
        reach *= 2
    return terms
