"""A windowed profile, checked as what it claims to be: an equilibrium in each window."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Settings, Trajectory, integrate
from ..search.effort import EFFORTS
from ..solve.whole import solve_whole
from ..solve.windows import solve_windows, window_starts
from .examine import examine
from .finding import COVERAGES, SAMPLED, Finding
from .report import Examination, Verdict


class _Tuning:
    most_examined = 12  # windows; a longer chain is sampled
    most_direct = 200  # windows that the direct method can solve in good time
    near = 1e-4  # in `Game.length`s: what rounding in a file, or a solver's tolerance, may leave


def examine_windows(
    trajectory: Trajectory, states: Array | None, claim: Settings, tol: float, budget: Budget
) -> Examination:
    """`states` are the chain's claimed judgments at the windows' starts, if there are any.

    The polygon of Algorithm 2 follows its chain only to first order in τ. So before a polygon
    without such a record is refuted, the chain is computed again and given its chance.
    """
    assert claim.window
    game, starts = trajectory.game, window_starts(trajectory.game, claim.window)[:-1]
    if states is not None and len(states) > len(starts) and np.array_equal(states[0], game.x0):
        return _examine_sample(trajectory, states, claim, tol, budget)
    report = _examine_sample(trajectory, None, claim, tol, budget)
    if report.verdict != Verdict.REFUTED or not _is_edge(trajectory.omega, 0, claim.window, game):
        return report
    for method in ("indirect", "direct") if len(starts) <= _Tuning.most_direct else ("indirect",):
        chain = solve_windows(game, replace(claim, method=method), trajectory.omega, budget)
        apart = np.abs(chain.trajectory.omega(starts) - trajectory.omega(starts)).max()
        if apart <= 10 * _Tuning.near * game.length and not budget.spent:
            assert chain.window_states is not None
            if len(chain.window_states) > len(starts):
                return _examine_sample(trajectory, chain.window_states, claim, tol, budget)
    return report


def _examine_sample(
    trajectory: Trajectory, states: Array | None, claim: Settings, tol: float, budget: Budget
) -> Examination:
    """Examine some windows as games of their own, and report the worst with the weakest verdict."""
    assert claim.window
    game, quiet = trajectory.game, budget.quiet()
    starts = window_starts(game, claim.window)[:-1]
    x = trajectory.x(starts) if states is None else states
    chosen = _chosen_windows(trajectory.omega(starts), x[: len(starts)])
    reports: dict[float, Examination] = {}
    for n, k in enumerate(chosen):
        budget.report(f"window at t = {starts[k]:g}", n / len(chosen))
        subgame = game.subgame(x[k], claim.window, starts[k])
        claimed = _claimed(subgame, trajectory.omega, starts[k], claim, quiet)
        for later, inside in enumerate(claimed):  # `later` is 1 for the window after T
            report = examine(inside, replace(claim, window=None), tol, quiet)
            if states is not None and not later and _ends_elsewhere(inside, x[k + 1]):
                report = report.refuted("the next window does not start where this one ends")
            reports[float(starts[k] + later * claim.window)] = report
        if any(report.verdict == Verdict.REFUTED for report in reports.values()):
            break

    strength = list(Verdict).index
    at = max(reports, key=lambda t: (reports[t].verdict == Verdict.REFUTED, reports[t].epsilon))
    worst = reports[at]
    checked = int(np.isin(starts, list(reports)).sum())
    verdict = min((report.verdict for report in reports.values()), key=strength)
    if checked < len(starts):  # nothing is sufficient for windows that were not looked at
        verdict = min(verdict, Verdict.APPROXIMATE, key=strength)
    notes = [f"{checked} of {len(starts):,} windows checked; the worst starts at t = {at:g}"]
    if states is not None:
        reached = int(game.horizon / claim.window * (1 + 1e-12)) + 1
        some = np.arange(0, reached, 1 + reached // 2000)
        drift = np.abs(trajectory.x(some * claim.window) - x[some]).max()
        note = f"at the vertices, the polygon's judgments lie within {drift:.1e} of the chain's"
        notes.append(note)
    bounds = [report.epsilon_bound for report in reports.values()]
    findings = _over_windows(worst, list(reports.values()), checked == len(starts))
    bounded = all(each.coverage != SAMPLED for each in findings)
    return replace(
        worst.judged(verdict),
        claim=claim,
        findings=findings,
        epsilon_bound=max(filter(None, bounds)) if bounded else None,
        costates=_opening_costates(reports, game.horizon),
        trajectory=trajectory,
        gap_times=worst.gap_times + at,
        windows=tuple(sorted(reports)),
        notes=(*notes, *worst.notes),
    )


def _over_windows(
    worst: Examination, reports: list[Examination], complete: bool
) -> tuple[Finding, ...]:
    """The worst window's findings, with the weakest coverage of any window, checked or not."""
    findings = []
    for k, finding in enumerate(worst.findings):
        weakest = min((report.coverage[k] for report in reports), key=COVERAGES.index)
        if not complete or weakest == SAMPLED:
            weakest, finding = SAMPLED, finding._replace(bound=np.nan)
        findings.append(finding._replace(coverage=weakest))
    return tuple(findings)


