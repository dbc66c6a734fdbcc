"""Put to a profile the question that it claims to answer."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Settings, integrate
from ..paths.piecewise import times_at
from ..paths.sampling import Samples
from .examine import examine, examine_myopic
from .report import ADMISSIBLE, Examination
from .sampling import with_sampling
from .windowed import examine_windows

_PERHAPS_ROUNDING = 0.02  # in `Game.length`s: a violation that too few digits might explain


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
    if claim.window is None:
        report = examine(trajectory, claim, tol, budget)
    elif claim.window == 0:
        report = examine_myopic(trajectory, claim, tol)
    else:
        report = examine_windows(trajectory, window_states, claim, tol, budget)
    if report.epsilon <= tol < (report.epsilon_bound or 0):
        report = report.noting(
            "the upper estimate of ε does not rule out a gain above the tolerance"
        )
    if samples is not None:
        report = with_sampling(report, samples)
    return replace(_with_admissibility(report), seconds=budget.seconds)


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
