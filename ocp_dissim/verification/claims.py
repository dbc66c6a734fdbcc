"""Put to a profile the question that it claims to answer."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Assessment, Piecewise, Result, Settings, Status, Trajectory, integrate
from ..paths.piecewise import times_at
from ..paths.sampling import Samples
from ..paths.settings import settings_for
from .conditions import Conditions
from .examine import examine, examine_myopic
from .report import ADMISSIBLE, Examination
from .sampling import with_sampling
from .windowed import examine_windows

_PERHAPS_ROUNDING = 0.02  # in `Game.length`s: a violation that too few digits might explain
_MOST_SAMPLING = 1e-3  # in `Game.length`s: the largest excess that sampling may explain


def check_claim(
    game: Game,
    omega: Piecewise,
    claim: Settings,
    tol: float,
    budget: Budget,
    *,
    window_states: Array | None,
    samples: Samples | None,
) -> Examination:
    """Examine `omega` as `claim` asks: on the whole horizon, window by window, or in the limit.

    `window_states` are the judgments that a windowed solve recorded at the start of each window,
    and `samples` are the data from which `omega` was interpolated.
    """
    if claim.window is not None:
        game.require_windowable()
    trajectory = integrate(game, omega)
    allowed = _allowed_excess(trajectory, samples)
    if claim.window is None:
        report = examine(trajectory, claim, tol, budget)
    else:
        if trajectory.violation <= allowed:
            trajectory.require_inactive("a windowed check", "check it on the whole horizon")
        if claim.window == 0:
            report = examine_myopic(trajectory.unconstrained, claim, tol)
        else:
            report = examine_windows(trajectory.unconstrained, window_states, claim, tol, budget)
        report = replace(report, trajectory=trajectory)
    if report.epsilon <= tol < (report.epsilon_bound or 0):
        report = report.noting(
            "the upper estimate of ε does not rule out a gain above the tolerance"
        )
    if samples is not None:
        report = with_sampling(report, samples)
    return replace(_with_constraints(_with_admissibility(report), allowed), seconds=budget.seconds)


def as_result(trajectory: Trajectory) -> Result:
    """A profile that no solver vouches for, with its costates by the adjoint equations."""
    with np.errstate(all="ignore"):
        costates = Conditions(trajectory.unconstrained).costates()
    costates = replace(costates, coefficients=np.nan_to_num(costates.coefficients))
    result = Result.of(Assessment(trajectory, costates, np.nan), settings_for(trajectory.game), ())
    return replace(result, status=Status.SIMULATED)


def _allowed_excess(trajectory: Trajectory, samples: Samples | None) -> float:
    """What rounding explains; and for samples, what a rougher reading of them adds."""
    game, allowed = trajectory.game, ADMISSIBLE * trajectory.game.length
    if samples is None or trajectory.violation <= allowed:
        return allowed
    rougher = integrate(game, samples.profile(game, rougher=True))
    added = abs(rougher.violation - trajectory.violation)
    return allowed + min(2 * added, _MOST_SAMPLING * game.length)


def _with_constraints(report: Examination, allowed: float) -> Examination:
    """Refute a profile that exceeds a constraint by more than is `allowed`."""
    game, excess = report.trajectory.game, report.trajectory.excess()
    if excess.amount > report.violation:
        report = replace(report, violation=excess.amount, violation_time=excess.time)
    if excess.amount <= allowed:
        return report
    reason = f"inadmissible: {excess.described_as_broken(game)}"
    return replace(report, admissible=False).refuted(reason)


def _with_admissibility(report: Examination) -> Examination:
    """Add how far ω leaves its action sets, and refute the profile if that is too far."""
    game, omega = report.trajectory.game, report.trajectory.omega
    fractions = np.linspace(0, 1, 2 if omega.degree <= 1 else 4 * omega.degree + 1)
    values = omega.sample(omega.breaks, fractions)
    distance = np.linalg.norm(values - game.project(values), axis=-1)
    piece, node, agent = np.unravel_index(distance.argmax(), distance.shape)
    when = float(times_at(omega.breaks, fractions)[piece, node])
    report = replace(report, violation=float(distance.max()), violation_time=when)
    if report.violation <= ADMISSIBLE * game.length:
        return report
    reason = (
        f"inadmissible: agent {game.names[agent]} is {report.violation:.2g} outside her action "
        f"set at t = {when:.4g}"
    )
    if report.interpolation and report.violation < _PERHAPS_ROUNDING * game.length:
        report = report.noting("if rounding took ω out of its action set, save more digits")
    return replace(report, admissible=False).refuted(reason)