def _opening_costates(reports: dict[float, Examination], horizon: float) -> Piecewise:
    """The costates at the start of each window, joined by lines."""
    times = sorted(reports)
    values = [reports[t].costates.first for t in (*times, times[-1])]
    return Piecewise.polygon(np.array([*times, max(horizon, times[-1])]), np.array(values))


def _chosen_windows(omega: Array, x: Array) -> list[int]:
    """Choose all windows if they are few; else the sharpest corners, then an even spread."""
    if len(omega) <= _Tuning.most_examined:
        return list(range(len(omega)))
    corners = sum(np.abs(np.diff(path, 2, axis=0)).max(axis=(1, 2)) for path in (omega, x))
    sharpest = 1 + np.argsort(-corners, kind="stable")[: _Tuning.most_examined // 3]
    spread = np.linspace(0, len(omega) - 1, _Tuning.most_examined - len(sharpest)).astype(int)
    return list(dict.fromkeys([*sharpest.tolist(), *spread.tolist()]))


def _ends_elsewhere(inside: Trajectory, following: Array) -> bool:
    end, subgame = inside.x.last, inside.game
    allowed = 0.1 * _Tuning.near * subgame.length + 0.05 * np.abs(end - subgame.x0).max()
    return bool(np.abs(end - following).max() > allowed)


def _claimed(
    subgame: Game, omega: Piecewise, begin: float, claim: Settings, budget: Budget
) -> Iterator[Trajectory]:
    """Yield the trajectory that the profile claims for a window, and perhaps for the one after T.

    An edge of Algorithm 2's polygon claims only the first value of the window. Any other piece
    is taken as it stands, and completed by the window's own solution if T cuts it short.
    """
    end = min(begin + subgame.horizon, omega.breaks[-1])
    part = omega.between(begin, end)
    span = part.breaks[-1]
    edge = _is_edge(omega, begin, end, subgame)
    if not edge and span > subgame.horizon * (1 - 1e-6):
        yield integrate(subgame, part.stretched(subgame.horizon))
        return
    solved = _starting_at(subgame, part.first, claim, budget)
    if not edge:
        rest = solved.between(span, subgame.horizon)
        pieces = [each.on(each.breaks, max(part.degree, rest.degree)) for each in (part, rest)]
        yield integrate(subgame, Piecewise.joined(pieces).stretched(subgame.horizon))
        return
    inside = integrate(subgame, solved)
    yield inside
    final = end > omega.breaks[-1] - 1e-9 * subgame.horizon
    if final and np.abs(solved(span) - part.last).max() > _Tuning.near * subgame.length:
        # The last edge heads for the first value of the next window, so it claims that too.
        vertex = part.first + (part.last - part.first) * subgame.horizon / span
        beyond = subgame.subgame(inside.x.last, subgame.horizon, subgame.horizon)
        yield integrate(beyond, _starting_at(beyond, vertex, claim, budget))


def _is_edge(omega: Piecewise, begin: float, end: float, game: Game) -> bool:
    """Whether the profile is straight between two times, and goes on without a jump."""
    part, degree = omega.between(begin, end), max(omega.degree, 1)
    chord = Piecewise.polygon(part.breaks[[0, -1]], np.array([part.first, part.last]))
    bow = part.on(part.breaks, degree).coefficients - chord.on(part.breaks, degree).coefficients
    jump = omega(end + 1e-9 * (end - begin)) - part.last
    return bool(max(np.abs(bow).max(), np.abs(jump).max()) <= _Tuning.near * game.length)


def _starting_at(subgame: Game, first: Array, claim: Settings, budget: Budget) -> Piecewise:
    """The window's solution that starts nearest to `first`, shifted to start there."""
    constant = Piecewise.held(subgame.project(first), subgame.horizon)
    options = []
    for method, guess in (("indirect", constant), ("direct", constant), ("direct", None)):
        settings = Settings(claim.concept, method, seed=claim.seed)
        effort = EFFORTS[claim.effort] if guess is None else EFFORTS[claim.effort].nearby()
        solved = solve_whole(subgame, settings, guess, budget, effort).trajectory.omega
        options.append((np.abs(first - solved.first).max(), solved))
        if options[-1][0] <= 10 * _Tuning.near * subgame.length:
            break
    solved = min(options, key=lambda option: option[0])[1]
    return Piecewise(solved.breaks, subgame.project(solved.coefficients + first - solved.first))
