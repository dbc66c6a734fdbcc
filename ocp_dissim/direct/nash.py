"""Nash equilibria: which profiles Gauss–Seidel sets out from, and which of its answers counts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..paths import Assessment, Piecewise, Result, Status, Trajectory
from ..paths.records import FINISHED
from ..paths.settings import ACCEPTED_EPSILON
from ..search.profiles import PROFILES
from ..search.responses import averaged_responses
from ..search.sweeps import Swept
from .gauss_seidel import Run, Snapshot, carried_on, exhausted, near_to, swept
from .handover import fitting_breaks
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import Mesh, for_guess
from .workspace import Workspace

_MOST_SNAPSHOTS = 4
_HOPELESS, _FAR_OFF = 0.02, 0.1  # an ε that no profile close by will mend; nor any sweeps
_COMFORTABLE = ACCEPTED_EPSILON / 5


def solve_nash(work: Workspace, guess: Piecewise | Trajectory | None) -> Result:
    """Iterate from one start after another. If none converges, keep the profile of least ε."""
    checked: list[Assessment] = []
    snapshots: list[Snapshot] = []
    for start in starts(work, guess):
        run = Run(work, start)
        checked += _tried(work, run) if start.worth_sweeping else []
        if passed := [candidate for candidate in checked if _passes(work, candidate)]:
            return work.result(min(passed, key=lambda candidate: candidate.epsilon))
        snapshots += run.snapshots.values()
    result = work.result(_least_epsilon(work, checked, snapshots))
    # At local effort there is no check to say that the sweeps never settled.
    if result.status in (Status.DEVIATION_FOUND, Status.STATIONARY):
        return replace(result, status=Status.NO_EQUILIBRIUM_FOUND)
    return result


def _tried(work: Workspace, run: Run) -> Iterator[Assessment]:
    """A run's candidates, until one passes. One that only just passes gets a second try."""
    passed, least = False, np.inf
    for candidate in run.candidates():
        yield candidate
        least = min(least, candidate.epsilon)
        if passed or (_passes(work, candidate) and not candidate.epsilon > _COMFORTABLE):
            return
        passed = _passes(work, candidate)
    # Sweeps are drawn to stationary points, and may leave an equilibrium that is not quite one.
    first = run.first_sweep
    hopeless = _HOPELESS < least < np.inf
    if first and first.gain < ACCEPTED_EPSILON and not (passed or hopeless or work.budget.spent):
        yield _as_it_stands(work, first)


def _least_epsilon(
    work: Workspace, checked: list[Assessment], snapshots: list[Snapshot]
) -> Assessment:
    """Of the profiles checked, and of the snapshots that may do much better."""
    checked = [candidate for candidate in checked if not np.isnan(candidate.epsilon)]
    least = min([candidate.epsilon for candidate in checked], default=np.inf)
    for snapshot in sorted(snapshots, key=lambda each: each.gain)[:_MOST_SNAPSHOTS]:
        if not checked or (snapshot.gain < least / 2 and not work.budget.spent):
            checked.append(_as_it_stands(work, snapshot))
    return min(checked, key=lambda candidate: np.nan_to_num(candidate.epsilon, nan=np.inf))


def starts(work: Workspace, guess: Piecewise | Trajectory | None) -> Iterator[Snapshot]:
    """The guess; where the search's own sweeps settle; averaged responses; and where they did not.

    Averaged responses get their turn even once the sweeps are used up.
    """
    game, effort, started = work.game, work.effort, guess is not None
    if isinstance(guess, Trajectory):
        yield carried_on(work, guess)
    elif guess is not None:
        yield Snapshot(np.inf, for_guess(game, guess), guess)
    unsettled: list[Swept] = []
    for near in _distinct(work):
        if near.gain > ACCEPTED_EPSILON:
            unsettled.append(near)
            continue
        yield near_to(work, near)
        started = True
        if exhausted(work):
            break
    unsettled.sort(key=lambda near: near.gain)
    if not started and unsettled:
        yield near_to(work, unsettled.pop(0))
    if effort.distant and effort.nash_starts and not work.budget.spent:
        with np.errstate(all="ignore"):
            gain, (omega, _) = averaged_responses(game, effort, work.rng, work.budget)
        # An average of global responses is worth a check in its own right.
        mesh = Mesh(fitting_breaks(game, omega, 2), 2, 4)
        yield Snapshot(0.0, mesh, omega, worth_sweeping=gain < _FAR_OFF)
    yield from (
        near_to(work, near) for near in unsettled if near.gain < _HOPELESS and not exhausted(work)
    )


def _distinct(work: Workspace) -> Iterator[Swept]:
    """Where the search's own sweeps lead from one profile after another."""
    game, effort, turn = work.game, work.effort, 0
    for rule in effort.of(PROFILES) * effort.nash_starts:
        if turn == effort.nash_starts or (turn and work.budget.spent):
            return
        with np.errstate(all="ignore"):
            omega = rule(game, effort, work.rng, work.budget)
        turn += omega is not None
        if omega is not None and (near := swept(work, omega)):
            yield near


def _passes(work: Workspace, candidate: Assessment) -> bool:
    return candidate.judged(work.settings) in FINISHED


def _as_it_stands(work: Workspace, snapshot: Snapshot) -> Assessment:
    """Check a profile that never settled, on a mesh that resolves it."""
    discrete = DiscreteGame(work.players, snapshot.mesh, snapshot.omega, work.budget)
    for _ in range(3):
        if work.budget.spent:
            break
        mesh = work.refined(discrete, stationary=False, for_gap=False)
        if mesh is discrete.mesh:
            break
        discrete = DiscreteGame(work.players, mesh, snapshot.omega, work.budget)
    return work.check(work.assess(discrete), work.effort)
