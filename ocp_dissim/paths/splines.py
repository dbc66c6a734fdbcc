"""A smooth curve through samples, of as high a degree as they bear."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..base.arrays import Array
from .piecewise import Piecewise, chebyshev, subdivide, times_at

_DEGREES = (1, 3, 5, 7, 9, 11)
_NODES, _LEAST_PIECES = chebyshev(5), 48
_JUMP = 1e-6  # of the span: two times this close end one spline and begin the next


def spline(times: Array, values: Array, known: Any, *, rougher: bool = False) -> Piecewise:
    """`rougher` asks for the next degree down, whose difference estimates the error.

    The first and the last value may not be `known`, and are then extrapolated.
    """
    span, ends = times[-1] - times[0], np.flatnonzero(np.diff(times) <= _JUMP * times[-1]) + 1
    breaks, samples = [times[:1]], []
    for rows in np.split(np.arange(len(times)), ends):
        if known[rows].any() and times[rows[-1]] > breaks[-1][-1]:
            own = np.append(breaks[-1][-1], times[rows[1:] if len(rows) > 1 else rows])
            own = subdivide(own, np.ceil(np.diff(own) / span * _LEAST_PIECES))
            rows = rows[known[rows]]
            samples.append(_through(times[rows], values[rows], times_at(own, _NODES), rougher))
            breaks.append(own[1:])
    return Piecewise.fit(np.concatenate(breaks), _NODES, np.concatenate(samples)).until(times[-1])


def _through(times: Array, values: Array, at: Array, rougher: bool) -> Array:
    """Each agent gets the degree that changes her curve least. Past that, noise or a kink rings."""
    from scipy.interpolate import make_interp_spline

    if len(times) == 1:
        return np.broadcast_to(values[0], (*at.shape, *values.shape[1:]))
    degrees = sorted({min(degree, len(times) - 1) for degree in _DEGREES})
    curves = [make_interp_spline(times, values, degree)(at) for degree in degrees]
    changes = [np.abs(finer - coarser).max(axis=(0, 1, 3)) for coarser, finer in pairwise(curves)]
    chosen = np.argmin(changes, axis=0) + (not rougher) if changes else [0] * values.shape[1]
    return np.stack([curves[k][:, :, agent] for agent, k in enumerate(chosen)], axis=2)
