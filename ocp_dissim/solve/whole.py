"""The whole-horizon question, by either method and with the same last check."""

from dataclasses import replace

import numpy as np

from .. import direct, indirect
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings
from ..search.effort import Effort


def solve_whole(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget, effort: Effort
) -> Result:
    if settings.method == "direct":
        return direct.solve(game, settings, guess, budget, effort)
    result = indirect.solve(game, settings, guess, budget)
    if not result.converged:
        return result
    if settings.local:
        return replace(result, status=result.judged(settings))
    # A fixed point is only stationary: it may be a saddle, or lose to a distant deviation.
    rng = np.random.default_rng(settings.seed)
    result = direct.last_check(result, effort, rng, budget)
    return replace(result, status=result.judged(settings))
