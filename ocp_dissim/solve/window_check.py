"""The last check of windows that were solved many at a time, and so are only stationary."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import direct
from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game
from ..model.hamiltonian import hamiltonian_gaps
from ..paths import Assessment, Piecewise, Settings, integrate
from ..paths.settings import ACCEPTED_EPSILON
from ..search.effort import EFFORTS
from .whole import solve_whole

MOST_CHECKED = 8


class Window(NamedTuple):
    start: float
    game: Game
    omega: Piecewise
    costates: Array  # at its start
    end: Array  # the judgments from which the chain goes on


def check_windows(
    windows: list[Window], settings: Settings, budget: Budget
) -> dict[float, Assessment]:
    """By the start of each window checked. The error is that of the judgments at its end."""
    rng, found = np.random.default_rng(settings.seed), {}
    nearby = EFFORTS[settings.effort].nearby()
    for window in _suspects(windows):
        game, length = window.game, window.game.length
        costates = Piecewise.held(window.costates, game.horizon)
        checked = Assessment(integrate(game, window.omega), costates, np.nan)
        checked = direct.last_check(checked, nearby, rng, budget)
        if checked.epsilon > ACCEPTED_EPSILON:  # perhaps only for want of a finer grid
            finer = solve_whole(game, settings, window.omega, budget, nearby)
            if not finer.converged and settings.method == "indirect":  # as in the chain itself
                by_direct = replace(settings, method="direct", iteration="accelerated")
                finer = solve_whole(game, by_direct, window.omega, budget, nearby)
            moved = np.abs(finer.played.omega.first - window.omega.first).max() / length
            if finer.converged and moved <= settings.tol**0.5 / 10:
                checked = replace(checked, played=finer.played, epsilon=finer.epsilon)
        error = float(np.abs(checked.played.x.last - window.end).max()) / length
        found[window.start] = replace(checked, error=error)
    return found


def _suspects(windows: list[Window]) -> list[Window]:
    """Those whose Hamiltonians lie furthest above their minima, and an even spread."""
    if len(windows) <= MOST_CHECKED:
        return windows
    game, half = windows[0].game, MOST_CHECKED // 2
    starts = zip(
        *[(each.game.x0, each.omega.first, each.costates) for each in windows], strict=True
    )
    x, omega, costates = map(np.array, starts)
    objectives = enumerate(game.concept.objectives)
    gaps = sum(
        hamiltonian_gaps(game, each, x, omega, costates[:, k]).sum(1) for k, each in objectives
    )
    spread = np.linspace(0, len(windows) - 1, half).astype(int)
    return [windows[k] for k in np.union1d(np.argsort(-gaps)[:half], spread)]
