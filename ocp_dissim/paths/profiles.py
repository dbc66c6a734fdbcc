"""Profiles in the forms that users give them, and `simulate`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, choice, numbers, shown
from ..base.errors import ProblemError
from ..model import Problem
from .piecewise import Piecewise, bernstein, times_at
from .trajectory import Trajectory, integrate, truthful

TIME_SLACK = 1e-5  # of the horizon; it allows for times printed with six digits
_DEGREE = 5
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_PROBES = np.array([0.2, 0.5, 0.8])


def simulate(problem: Problem, omega: Any = None, *, interpolation: str = "linear") -> Trajectory:
    """The true judgments and all N costs under any profile, by adaptive integration.

    Parameters
    ----------
    omega
        A `Solution` or `Trajectory`; a callable of one time that returns (N, d) values; a pair
        ``(times, values)``, where a time given twice marks a jump; an array of values at evenly
        spaced times; or one (N, d) array, held throughout. With None everyone is truthful, as
        far as her action set allows. The profile is played as given, admissible or not.
    interpolation
        "linear" or "step", between samples.
    """
    require_problem(problem)
    if omega is None:
        return truthful(problem)
    return integrate(problem, as_profile(problem, omega, interpolation))


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        given = shown(problem) if isinstance(problem, str) else f"a {type(problem).__name__}"
        raise ProblemError(
            f"the problem given is {given}, not a Problem; check the order of the arguments, or "
            "get one from load_problem or Problem"
        )


def is_step(interpolation: Any) -> bool:
    return choice("interpolation", interpolation, ("linear", "step")) == "step"


def as_profile(problem: Problem, omega: Any, interpolation: str = "linear") -> Piecewise:
    """Any form of profile that `simulate` takes, as a piecewise polynomial on [0, T]."""
    step = is_step(interpolation)
    horizon = problem.horizon
    if omega is None:
        return truthful(problem)._omega
    if isinstance(omega, Trajectory):
        omega = omega._omega
    if isinstance(omega, Piecewise):
        if omega.first.shape != problem.x0.shape:
            raise ProblemError(
                f"the profile has (agents, topics) = {omega.first.shape} and the problem has "
                f"{problem.x0.shape}; check that they belong together"
            )
        _require_span(omega.breaks, horizon)
        return omega.stretched(horizon) if omega.breaks[-1] != horizon else omega
    if callable(omega):
        try:
            omega(0.0)
        except TypeError as error:
            raise ProblemError(
                f"the profile failed at t = 0 ({error}); make it a function of t alone"
            ) from error
        return _follow(lambda t: _shaped(problem, omega(t), 0), horizon, problem._length)
    samples = as_samples(problem, omega, step)
    return Piecewise.polygon(*samples, step=step)


def as_samples(problem: Problem, omega: Any, step: bool) -> tuple[Array, Array]:
    """Times from 0 to T, and the (time, agent, topic) values there."""
    horizon = problem.horizon
    paired = isinstance(omega, tuple | list) and len(omega) == 2
    axes = [numbers("omega", part).ndim for part in omega] if paired else [0, 0]
    if axes[0] > axes[1] == 1:
        raise ProblemError("the profile has its values before its times; give (times, values)")
    if axes[1] > axes[0]:
        times, values = numbers("times", omega[0]), _shaped(problem, omega[1], 1)
    else:
        values = numbers("omega", omega)
        held = values.size == problem.x0.size
        values = _shaped(problem, values, 0)[None] if held else _shaped(problem, values, 1)
        step = step or held
        times = np.linspace(0, horizon, len(values) + step)
    if step and times.size == len(values) + 1:
        values = np.concatenate([values, values[-1:]])
    if times.shape != (len(values),):
        raise ProblemError(
            f"the profile has {times.size} times for {len(values)} values; give one time each"
        )
    if np.any(np.diff(times) < 0):
        late = times[1:][np.diff(times) < 0][0]
        raise ProblemError(f"the profile's time {late:g} comes after a later one; sort the times")
    _require_span(times, horizon)
    times = np.clip(times, 0, horizon)
    return np.select([times == times[0], times == times[-1]], [0.0, horizon], times), values


def _require_span(times: Array, horizon: float) -> None:
    if max(abs(times[0]), abs(times[-1] - horizon)) > TIME_SLACK * horizon:
        raise ProblemError(
            f"the profile runs from t = {times[0]:g} to {times[-1]:g}; it must cover "
            f"[0, {horizon:g}] exactly, so change it or the horizon"
        )


def _shaped(problem: Problem, values: Any, leading: int) -> Array:
    array = numbers("omega", values)
    shape = problem.x0.shape
    if array.ndim < leading or array.shape[leading:] not in (
        shape,
        (1, *shape),
        (problem.x0.size,),
    ):
        raise ProblemError(
            f"omega has shape {array.shape}; give {shape[0]} agents by {shape[1]} topic(s)"
            + (" at each time" if leading else "")
        )
    return array.reshape(array.shape[:leading] + shape)


def _follow(function: Callable[[float], Array], horizon: float, length: float) -> Piecewise:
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
