"""The errors of a profile that is given by samples: from rounding, and from interpolation."""

from dataclasses import replace

import numpy as np

from ..base.arrays import rounding
from ..model import Game
from ..paths import Deviation, Piecewise, integrate
from ..paths.sampling import Samples
from ..paths.settings import TOL
from .conditions import Conditions, NotStationary
from .report import ADMISSIBLE, Examination

_MOST_ROUNDING = 1e-3  # in `Game.length`s: the largest violation that rounding may explain
_OTHER_MODEL = 2e-3  # in `Game.length`s: an x this far from ours suggests another model


def unrounded(samples: Samples, game: Game) -> Samples | None:
    """Move the samples into the action sets if rounding took them out. Otherwise return None."""
    known = samples.known
    given, values = samples.values[known], samples.values.copy()
    values[known] = game.project(given)
    distance = np.linalg.norm(values[known] - given, axis=-1).max()
    allowed = min(1.01 * rounding(given) * game.n_topics**0.5, _MOST_ROUNDING * game.length)
    if not ADMISSIBLE * game.length < distance <= allowed:
        return None
    note = (
        f"the values lie up to {distance:.0e} outside the action sets, which their rounding "
        "explains, so they were moved back in"
    )
    return samples._replace(values=values, notes=(*samples.notes, note))


def with_sampling(report: Examination, samples: Samples) -> Examination:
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


def _with_states(report: Examination, times: np.ndarray, given: np.ndarray) -> Examination:
    trajectory, game = report.trajectory, report.trajectory.game
    apart = np.nan_to_num(np.abs(given - trajectory.x(times)).max(axis=2))
    row, agent = np.unravel_index(apart.argmax(), apart.shape)
    report = replace(report, state_difference=float(apart.max()))
    if apart.max() <= _OTHER_MODEL * game.length:
        return report
    return report.noting(
        f"the input's x differs from ours by up to {apart.max():.3g} (agent {game.names[agent]}, "
        f"t = {times[row]:.4g}); unless it was computed coarsely, it comes from another model, so "
        f"check x0, {'the drift, ' * game.has_drift}the kernel and who listens to whom"
    )


def _sampling_error(report: Examination, samples: Samples) -> float:
    """Twice what a rougher reading of the samples does to the gains.

    The samples also set the mesh of the search, so what that leaves ungained counts too.
    """
    trajectory, game = report.trajectory, report.trajectory.game
    omega = samples.profile(game, rougher=True)
    moved = game.concept.weights @ (integrate(game, omega).shifted_costs - trajectory.shifted_costs)
    left = 0.0
    best = report.deviation
    if best is not None and not report.windows:
        if not game.concept.is_team:
            # What the others' errors add to her cost, they add to that of her deviation too.
            moved -= [_cost_change(each, omega) for each in report.deviations]
        if not best.trajectory.excess(best.objective.movers).is_active(game):
            with np.errstate(all="ignore"):
                gaps = Conditions(best.trajectory.unconstrained).gaps()
            left = gaps.integrals[game.concept.objective_of[best.objective.movers[0]]]
    # The search does not pursue a gain below `TOL`, so it may leave the profile's own gap too.
    unpursued = min(2 * np.nan_to_num(report.hamiltonian_gain), TOL)
    return float((2 * np.abs(moved).max() + left) / trajectory.scale + unpursued)


def _cost_change(deviation: Deviation, others: Piecewise) -> float:
    """How much more the deviation costs its movers if the rest of the agents play `others`."""
    before, (movers, weights) = deviation.trajectory, deviation.objective
    again = integrate(before.game, others.spliced(movers, before.omega.of(movers)))
    return again.gain(before, weights)
