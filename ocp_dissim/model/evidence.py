"""λ and the terminal cost: formulas of the mean judgment x̄, and of the time t."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..base.buffers import evaluate
from .formula import SYMBOLIC, Formula, components

TIME = "t"
_PROBES = 2000  # even times; a pulse that falls between two may be missed
# A piece is halved until a polynomial of this degree fits to this share of λ's range.
_DEGREE, _MISFIT, _FEWEST_PROBES = 6, 0.02, 16
_BETWEEN = (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX)  # switch where their operands cross
_AT_ZERO = (ca.OP_FABS, ca.OP_SIGN, ca.OP_IF_ELSE_ZERO, ca.OP_NOT)


def values(formula: Formula, xbar: Array, t: Any) -> Array:
    """Over the last axis of x̄."""
    shape = np.broadcast_shapes(xbar.shape[:-1], np.shape(t))
    return formula({TIME: t, **components("xbar", xbar)}) + np.zeros(shape)


def expression(formula: Formula, xbar: ca.SX, t: Any) -> ca.SX:
    return ca.SX(formula({TIME: ca.SX(t), **components("xbar", xbar)}, SYMBOLIC))


@lru_cache(maxsize=16)
def function(formula: Formula, topics: int) -> ca.Function:
    xbar, t = ca.SX.sym("xbar", topics), ca.SX.sym(TIME)
    return ca.Function("evidence", [xbar, t], [expression(formula, xbar, t)])


@lru_cache(maxsize=16)
def _guards(formula: Formula, topics: int) -> ca.Function:
    """What changes sign where the formula has a kink or a jump."""
    whole = function(formula, topics)
    found, todo, seen = [], [whole(*whole.sx_in())], set()
    while todo:
        node = todo.pop()
        if node.nnz() and node.element_hash() not in seen:
            seen.add(node.element_hash())
            operands = [node.dep(k) for k in range(node.n_dep())]
            found += [operands[0] - operands[1]] if node.op() in _BETWEEN else []
            found += operands[:1] if node.op() in _AT_ZERO else []
            todo += operands
    return ca.Function("guards", whole.sx_in(), [ca.densify(ca.vertcat(ca.SX(0, 1), *found))])


def is_smooth(formula: Formula, topics: int) -> bool:
    """In x̄. It may still jump in time."""
    return not _guards(formula, topics).sparsity_jac(0, 0).nnz()


def is_quadratic(formula: Formula, topics: int) -> bool:
    """Whether it is, at each time, a polynomial in x̄ of degree two at most."""
    xbar, t = ca.SX.sym("xbar", topics), ca.SX.sym(TIME)
    hessian = ca.hessian(expression(formula, xbar, t), xbar)[0]
    return is_smooth(formula, topics) and not ca.depends_on(hessian, xbar)


def knots(formula: Formula, means: Array, begin: float, end: float) -> Array:
    """Times between which it is smooth at the first of the `means`, and slow at all of them.

    An error estimate sees only the instants that it samples, so every mesh needs these breaks.
    """
    t = np.linspace(begin, end, _PROBES)
    with np.errstate(all="ignore"):
        seen = np.nan_to_num(values(formula, means, t[:, None]), posinf=0, neginf=0)
    seen[:, 1:] -= seen[:, :1]
    allowed = _MISFIT * np.ptp(seen, axis=0) + 1e-12 * np.abs(seen).max() + 1e-300

    def halved(first: float, last: float) -> Iterator[float]:
        inside = (t > first) & (t < last)
        if np.count_nonzero(inside) >= _FEWEST_PROBES:
            basis = np.vander(np.linspace(-1, 1, np.count_nonzero(inside)), _DEGREE + 1)
            fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ seen[inside])
            if (np.abs(fit - seen[inside]) > allowed).any():
                yield (middle := (first + last) / 2)
                yield from (*halved(first, middle), *halved(middle, last))

    sharp = kinks(formula, means[0], t)
    more = [time for piece in pairwise([begin, *sharp, end]) for time in halved(*piece)]
    found, margin = np.union1d(sharp, more), 1e-9 * (end - begin)
    return found[(np.diff(found, prepend=begin) > margin) & (found < end - margin)]


def kinks(formula: Formula, xbar: Array, t: Array) -> Array:
    """The times of its kinks and jumps at this x̄, as far as the times t tell them apart."""
    guards = _guards(formula, len(xbar))

    def signs(times: Array) -> Any:
        found = evaluate(guards.map(len(times)), np.tile(xbar, len(times)), times)[0]
        return found.reshape(len(times), -1) > 0

    if not guards.nnz_out(0):
        return np.zeros(0)
    sampled = signs(t)
    at, guard = np.nonzero(sampled[1:] != sampled[:-1])
    low, high = t[at], t[at + 1]
    while len(at) and (high - low).max() > 4e-16 * np.abs(t).max():
        middle = (low + high) / 2
        early = signs(middle)[np.arange(len(at)), guard] == sampled[at, guard]
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return np.unique(high)
