"""Profiles that are known only through their values: as samples, or as a function of time."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..model import Game
from .piecewise import Piecewise, bernstein, chebyshev, subdivide, times_at

INTERPOLATIONS = ("linear", "step", "spline")
TIME_SLACK = 1e-5  # of the horizon; it allows for times printed with six digits
CALLABLE_PROBES = 4000  # evenly spread; a pulse that falls between two may be missed
_DEGREE = 5  # of the pieces that stand for a callable or a spline
_NODES = chebyshev(_DEGREE)


class _Tuning:
    probes = (0.2, 0.5, 0.8)  # the fractions of a piece at which its fit to a callable is tested
    noise_runs = 50  # runs of calls from which a callable's rounding noise is estimated
    noise_step = 2e-5  # the time between the calls of a run, as a share of the horizon
    most_noise = 1e-3  # in `Game.length`s; more than this is the function's own roughness
    spline_degrees = (1, 3, 5, 7, 9, 11)  # each agent's spline gets one of these
    least_pieces = 48  # that stand for a spline over the horizon
    jump_gap = 1e-6  # samples closer than this share of the horizon mark a jump


class Samples(NamedTuple):
    """Values (time, agent, topic) from 0 to T. The first and the last are NaN if not given.

    `notes` say what the reader assumed. `states` are the input's own times and x, if it has them,
    and `window` is its τ, if it claims to answer the windowed question.
    """

    times: Array
    values: Array
    interpolation: str
    notes: tuple[str, ...] = ()
    states: tuple[Array, Array] | None = None
    window: float | None = None

    @property
    def known(self) -> Any:
        """Which rows were given."""
        return np.isfinite(self.values).all(axis=(1, 2))

    def profile(self, game: Game, *, rougher: bool = False) -> Piecewise:
        """Interpolate. To estimate the error, `rougher` halves the samples or lowers the degree."""
        times, values = self.times, self.values
        if self.interpolation == "spline":
            curve = _spline(times, values, self.known, rougher)
            return Piecewise(curve.breaks, self._limit_violation(curve.coefficients, game))
        values = values.copy()
        for end, near, far in ((0, 1, 2), (-1, -2, -3)):  # extrapolate to a missing end
            if np.isnan(values[end]).any():
                values[end] = values[near]
                if self.interpolation == "linear" and len(times) > 2 and times[near] != times[far]:
                    reach = (times[end] - times[near]) / (times[near] - times[far])
                    rise = reach * np.nan_to_num(values[near] - values[far])
                    values[end] = self._limit_violation(values[near] + rise, game)
        if rougher:
            twice, even = np.diff(times) == 0, np.arange(len(times)) % 2 == 0
            keep = even | np.append(twice, True) | np.append(True, twice)
            times, values = times[keep], values[keep]
        return Piecewise.polygon(times, values, step=self.interpolation == "step")

    def _limit_violation(self, estimates: Array, game: Game) -> Array:
        """Bring each agent's estimates as near to her action set as her own samples are."""
        given = self.values[self.known]
        allowed = np.linalg.norm(given - game.project(given), axis=-1, keepdims=True).max(axis=0)
        nearest = game.project(estimates)
        excess = estimates - nearest
        distance = np.linalg.norm(excess, axis=-1, keepdims=True)
        return nearest + excess * np.minimum(1, allowed / (distance + 1e-300))


def _spline(times: Array, values: Array, known: Any, rougher: bool) -> Piecewise:
    """Pass one spline through each stretch between jumps. It extrapolates to rows not `known`."""
    jumps = np.flatnonzero(np.diff(times) <= _Tuning.jump_gap * times[-1]) + 1
    breaks, samples = [times[:1]], []
    for rows in np.split(np.arange(len(times)), jumps):
        if known[rows].any() and times[rows[-1]] > breaks[-1][-1]:
            own = np.append(breaks[-1][-1], times[rows[1:] if len(rows) > 1 else rows])
            own = subdivide(own, np.ceil(np.diff(own) / np.ptp(times) * _Tuning.least_pieces))
            given, nodes = rows[known[rows]], times_at(own, _NODES)
            samples.append(_spline_values(times[given], values[given], nodes, rougher))
            breaks.append(own[1:])
    return Piecewise.fit(np.concatenate(breaks), _NODES, np.concatenate(samples)).until(times[-1])


def _spline_values(times: Array, values: Array, at: Array, rougher: bool) -> Array:
    """Each agent gets the degree that changes her curve least. A higher one would oscillate."""
    from scipy.interpolate import make_interp_spline

    if len(times) == 1:
        return np.broadcast_to(values[0], (*at.shape, *values.shape[1:]))
    degrees = sorted({min(degree, len(times) - 1) for degree in _Tuning.spline_degrees})
    curves = [make_interp_spline(times, values, degree)(at) for degree in degrees]
    changes = [np.abs(finer - coarser).max(axis=(0, 1, 3)) for coarser, finer in pairwise(curves)]
    chosen = np.argmin(changes, axis=0) + (not rougher) if changes else [0] * values.shape[1]
    return np.stack([curves[k][:, :, agent] for agent, k in enumerate(chosen)], axis=2)


def fit_function(function: Callable[[float], Array], horizon: float, length: float) -> Piecewise:
    """Fit a callable piece by piece. Shrinking a piece until it fits finds every jump."""
    marks = (np.arange(CALLABLE_PROBES) + 0.5) * horizon / CALLABLE_PROBES
    seen = np.array([function(float(t)) for t in marks])
    allowed = max(1e-9 * length, 20 * noise_of(function, horizon, length))

    def fitted(begin: float, end: float) -> Array | None:
        ends = np.array([begin, end])
        times = times_at(ends, np.clip([*_NODES, *_Tuning.probes], 1e-12, 1 - 1e-12))[0]
        times = np.clip(times, np.nextafter(begin, end), np.nextafter(end, begin))
        values = np.array([function(float(t)) for t in times])
        piece = Piecewise.fit(ends, _NODES, values[None, : len(_NODES)]).coefficients[0]
        inside = (marks > times[0]) & (marks < times[_DEGREE])
        fractions = np.append(_Tuning.probes, (marks[inside] - begin) / (end - begin))
        wanted = np.concatenate([values[len(_NODES) :], seen[inside]])
        miss = np.tensordot(bernstein(_DEGREE, fractions), piece, 1) - wanted
        return piece if np.abs(miss).max() <= allowed else None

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
                if trial is None:
                    bad = middle
                else:
                    good, piece = middle, trial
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


def noise_of(function: Callable[[float], Array], horizon: float, length: float) -> float:
    """The size of a callable's rounding errors, as when it computes in float32.

    Differences of high order cancel what is smooth, and leave the noise. The runs with the most
    are passed over, since they may hold a jump.
    """
    count = _Tuning.noise_runs
    runs = (np.arange(count)[:, None] + 0.382) / count + _Tuning.noise_step * np.arange(12)
    values = np.array([[function(t) for t in run] for run in (horizon * runs).tolist()])
    # A sixth difference magnifies independent errors about 30 times.
    rough = np.abs(np.diff(values, 6, axis=1)).reshape(count, -1).max(axis=1) / 30
    noise = float(np.quantile(rough, 0.9))
    return noise if noise < _Tuning.most_noise * length else 0.0
