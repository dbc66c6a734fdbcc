"""What follows from a profile's being given by samples."""

from dataclasses import replace

import numpy as np

from ..base.arrays import rounding
from ..model import Game
from ..paths import Piecewise, Trajectory, integrate
from ..paths.sampling import Samples
from ..paths.settings import TOL
from .conditions import Conditions, NotStationary
from .report import ADMISSIBLE, Report

# In `Game.length`s: the most that rounding may explain, and states that differ markedly.
_COARSEST, _OTHER_STATES = 1e-3, 2e-3


def unrounded(samples: Samples, game: Game) -> Samples | None:
    """Back in the action sets, if rounding alone can have taken the values out; else None."""
    known = samples.known
    given, values = samples.values[known], samples.values.copy()
    values[known] = game.project(given)
    distance = np.linalg.norm(values[known] - given, axis=-1).max()
    allowed = min(1.01 * rounding(given) * game.n_topics**0.5, _COARSEST * game.length)
    if not ADMISSIBLE * game.length < distance <= allowed:
        return None
    note = (
        f"the values lie up to {distance:.0e} outside the action sets, which their rounding "
        "explains, so they were moved back in"
    )
    return samples._replace(values=values, notes=(*samples.notes, note))


def with_sampling(report: Report, samples: Samples) -> Report:
    error = _sampling_error(report, samples)
    report = replace(
        report,
        sampling_error=error,
        interpolation=samples.interpolation,
        notes=(*samples.notes, *report.notes),
    )
    if error > report.tol:
        report = report.noting(
            "sampling could move ε by more than the tolerance; sample more finely"
        )
    unsettled = any(isinstance(test.reason, NotStationary) for test in report.second_order)
    if unsettled and samples.interpolation == "linear" and report.epsilon < max(error, report.tol):
        report = report.noting('if these are nodes of a smooth curve, try interpolation "spline"')
    return report if samples.states is None else _with_states(report, *samples.states)


def _with_states(report: Report, times: np.ndarray, given: np.ndarray) -> Report:
    trajectory, game = report.trajectory, report.trajectory.game
    apart = np.nan_to_num(np.abs(given - trajectory.x(times)).max(axis=2))
    row, agent = np.unravel_index(apart.argmax(), apart.shape)
    report = replace(report, state_difference=float(apart.max()))
    if apart.max() <= _OTHER_STATES * game.length:
        return report
    return report.noting(
        f"the input's x differs from ours by up to {apart.max():.3g} (agent {game.names[agent]}, "
        f"t = {times[row]:.4g}); unless it was computed coarsely, it comes from another model, so "
        "check x0, the kernel and who listens to whom"
    )


def _sampling_error(report: Report, samples: Samples) -> float:
    """Twice what a rougher reading of the samples does to the gains.

    The samples also set the mesh of the search, so what that leaves ungained counts too.
    """
    trajectory, game = report.trajectory, report.trajectory.game
    omega = samples.profile(game, rougher=True)
    moved = game.concept.weights @ (integrate(game, omega).shifted_costs - trajectory.shifted_costs)
    left = 0.0
    if (best := report.deviation) is not None and not report.windows:
        if not game.concept.cooperative:
            # What the others' errors add to her cost, they add to that of her deviation too.
            moved -= [_moved(each.trajectory, omega, k) for k, each in enumerate(report.deviations)]
        with np.errstate(all="ignore"):
            left = Conditions(best.trajectory).gaps().integrals[best.agent or 0]
    # The search does not pursue a gain below `TOL`, so it may leave the profile's own gap too.
    unpursued = min(2 * np.nan_to_num(report.hamiltonian_gain), TOL)
    return float((2 * np.abs(moved).max() + left) / trajectory.scale + unpursued)


def _moved(deviation: Trajectory, others: Piecewise, agent: int) -> float:
    again = integrate(deviation.game, others.spliced([agent], deviation.omega.of([agent])))
    return float((again.shifted_costs - deviation.shifted_costs)[agent])
