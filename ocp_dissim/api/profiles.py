"""Profiles in the forms that users give them, and `simulate`."""

import warnings
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from .. import files, paths
from ..base.arrays import Array, Indices, choice, shown
from ..base.disk import as_path
from ..base.errors import ProblemError
from ..model import Game
from ..model.roster import Lookup, numbered
from ..model.tracing import required_arguments
from ..paths import Feedback, Piecewise, integrate, truthful
from ..paths.sampling import INTERPOLATIONS, TIME_SLACK, Samples, fit_function, noise_of
from .controller import Controller
from .problem import Problem, game_of
from .solution import Solution
from .trajectory import Trajectory

FROZEN_RULE = (
    "the rule of (t, x) was played once, and what it said is held in open loop: the others do not "
    "react to a deviation, so the gain is not that against the rule itself"
)


def simulate(problem: Problem, omega: Any = None, *, interpolation: str = "linear") -> Trajectory:
    """The true judgments and all N costs under any profile, by adaptive integration.

    Parameters
    ----------
    omega
        A `Solution` or `Trajectory`; the path of a result or of a CSV profile; a callable of one
        time that returns (N, d) values; a pair ``(times, values)``, where a time given twice marks
        a jump; pandas or xarray data, which go by their times and names; an array of values at
        evenly spaced times; or one (N, d) array, held throughout. With None everyone is truthful,
        as far as her action set allows. A callable that requires ``(t, x)``, as `Solution.policy`
        does, is played in closed loop. The profile is played as given, admissible or not.
    interpolation
        "linear", "step" or "spline", between samples.
    """
    return Trajectory(resimulated(game_of(problem), omega, interpolation))


def resimulated(game: Game, omega: Any, interpolation: str) -> paths.Trajectory:
    """Play any form of profile. What was assumed in reading it is given as warnings."""
    if omega is None:
        choice("interpolation", interpolation, INTERPOLATIONS)
        return truthful(game)
    if is_policy(omega):
        return _in_closed_loop(game, omega)
    profile, samples = as_profile(game, omega, interpolation)
    for note in samples.notes if samples else ():
        warnings.warn(note, stacklevel=3)
    return integrate(game, profile)


def as_profile(
    game: Game, omega: Any, interpolation: str, *, guess: bool = False
) -> tuple[Piecewise, Samples | None]:
    """Any form that `simulate` takes, as a function on [0, T], with its samples if it has any.

    A `guess` may have another horizon: it is cut off, or held at its last value.
    """
    choice("interpolation", interpolation, INTERPOLATIONS)
    omega = opened(omega)
    if omega is None:
        return truthful(game).omega, None
    if isinstance(omega, Trajectory):
        omega = omega._trajectory.omega.of(order_in(omega._trajectory.game, game))
    if isinstance(omega, Piecewise):
        return _checked_profile(omega.until(game.horizon) if guess else omega, game), None
    if isinstance(_owner(omega), Controller):
        raise ProblemError("a Controller is no profile; call its step(x) in a loop of your own")
    if isinstance(omega, Problem):
        raise ProblemError("the profile given is a Problem; solve it, and give the solution")
    if is_policy(omega):
        return _in_closed_loop(game, omega).omega, None
    if callable(omega):
        profile = fit_function(partial(_evaluate, omega, game), game.horizon, game.length)
        if isinstance(plan := _owner(omega), Trajectory):
            profile = profile.of(order_in(plan._trajectory.game, game))
        return profile, None
    samples = files.read_samples(omega, game, interpolation, guess=guess)
    profile = samples.profile(game)
    return profile.between(0, game.horizon) if guess else profile, samples


