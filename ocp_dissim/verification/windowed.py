"""A windowed profile, checked as what it claims to be: an equilibrium in each window."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..budget import Budget
from ..problem import Problem
from ..solution import Piecewise, Settings, Trajectory, integrate
from ..solve.whole import solve_whole
from ..solve.windows import window_starts
from .examine import examine
from .report import Report, Verdict, meaning

_SAMPLE = 12
# In `Problem._length`s: what rounding in a file, or a solver's tolerance, may leave.
_NEAR = 1e-4


def examine_windows(
    played: Trajectory, states: Array | None, claim: Settings, tol: float, budget: Budget
) -> Report:
    """`states` are the chain's claimed judgments at the windows' starts; by default, simulated.

    The polygon of Algorithm 2 only follows the chain to first order in τ, and so do its states.
    """
    assert claim.window
    problem, window = played.problem, claim.window
    starts = window_starts(problem, window)[:-1]
    stored = (
        states is not None and len(states) > len(starts) and np.array_equal(states[0], problem.x0)
    )
    x = states if stored and states is not None else played.x(starts)
    chosen = _sample(played._omega(starts), x[: len(starts)])
    reports: dict[float, Report] = {}
    for n, k in enumerate(chosen):
        budget.report(f"window at t = {starts[k]:g}", n / len(chosen))
        game = problem._with(x0=x[k], horizon=window)
        inside, end = _window_play(game, played._omega, starts[k], claim, budget.quiet())
        report = examine(inside, replace(claim, window=None), tol, budget.quiet())
        if stored and report.verdict != Verdict.REFUTED:
            allowed = 0.1 * _NEAR * problem._length + 0.05 * np.abs(end - x[k]).max()
            if np.abs(end - x[k + 1]).max() > allowed:
                reason = "the next window does not start where this one ends"
                report = replace(report, verdict=Verdict.REFUTED, reason=reason)
        reports[float(starts[k])] = report
        if report.verdict == Verdict.REFUTED:
            break
    at, worst = max(
        reports.items(), key=lambda each: (each[1].verdict == "refuted", each[1].epsilon)
    )
    verdict = min((report.verdict for report in reports.values()), key=list(Verdict).index)
    if verdict != Verdict.REFUTED and len(reports) < len(starts):
        verdict = Verdict.APPROXIMATE  # nothing is sufficient for windows that were not looked at
    notes = [f"{len(reports)} of {len(starts):,} windows checked; the worst starts at t = {at:g}"]
    if stored:
        some = np.arange(0, len(starts), 1 + len(starts) // 2000)
        drift = np.abs(played.x(starts[some]) - x[some]).max()
        notes.append(f"the polygon's judgments lie within {drift:.1e} of the chain's")
    return replace(
        worst,
        question=claim.question,
        verdict=verdict,
        reason=worst.reason if verdict == Verdict.REFUTED else meaning(verdict),
        trajectory=played,
        gap_times=worst.gap_times + at,
        windows=tuple(sorted(reports)),
        notes=(*notes, *worst.notes),
    )


def _sample(omega: Array, x: Array) -> list[int]:
    """All windows if they are few; else the sharpest corners, then an even spread."""
    if len(omega) <= _SAMPLE:
        return list(range(len(omega)))
    corners = sum(np.abs(np.diff(path, 2, axis=0)).max(axis=(1, 2)) for path in (omega, x))
    sharpest = 1 + np.argsort(-corners, kind="stable")[: _SAMPLE // 3]
    spread = np.linspace(0, len(omega) - 1, _SAMPLE - len(sharpest)).astype(int)
    return list(dict.fromkeys([*sharpest.tolist(), *spread.tolist()]))


def _window_play(
    game: Problem, omega: Piecewise, begin: float, claim: Settings, budget: Budget
) -> tuple[Trajectory, Array]:
    """What the profile claims is played in a window, and the judgments in which that ends.

    A straight piece is an edge of Algorithm 2's polygon, and claims only the window's first
    value. The window is then solved again, and its solution shifted to start at that value.
    """
    near = _NEAR * game._length
    part = omega.between(begin, min(begin + game.horizon, omega.breaks[-1]))
    first, last = part.coefficients[0, 0], part.coefficients[-1, -1]
    shares = np.linspace(0, 1, 17)
    if np.abs(part(shares * part.breaks[-1]) - np.linspace(first, last, 17)).max() > near:
        own = part.until(game.horizon)
    else:
        held, options = Piecewise.held(game._project(first), game.horizon), []
        for method, guess in (("indirect", held), ("direct", held), ("direct", None)):
            settings = Settings(claim.concept, method, seed=claim.seed)
            solved = solve_whole(
                game, settings, guess, budget, thorough=guess is None
            ).played._omega
            options.append((first - solved.coefficients[0, 0], solved))
            if np.abs(options[-1][0]).max() <= 10 * near:
                break
        shift, solved = min(options, key=lambda option: np.abs(option[0]).max())
        own = Piecewise(solved.breaks, game._project(solved.coefficients + shift))
    inside = integrate(game, own)
    return inside, inside._x.coefficients[-1, -1]
