"""`verify`: work out what a profile in any form claims to be."""

from dataclasses import replace
from os import PathLike
from typing import Any

from .. import files
from ..base.arrays import positive
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Game, Pareto
from ..paths import Settings
from ..paths.sampling import CALLABLE_PROBES
from ..paths.settings import EPSILON_TOL
from ..verification import check_claim
from ..verification.sampling import unrounded
from .problem import Problem, game_of, posed
from .profiles import FROZEN_RULE, as_profile, is_policy, opened, order_in
from .report import Report, report_of
from .solution import Solution
from .trajectory import Trajectory

_CALLABLE = f"a pulse shorter than T/{CALLABLE_PROBES} in a function of time may go unseen"
_PERHAPS_PARETO = "taken as a Nash profile; if it is a Pareto optimum, give its theta"


def verify(
    profile: Any,
    problem: Any = None,
    *,
    concept: str | None = None,
    theta: Any = None,
    window: float | None = None,
    whole_horizon: bool = False,
    interpolation: str = "linear",
    tol: float = EPSILON_TOL,
    seed: int = 0,
    effort: str = "normal",
    progress: Progress | bool | None = None,
) -> Report:
    """Check whether a profile is a Nash equilibrium or a Pareto optimum.

    Only the profile is taken from a solution. Its states, costs and costates are computed anew.

    Parameters
    ----------
    profile
        A `Solution`; the path of a NetCDF result or of a CSV profile; or any form that `simulate`
        takes. As there, the problem may also come first: ``verify(problem, omega)``.
    problem
        The game, unless the profile brings its own.
    concept, theta, window
        What the profile claims to be. By default a solution's own settings; otherwise Pareto if
        there are weights, and Nash if there are none, on the whole horizon.
    whole_horizon
        Measure a windowed profile's ε in the full game.
    interpolation
        "linear", "step" or "spline", between samples.
    tol
        The largest ε that does not refute the profile.
    effort
        "normal"; "thorough", for about ten times the search and grids of up to three numbers; or
        "local", for no distant start and no grid.
    """
    if isinstance(profile, Problem):
        profile, problem = problem, profile
    tol = positive("tol", tol)
    if whole_horizon and window is not None:
        raise ProblemError("window and whole_horizon ask different questions; give one of them")
    path, profile = profile if isinstance(profile, str | PathLike) else None, opened(profile)
    if problem is None:
        problem = own_problem(profile)
    game = _game_claimed(profile, problem, concept, theta)
    if profile is None and window != 0:
        game.require_tractable()  # before truthful play is integrated
    omega, samples = as_profile(game, profile, interpolation)
    stated_window = profile.settings.window if isinstance(profile, Solution) else None
    if samples is not None:
        stated_window = samples.window
        if projected := unrounded(samples, game):
            omega, samples = projected.profile(game), projected
    if window is None and not whole_horizon:
        window = stated_window
    claim, states = Settings(game.concept.name, window=window, seed=seed, effort=effort), None
    if theta is None and _solves(profile, problem, claim):
        claim = replace(claim, cap=profile.settings.cap)
        states = profile._record.window_states if window == stated_window else None
    if claim.window != 0:
        game.require_tractable()
    source = (path and files.file_source(path)) or files.profile_source(omega)

    with Budget(None, progress).running() as budget:
        report = check_claim(game, omega, claim, tol, budget, window_states=states, samples=samples)
    if budget.interrupted:
        raise KeyboardInterrupt
    if callable(profile):
        report = report.noting(FROZEN_RULE if is_policy(profile) else _CALLABLE)
    if samples and concept is None and not game.concept.cooperative and report.epsilon > tol:
        report = report.noting(_PERHAPS_PARETO)
    return report_of(replace(report, source=source))


def from_file(report: Report, path: Any, point: int | None) -> Report:
    """With the file as its source, for a profile that the caller has taken from there."""
    if (source := files.file_source(path)) is None:
        return report
    return report_of(replace(report._record, source=source._replace(point=point)))


def own_problem(profile: Any) -> Problem:
    if isinstance(profile, Trajectory):
        return profile.problem
    if isinstance(profile, str | PathLike):
        raise ProblemError(
            f"{profile} is no .nc result, and so does not hold its problem; give that too "
            "(--problem)"
        )
    raise ProblemError("the profile brings no problem with it; give the problem too")


def _game_claimed(profile: Any, problem: Problem, concept: str | None, theta: Any) -> Game:
    """A solution supplies the concept and the weights that the call leaves open."""
    if isinstance(profile, Solution) and theta is None:
        concept = concept or profile.settings.concept
        if concept == Pareto.name and game_of(problem).theta is None:
            own = profile.problem
            theta = own.theta
            if theta is not None:
                theta = theta[order_in(game_of(own), game_of(problem))]
    return posed(problem, concept, theta)


def _solves(profile: Any, problem: Problem, claim: Settings) -> bool:
    """Whether it is a solution of this very game, whose own records then apply."""
    return (
        isinstance(profile, Solution)
        and profile.problem == problem
        and profile.settings.concept == claim.concept
    )
