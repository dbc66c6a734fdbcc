"""λ and the terminal cost: formulas of the mean judgment x̄, and of the time t."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array
from .expression import Expression
from .formula import SYMBOLIC, Formula, components

TIME = "t"


class _Tuning:
    probes = 2000  # even times at which λ is sampled; a pulse that falls between two may be missed
    degree = 6  # a piece of time is halved until a polynomial of this degree fits λ on it
    misfit = 0.02  # to within this share of λ's range
    fewest_probes = 16  # a piece with fewer is not halved


def values(formula: Formula, xbar: Array, t: Any) -> Array:
    """The formula's values, for x̄ along the last axis."""
    shape = np.broadcast_shapes(xbar.shape[:-1], np.shape(t))
    return formula({TIME: t, **components("xbar", xbar)}) + np.zeros(shape)


def expression(formula: Formula, xbar: ca.SX, t: Any, parameters: Any = ()) -> ca.SX:
    values = dict(parameters) | {TIME: ca.SX(t), **components("xbar", xbar)}
    return ca.SX(formula(values, SYMBOLIC))


@lru_cache(maxsize=16)
def _term(formula: Formula, topics: int) -> Expression:
    xbar, t = ca.SX.sym("xbar", topics), ca.SX.sym(TIME)
    return Expression(expression(formula, xbar, t), {"xbar": xbar, TIME: t})


def time_slope(formula: Formula, xbar: Array, t: float) -> float:
    slope = _term(formula, len(xbar)).derivative(TIME)
    return slope({"xbar": xbar, TIME: np.array([t])}).item()


def knots(formula: Formula, means: Array, begin: float, end: float) -> Array:
    """The `breaks` that it needs, judged at these values of x̄. Its kinks are those at the first."""
    t = probes(begin, end)
    with np.errstate(all="ignore"):
        seen = values(formula, means, t[:, None])
    return breaks(t, seen, kinks(formula, means[0], t))


def kinks(formula: Formula, xbar: Array, t: Array) -> Array:
    """The times of its kinks and jumps at this x̄, as far as the times t tell them apart."""
    guards = _term(formula, len(xbar)).guards
    return sign_changes(lambda at: guards({"xbar": xbar, TIME: at[:, None]}, at.shape), t)


def probes(begin: float, end: float) -> Array:
    return np.linspace(begin, end, _Tuning.probes)


def breaks(t: Array, seen: Array, sharp: Array) -> Array:
    """The times `sharp`, and more until a term varies slowly between any two.

    `seen` are its values at the `probes` t, as (time, state, …). An error estimate sees only the
    instants that it samples, so every mesh needs these breaks.
    """
    begin, end = t[[0, -1]]
    seen = np.nan_to_num(seen, posinf=0, neginf=0)
    seen[:, 1:] -= seen[:, :1]
    seen = seen.reshape(len(t), -1)
    allowed = _Tuning.misfit * np.ptp(seen, axis=0) + 1e-12 * np.abs(seen).max() + 1e-300

    def halved(first: float, last: float) -> Iterator[float]:
        inside = (t > first) & (t < last)
        if np.count_nonzero(inside) >= _Tuning.fewest_probes:
            basis = np.vander(np.linspace(-1, 1, np.count_nonzero(inside)), _Tuning.degree + 1)
            fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ seen[inside])
            if (np.abs(fit - seen[inside]) > allowed).any():
                yield (middle := (first + last) / 2)
                yield from (*halved(first, middle), *halved(middle, last))

    more = [time for piece in pairwise([begin, *sharp, end]) for time in halved(*piece)]
    return apart(np.union1d(sharp, more), begin, end)


def apart(times: Array, begin: float, end: float) -> Array:
    """Those of the sorted times that lie clear of the ends, and of the one before."""
    margin = 1e-9 * (end - begin)
    return times[(np.diff(times, prepend=begin) > margin) & (times < end - margin)]


def sign_changes(guards: Callable[[Array], Array], t: Array) -> Array:
    """When any entry of `guards(times)` changes sign, by bisection between the times t."""

    def signs(times: Array) -> Any:
        return guards(times).reshape(len(times), -1) > 0

    sampled = signs(t)
    at, guard = np.nonzero(sampled[1:] != sampled[:-1])
    low, high = t[at], t[at + 1]
    while len(at) and (high - low).max() > 4e-16 * np.abs(t).max():
        middle = (low + high) / 2
        early = signs(middle)[np.arange(len(at)), guard] == sampled[at, guard]
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return np.unique(high)
