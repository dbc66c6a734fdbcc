"""The whole-horizon question, by either method and with the same last check."""

from dataclasses import replace

import numpy as np

from .. import direct, indirect
from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings


def solve_whole(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget, *, thorough: bool
) -> Result:
    if settings.method == "direct":
        return direct.solve(game, settings, guess, budget, thorough)
    result = indirect.solve(game, settings, guess, budget)
    if not result.converged:
        return result
    # A fixed point is only stationary: it may be a saddle, or lose to a distant deviation.
    rng = np.random.default_rng(settings.seed)
    result = direct.last_check(result, rng, budget, far=thorough, multimodal=True)
    return replace(result, status=result.judged(settings.tol))
