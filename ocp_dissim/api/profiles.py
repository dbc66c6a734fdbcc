"""Profiles in the forms that users give them, and `simulate`."""

from typing import Any

import numpy as np

from .. import paths
from ..base.arrays import Array, choice, numbers
from ..base.errors import ProblemError
from ..model import Game
from ..paths import Piecewise, integrate, truthful
from ..paths.sampling import TIME_SLACK, Samples, fit_function
from .problem import Problem, game_of
from .trajectory import Trajectory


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
    return Trajectory(as_played(game_of(problem), omega, interpolation))


def as_played(game: Game, omega: Any, interpolation: str = "linear") -> paths.Trajectory:
    if omega is None:
        return truthful(game)
    return integrate(game, as_profile(game, omega, interpolation))


def is_step(interpolation: Any) -> bool:
    return choice("interpolation", interpolation, ("linear", "step")) == "step"


def as_profile(game: Game, omega: Any, interpolation: str = "linear") -> Piecewise:
    """Any form of profile that `simulate` takes, as a piecewise polynomial on [0, T]."""
    step = is_step(interpolation)
    horizon = game.horizon
    if omega is None:
        return truthful(game).omega
    if isinstance(omega, Trajectory):
        omega = omega._played.omega
    if isinstance(omega, Piecewise):
        if omega.first.shape != game.x0.shape:
            raise ProblemError(
                f"the profile has (agents, topics) = {omega.first.shape} and the problem has "
                f"{game.x0.shape}; check that they belong together"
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
        return fit_function(lambda t: _shaped(game, omega(t), 0), horizon, game.length)
    return as_samples(game, omega, step).profile


def as_samples(game: Game, omega: Any, step: bool) -> Samples:
    """From an array, or a pair of times and values."""
    horizon = game.horizon
    paired = isinstance(omega, tuple | list) and len(omega) == 2
    axes = [numbers("omega", part).ndim for part in omega] if paired else [0, 0]
    if axes[0] > axes[1] == 1:
        raise ProblemError("the profile has its values before its times; give (times, values)")
    if axes[1] > axes[0]:
        times, values = numbers("times", omega[0]), _shaped(game, omega[1], 1)
    else:
        values = numbers("omega", omega)
        if values.size == game.x0.size:  # one value, held throughout
            return Samples(np.array([0, horizon]), np.stack([_shaped(game, values, 0)] * 2), step)
        values = _shaped(game, values, 1)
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
    times = np.select([times == times[0], times == times[-1]], [0.0, horizon], times)
    return Samples(times, values, step)


def _require_span(times: Array, horizon: float) -> None:
    if max(abs(times[0]), abs(times[-1] - horizon)) > TIME_SLACK * horizon:
        raise ProblemError(
            f"the profile runs from t = {times[0]:g} to {times[-1]:g}; it must cover "
            f"[0, {horizon:g}] exactly, so change it or the horizon"
        )


def _shaped(game: Game, values: Any, leading: int) -> Array:
    array = numbers("omega", values)
    shape = game.x0.shape
    if array.ndim < leading or array.shape[leading:] not in (
        shape,
        (1, *shape),
        (game.x0.size,),
    ):
        raise ProblemError(
            f"omega has shape {array.shape}; give {shape[0]} agents by {shape[1]} topic(s)"
            + (" at each time" if leading else "")
        )
    return array.reshape(array.shape[:leading] + shape)
