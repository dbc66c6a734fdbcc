"""Profiles that are known only through their values: as samples, or as a function of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Array
from .piecewise import Piecewise, bernstein, times_at

TIME_SLACK = 1e-5  # of the horizon; it allows for times printed with six digits
_DEGREE = 5
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_PROBES = np.array([0.2, 0.5, 0.8])


class Samples(NamedTuple):
    """Values (time, agent, topic) from 0 to T, joined by lines or, with `step`, held."""

    times: Array
    values: Array
    step: bool

    @property
    def profile(self) -> Piecewise:
        return Piecewise.polygon(self.times, self.values, step=self.step)


def fit_function(function: Callable[[float], Array], horizon: float, length: float) -> Piecewise:
    """Fit a callable piece by piece. Shrinking a piece until it fits finds every jump."""

    def fitted(begin: float, end: float) -> Array | None:
        ends = np.array([begin, end])
        times = times_at(ends, np.clip([*_NODES, *_PROBES], 1e-12, 1 - 1e-12))[0]
        times = np.clip(times, np.nextafter(begin, end), np.nextafter(end, begin))
        values = np.array([function(float(t)) for t in times])
        piece = Piecewise.fit(ends, _NODES, values[None, : len(_NODES)]).coefficients[0]
        miss = np.tensordot(bernstein(_DEGREE, _PROBES), piece, 1) - values[len(_NODES) :]
        return piece if np.abs(miss).max() <= 1e-9 * length else None

    longest, shortest = horizon / 64, horizon * 1e-11
    breaks, pieces = [0.0], []
    while breaks[-1] < horizon:
        begin = breaks[-1]
        end = horizon if begin + longest > horizon - shortest else begin + longest
        piece = fitted(begin, end)
        if piece is None:  # bisect for the longest piece that fits
            good, bad = begin, end
            while bad - good > shortest:
                middle = (good + bad) / 2
                trial = fitted(begin, middle)
                good, bad, piece = (good, middle, piece) if trial is None else (middle, bad, trial)
            end = bad
        if piece is None:
            piece = np.repeat(function(begin)[None], _DEGREE + 1, axis=0)
        breaks.append(end)
        pieces.append(piece)
        limits.require_within(
            "the number of smooth pieces in the callable profile",
            len(pieces),
            limits.MESH_INTERVALS,
            "give it as (times, values) instead",
        )
    return Piecewise(np.array(breaks), np.array(pieces))
