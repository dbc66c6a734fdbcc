"""Piecewise polynomials of time, which may jump at the `breaks` where their pieces meet."""

from dataclasses import dataclass
from functools import cache
from math import comb
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices

# A step in a control larger than this, in `Game.length`s, is a jump and not a mesh error.
JUMP = 0.02
LEAST_JUMP = 1e-3  # so is a step of this size, if it crosses a ridge of the Hamiltonian
_INSIDE = 1e-10  # the share of an interval by which `times_inside` moves its ends
_SLIVER = 0.3  # a break this share of an interval from a knot gives way to it


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Polynomial pieces in Bernstein form, continuous from the right.

    `coefficients` has shape (pieces, degree + 1, …). A piece lies in the convex hull of its
    coefficients, so a control is admissible at all times as soon as its coefficients are.
    """

    breaks: Array
    coefficients: Array

    @classmethod
    def fit(cls, breaks: Array, fractions: Any, values: Array, degree: int = -1) -> "Piecewise":
        """Interpolate values (pieces, fractions, …), or fit a lower degree by least squares."""
        degree = len(fractions) - 1 if degree < 0 else degree
        inverse = _fitter(degree, tuple(fractions))
        # Fitting the differences keeps a constant exactly constant.
        first = values[:, :1]
        return cls(breaks, first + _combine(inverse, values - first))

    @classmethod
    def polygon(cls, times: Array, values: Array, *, step: bool = False) -> "Piecewise":
        """Join samples by lines, or hold each until the next. A time given twice is a jump."""
        keep = np.diff(times) > 0
        ends = [values[:-1][keep]] if step else [values[:-1][keep], values[1:][keep]]
        return cls(np.append(times[:-1][keep], times[-1]), np.stack(ends, axis=1))

    @classmethod
    def held(cls, value: Array, horizon: float) -> "Piecewise":
        return cls(np.array([0, horizon]), value[None, None])

    @classmethod
    def joined(cls, parts: list["Piecewise"]) -> "Piecewise":
        """Concatenate paths that have one degree, and each start at 0."""
        starts = np.cumsum([0, *[part.breaks[-1] for part in parts[:-1]]])
        later = [start + part.breaks[1:] for start, part in zip(starts, parts, strict=True)]
        breaks = np.concatenate([[0], *later])
        keep = np.diff(breaks) > 1e-13 * breaks[-1]  # a sliver may vanish in the rounding
        coefficients = np.concatenate([part.coefficients for part in parts])[keep]
        return cls(np.append(0, breaks[1:][keep]), coefficients)

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def pieces(self) -> int:
        return len(self.breaks) - 1

    @property
    def first(self) -> Array:
        return self.coefficients[0, 0]

    @property
    def last(self) -> Array:
        return self.coefficients[-1, -1]

    def __call__(self, t: Any) -> Array:
        t = np.asarray(t, dtype=float)
        return self._evaluate(t, self._locate(t))

    def basis(self, t: float) -> tuple[int, Array]:
        """The piece in which t lies, and the weights of its coefficients there."""
        piece = int(self._locate(np.asarray(t)))
        begin, end = self.breaks[piece : piece + 2]
        return piece, bernstein(self.degree, (t - begin) / (end - begin))

    def sample(self, breaks: Array, fractions: Any) -> Array:
        """Values (intervals, fractions, …) on another partition; one-sided at its breaks."""
        fractions = np.asarray(fractions, dtype=float)
        if breaks is self.breaks:
            return _combine(bernstein(self.degree, fractions), self.coefficients)
        inside = times_at(breaks, np.clip(fractions, 1e-6, 1 - 1e-6))
        return self._evaluate(times_at(breaks, fractions), self._locate(inside))

    def on(self, breaks: Array, degree: int) -> "Piecewise":
        """The closest function on another partition; exact if that only adds breaks and degree."""
        if breaks is self.breaks and degree == self.degree:
            return Piecewise(breaks, self.coefficients.copy())
        nodes = gauss(max(degree, self.degree) + 1)[0]
        return Piecewise.fit(breaks, nodes, self.sample(breaks, nodes), degree)

    def jumps(self) -> Array:
        """Right limit minus left limit at each inner break."""
        return self.coefficients[1:, 0] - self.coefficients[:-1, -1]

    def jump_sizes(self) -> Array:
        """For a profile, the largest step of any agent on any topic at each inner break."""
        return np.abs(self.jumps()).max(axis=(1, 2))

    def continuous(self) -> "Piecewise":
        """With both sides of each jump moved to their mean. The degree must be 1 or more."""
        coefficients = self.coefficients.copy()
        coefficients[:-1, -1] = coefficients[1:, 0] = coefficients[1:, 0] - self.jumps() / 2
        return Piecewise(self.breaks, coefficients)

    def derivative(self) -> "Piecewise":
        if self.degree == 0:
            return Piecewise(self.breaks, np.zeros_like(self.coefficients))
        slopes = np.diff(self.coefficients, axis=1).T * (self.degree / np.diff(self.breaks))
        return Piecewise(self.breaks, slopes.T)

    def stretched(self, horizon: float) -> "Piecewise":
        """The same path, run over [0, horizon]."""
        return Piecewise(self.breaks / self.breaks[-1] * horizon, self.coefficients)

    def until(self, horizon: float) -> "Piecewise":
        """This path cut off at `horizon`, or held at its last value until then."""
        if horizon == self.breaks[-1]:
            return self
        if horizon <= self.breaks[-1] * (1 + 1e-9):
            return self.between(0, horizon)
        held = np.repeat(self.coefficients[-1:, -1:], self.degree + 1, axis=1)
        return Piecewise(np.append(self.breaks, horizon), np.concatenate([self.coefficients, held]))

    def between(self, begin: float, end: float) -> "Piecewise":
        """The part from `begin` to `end`, with its clock set back to 0."""
        margin = 1e-9 * (end - begin)
        inner = self.breaks[1:-1]
        inner = inner[(inner > begin + margin) & (inner < end - margin)]
        part = self.on(np.concatenate([[begin], inner, [end]]), self.degree)
        return Piecewise(part.breaks - begin, part.coefficients)

    def of(self, agents: Any) -> "Piecewise":
        """These agents' part of a profile."""
        return Piecewise(self.breaks, self.coefficients[:, :, agents])

    def spliced(self, agents: Any, other: "Piecewise") -> "Piecewise":
        """This profile with the given agents' controls replaced by all of `other`'s."""
        breaks, degree = merge(self.breaks, other.breaks), max(self.degree, other.degree)
        coefficients = self.on(breaks, degree).coefficients
        coefficients[:, :, agents] = other.on(breaks, degree).coefficients
        return Piecewise(breaks, coefficients)

    def outline(self, tol: float, least: int = 200) -> tuple[Array, Array]:
        """Times and values whose polygon is within about `tol`. A jump gives a time twice."""
        axes = tuple(range(1, self.coefficients.ndim))
        curvature = np.abs(np.diff(self.coefficients, 2, axis=1)).max(axis=axes, initial=0)
        needed = np.sqrt(curvature * self.degree * (self.degree - 1) / (8 * tol))
        share = least * np.diff(self.breaks) / (self.breaks[-1] - self.breaks[0])
        times = subdivide(self.breaks, np.ceil(np.maximum(needed, share)))
        jumps = np.flatnonzero(np.abs(self.jumps()).max(axis=axes[:-1], initial=0) > 10 * tol)
        places = np.searchsorted(times, self.breaks[jumps + 1])
        values = np.insert(self(times), places, self.coefficients[jumps, -1], axis=0)
        return np.insert(times, places, self.breaks[jumps + 1]), values

    def _locate(self, t: Array) -> Indices:
        return np.searchsorted(self.breaks[1:-1], t, side="right")

    def _evaluate(self, t: Array, piece: Indices) -> Array:
        start = self.breaks[piece]
        basis = bernstein(self.degree, (t - start) / (self.breaks[piece + 1] - start))
        value_axes = (1,) * (self.coefficients.ndim - 2)
        basis = basis.reshape(*basis.shape[:-1], *value_axes, self.degree + 1)
        return sum(basis[..., k] * self.coefficients[piece, k] for k in range(self.degree + 1))  # type: ignore[return-value]


