"""`verify`: take a profile in any form, and put to it the question that it claims to answer."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..base.arrays import positive
from ..base.budget import Budget, Progress
from ..base.errors import ProblemError
from ..model import Pareto, Problem
from ..paths import Settings, Solution, Trajectory, integrate
from ..paths.piecewise import times_at
from ..paths.profiles import as_profile, as_samples, is_step, require_problem
from ..paths.settings import EPSILON_TOL
from ..solve import posed
from .examine import examine
from .myopic import examine_myopic
from .report import Report, Verdict
from .sampling import sampling_error
from .windowed import examine_windows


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
    """
    if isinstance(profile, Problem):
        profile, problem = problem, profile
    step = is_step(interpolation)
    tol = positive("tol", tol)
    if whole_horizon and window is not None:
        raise ProblemError("window and whole_horizon ask different questions; give one of them")
    if problem is not None:
        require_problem(problem)
    if isinstance(profile, str | PathLike):
        from ..files import load_profile  # reaches up to the file layer, and only for a path

        profile, named = load_profile(profile, problem)
        window = named if window is None else window
    own = isinstance(profile, Trajectory) and (problem is None or problem == profile.problem)
    if own:
        problem = profile.problem
    elif problem is None:
        raise ProblemError("the profile brings no problem with it; give the problem too")
    states = cap = None
    if isinstance(profile, Solution):
        settings = profile.settings
        concept = concept or (settings.concept if theta is None else Pareto.name)
        window = settings.window if window is None else window
        if own and theta is None and concept == settings.concept:
            cap, states = (
                settings.cap,
                profile._window_states if window == settings.window else None,
            )
        if concept == Pareto.name and theta is None and problem.theta is None:
            theta = profile.problem.theta
    unstated = concept is None
    problem = posed(problem, concept, theta)
    claim = Settings(
        problem._concept.name, window=None if whole_horizon else window, seed=seed, cap=cap
    )
    if claim.window != 0:
        problem._require_tractable()
    sampled = not (profile is None or isinstance(profile, Trajectory) or callable(profile))

    with Budget(None, progress).running() as budget:
        played = integrate(problem, as_profile(problem, profile, interpolation))
        if claim.window is None:
            report = examine(played, claim, tol, budget)
        elif claim.window == 0:
            report = examine_myopic(played, claim, tol)
        else:
            report = examine_windows(played, states, claim, tol, budget)
        if sampled:
            error = sampling_error(report, *as_samples(problem, profile, step), step)
            advice = {
                "sampling could move ε by more than the tolerance; sample more finely": error > tol,
                "taken as a Nash profile; if it is a Pareto optimum, give its theta": unstated
                and not problem._concept.cooperative
                and report.verdict == Verdict.REFUTED,
            }
            notes = (*report.notes, *(text for text, applies in advice.items() if applies))
            report = replace(report, sampling_error=error, notes=notes)
    if budget.interrupted:
        raise KeyboardInterrupt
    return replace(_with_admissibility(report), seconds=budget.seconds)


def _with_admissibility(report: Report) -> Report:
    problem, omega = report.trajectory.problem, report.trajectory._omega
    fractions = np.linspace(0, 1, 2 if omega.degree <= 1 else 4 * omega.degree + 1)
    said = omega.sample(omega.breaks, fractions)
    distance = np.linalg.norm(said - problem._project(said), axis=-1)
    piece, node, agent = np.unravel_index(distance.argmax(), distance.shape)
    when = float(times_at(omega.breaks, fractions)[piece, node])
    report = replace(report, violation=float(distance.max()), violation_time=when)
    if report.admissible:
        return report
    reason = (
        f"inadmissible: agent {problem.names[agent]} is {report.violation:.2g} outside her action "
        f"set at t = {when:.4g}"
    )
    return report._refuted(reason)
