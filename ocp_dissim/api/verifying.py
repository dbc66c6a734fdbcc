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
from ..paths.settings import EPSILON_TOL
from ..verification import check_claim
from .loading import load_profile
from .problem import Problem, game_of, posed
from .profiles import as_profile, as_samples, is_step
from .report import Report
from .solution import Solution
from .trajectory import Trajectory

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
    progress: Progress | None = None,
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
        "linear" or "step", between samples.
    tol
        The largest ε that does not refute the profile.
    effort
        "normal"; "thorough", for about ten times the search and grids of up to three numbers; or
        "local", for no distant start and no grid.
    """
    if isinstance(profile, Problem):
        profile, problem = problem, profile
    step, tol = is_step(interpolation), positive("tol", tol)
    if whole_horizon and window is not None:
        raise ProblemError("window and whole_horizon ask different questions; give one of them")
    path = profile if isinstance(profile, str | PathLike) else None
    profile, problem, stated_window = _opened(profile, problem)
    if window is None and not whole_horizon:
        window = stated_window
    game = _game_claimed(profile, problem, concept, theta)
    claim, states = Settings(game.concept.name, window=window, seed=seed, effort=effort), None
    if theta is None and _solves(profile, problem, claim):
        claim = replace(claim, cap=profile.settings.cap)
        states = profile._record.window_states if window == stated_window else None
    if claim.window != 0:
        game.require_tractable()
    sampled = not (profile is None or isinstance(profile, Trajectory) or callable(profile))
    samples = as_samples(game, profile, step) if sampled else None
    omega = samples.profile if samples else as_profile(game, profile)
    source = (path and files.file_source(path)) or files.profile_source(omega)

    with Budget(None, progress).running() as budget:
        report = check_claim(game, omega, claim, tol, budget, window_states=states, samples=samples)
    if budget.interrupted:
        raise KeyboardInterrupt
    if sampled and concept is None and not game.concept.cooperative and report.epsilon > tol:
        report = report.noting(_PERHAPS_PARETO)
    return Report(replace(report, source=source))


def _opened(profile: Any, problem: Any) -> tuple[Any, Problem, float | None]:
    """The profile, read if it is a path; its problem; and the window that it states, if any."""
    game, window = None if problem is None else game_of(problem), None
    if isinstance(profile, str | PathLike):
        profile, window = load_profile(profile, game)
    elif isinstance(profile, Solution):
        window = profile.settings.window
    if problem is None and not isinstance(profile, Trajectory):
        raise ProblemError("the profile brings no problem with it; give the problem too")
    return profile, problem or profile.problem, window


def _game_claimed(profile: Any, problem: Problem, concept: str | None, theta: Any) -> Game:
    """A solution supplies the concept and the weights that the call leaves open."""
    if isinstance(profile, Solution) and theta is None:
        concept = concept or profile.settings.concept
        if concept == Pareto.name and problem.theta is None:
            theta = profile.problem.theta
    return posed(problem, concept, theta)


def _solves(profile: Any, problem: Problem, claim: Settings) -> bool:
    """Whether it is a solution of this very game, whose own records then apply."""
    return (
        isinstance(profile, Solution)
        and profile.problem == problem
        and profile.settings.concept == claim.concept
    )