def order_in(plan: Game, game: Game) -> Indices:
    """Where each agent of the game stands in the game for which a plan was made."""
    theirs, ours = plan.roster, game.roster
    if len(theirs) != len(ours) or theirs == ours:
        return np.arange(len(theirs))  # a plan of another size is refused for that
    for own, other in ((ours.names, theirs.names), (ours.ids, theirs.ids)):
        if own and other and (found := Lookup(other).of_all(own)):
            return np.array(found)
    labels = theirs.ids or (theirs.names if theirs.named else ())
    if found := ours.matched("the plan", labels):
        return np.argsort(found)
    # Labels 0 … N−1 out of order suggest a table that was sorted for only one of the two games.
    labelled = theirs if ours.anonymous else ours
    numbers = Lookup(numbered(len(ours), 0)).of_all(labelled.ids or labelled.names) or []
    if not (theirs.anonymous or ours.anonymous) or numbers != sorted(numbers):
        raise ProblemError(
            f"the plan is for the agents {shown(theirs.names)}, and the problem has "
            f"{shown(ours.names)}; give both the same names"
        )
    if not (theirs.anonymous and ours.countable):
        warnings.warn(
            "only one of the plan and the problem has labels for its agents, so they are matched "
            "by their order; give both the same names to be sure",
            stacklevel=2,
        )
    return np.arange(len(theirs))


def is_policy(omega: Any) -> bool:
    return callable(omega) and len(required_arguments(omega)) == 2


def _owner(function: Any) -> Any:
    """The object to which a method is bound; anything else as it is."""
    return getattr(function, "__self__", function)


def _in_closed_loop(game: Game, policy: Any) -> paths.Trajectory:
    plan = _owner(policy)
    order: Indices = np.arange(game.n_agents)
    if isinstance(plan, Solution):
        horizon = min(game.horizon, plan.problem.horizon)
        _checked_profile(plan._trajectory.omega.until(horizon), game)
        order = order_in(plan._trajectory.game, game)
    back = np.argsort(order)

    def omega(t: Any, x: Array) -> Array:
        instants = zip(np.ravel(t).tolist(), x.reshape(-1, *game.x0.shape), strict=True)
        return np.reshape(
            [_evaluate(policy, game, now, state[back])[order] for now, state in instants], x.shape
        )

    # Measure the policy's rounding noise along a drift in x, since it may not depend on the time.
    drift = 0.1 * (game.x0.mean(axis=0) - game.x0) / game.horizon
    noise = noise_of(lambda t: omega(t, game.x0 + t * drift), game.horizon, game.length)
    return integrate(game, Feedback(omega, user_defined=True, noise=noise))


def _evaluate(function: Any, game: Game, t: float, *x: Array) -> Array:
    """Call a user's function of t, or of t and x, and check what it returns."""
    try:
        value = function(t, *x)
    except (TypeError, ValueError, LookupError) as error:
        if isinstance(error, ProblemError) and isinstance(_owner(function), Solution):
            raise
        raise ProblemError(
            f"the profile failed at t = {t:g} ({error}); make it a function of t alone, or of t "
            f"and x, on all of [0, {game.horizon:g}]"
        ) from error
    return files.one_value(value, game)


def opened(profile: Any) -> Any:
    """A saved result in place of its path; anything else as it is."""
    suffix = as_path(profile).suffix.lower() if isinstance(profile, str | PathLike) else None
    if suffix == ".toml" or (
        suffix == "" and profile in files.bundled() and not as_path(profile).exists()
    ):
        raise ProblemError(
            f"{profile} is a problem, not a profile; solve it with --out result.nc, and give that"
        )
    return Solution(files.read_result(profile)) if suffix == ".nc" else profile


def _checked_profile(omega: Piecewise, game: Game) -> Piecewise:
    """Refuse a profile of another shape or horizon, and make its end exactly T."""
    horizon, end = game.horizon, omega.breaks[-1]
    if omega.first.shape != game.x0.shape:
        raise ProblemError(
            f"the profile has (agents, topics) = {omega.first.shape} and the problem has "
            f"{game.x0.shape}; check that they belong together"
        )
    if abs(end - horizon) > TIME_SLACK * horizon:
        raise ProblemError(
            f"the profile runs from t = 0 to {end:g}; it must cover [0, {horizon:g}] exactly, so "
            "change it or the horizon"
        )
    return omega if end == horizon else omega.stretched(horizon)