def bernstein(degree: int, s: Any) -> Array:
    """The Bernstein polynomials at fractions s of an interval, along a new last axis."""
    binomials, powers = _binomials(degree)
    s = np.asarray(s, dtype=float)[..., None]
    return binomials * s**powers * (1 - s) ** powers[::-1]


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss–Legendre nodes and weights of [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def chebyshev(degree: int) -> Array:
    """The points of [0, 1], ends included, at which interpolation of that degree is stable."""
    return (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2


def times_at(breaks: Array, fractions: Any) -> Array:
    """The times (intervals, fractions) at the given fractions of every interval."""
    return breaks[:-1, None] + np.diff(breaks)[:, None] * np.asarray(fractions)


def times_inside(breaks: Array, fractions: Any) -> Array:
    """`times_at`, with the ends moved in a little: what jumps at a break is seen from within."""
    return times_at(breaks, np.clip(fractions, _INSIDE, 1 - _INSIDE))


def including(breaks: Array, knots: Array) -> Array:
    """Add the knots to the breaks, and drop the inner breaks that would leave slivers."""
    if not len(knots):
        return breaks
    widths, inner = np.diff(breaks), breaks[1:-1]
    distances = np.abs(inner[:, None] - knots).min(axis=1)
    near = distances < _SLIVER * np.minimum(widths[1:], widths[:-1])
    return merge(breaks[[0, -1]], inner[~near], knots)


def subdivide(breaks: Array, parts: Any) -> Array:
    """Split each interval into equal parts: one count for all, or one each."""
    parts = np.broadcast_to(parts, len(breaks) - 1).astype(int)
    ends = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(ends[-1] + 1), ends, breaks)


def worst_first(parts: Array, excess: Array, most: int) -> Array:
    """Limit `subdivide`'s `parts` to `most` in all, keeping those with the largest `excess`."""
    order, kept = np.argsort(-excess, kind="stable"), parts.copy()
    kept[order[np.cumsum(parts[order] - 1) > most - len(parts)]] = 1
    return kept


def merge(*all_breaks: Array) -> Array:
    """The union of partitions of one span, without slivers left by rounding."""
    union = np.unique(np.concatenate(all_breaks))
    merged = union[np.append(True, np.diff(union) > 1e-13 * (union[-1] - union[0]))]
    merged[-1] = union[-1]
    return merged


def _combine(matrix: Array, per_piece: Array) -> Array:
    """Apply a matrix along axis 1."""
    flat = matrix @ per_piece.reshape(*per_piece.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *per_piece.shape[2:])


@cache
def _binomials(degree: int) -> tuple[Array, Indices]:
    return np.array([comb(degree, k) for k in range(degree + 1)], float), np.arange(degree + 1)


@cache
def _fitter(degree: int, fractions: tuple[float, ...]) -> Array:
    return np.linalg.pinv(bernstein(degree, fractions))
