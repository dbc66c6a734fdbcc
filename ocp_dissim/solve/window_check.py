"""The last check of windows that were solved many at a time, and so are only stationary."""

from typing import NamedTuple

import numpy as np

from .. import direct
from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Problem
from ..model.hamiltonian import hamiltonian_gaps
from ..paths import Piecewise, Settings, Status, integrate
from ..paths.settings import ACCEPTED_EPSILON
from .whole import solve_whole

MOST_CHECKED = 8


class Window(NamedTuple):
    start: float
    game: Problem
    omega: Piecewise
    costates: Array  # at its start
    end: Array  # the judgments from which the chain goes on


class Finding(NamedTuple):
    start: float
    epsilon: float
    error: float
    searched: bool


def check_windows(windows: list[Window], settings: Settings, budget: Budget) -> list[Finding]:
    rng, findings = np.random.default_rng(settings.seed), []
    for window in _suspects(windows):
        game, length = window.game, window.game._length
        played = integrate(game, window.omega)
        epsilon, _, searched = direct.last_check(played, rng, budget, far=False)
        if epsilon > ACCEPTED_EPSILON:  # perhaps only for want of a finer grid
            finer = solve_whole(game, settings, window.omega, budget, thorough=False)
            moved = np.abs(finer.played._omega.first - window.omega.first).max() / length
            if finer.status is Status.CONVERGED and moved <= settings.tol**0.5 / 10:
                played, epsilon = finer.played, finer.epsilon
        error = float(np.abs(played._x.last - window.end).max()) / length
        findings.append(Finding(window.start, epsilon, error, searched))
    return findings


def _suspects(windows: list[Window]) -> list[Window]:
    """Those whose Hamiltonians lie furthest above their minima, and an even spread."""
    if len(windows) <= MOST_CHECKED:
        return windows
    problem, half = windows[0].game, MOST_CHECKED // 2
    starts = zip(
        *[(each.game.x0, each.omega.first, each.costates) for each in windows], strict=True
    )
    x, omega, costates = map(np.array, starts)
    objectives = enumerate(problem._concept.objectives)
    gaps = sum(
        hamiltonian_gaps(problem, each, x, omega, costates[:, k]).sum(1) for k, each in objectives
    )
    spread = np.linspace(0, len(windows) - 1, half).astype(int)
    return [windows[k] for k in np.union1d(np.argsort(-gaps)[:half], spread)]
