"""The whole-horizon question, by either method and with the same last check."""

from dataclasses import replace

import numpy as np

from .. import direct, indirect
from ..base.budget import Budget
from ..model import Game
from ..paths import Result, Settings
from ..paths.trajectory import Guess, profile_of
from ..search.effort import Effort


def solve_whole(
    game: Game, settings: Settings, guess: Guess, budget: Budget, effort: Effort
) -> Result:
    """The indirect method only offers stationary candidates, which are checked here in turn."""
    if settings.method == "direct":
        return direct.solve(game, settings, guess, budget, effort)
    rng = np.random.default_rng(settings.seed)
    tried: list[Result] = []
    for result, unbeaten in indirect.candidates(game, settings, profile_of(guess), budget, effort):
        if any(_alike(result, other) for other in tried):
            continue
        if result.converged:
            if not settings.local:
                # An `unbeaten` candidate has already won a global search.
                search = effort.nearby() if unbeaten else effort
                checked = direct.last_check(result, search, rng, budget)
                result = replace(checked, search=result.search) if unbeaten else checked
            result = replace(result, status=result.judged(settings))
            if result.finished:
                return result
        tried.append(result)
    best = min(tried, key=lambda each: np.nan_to_num(each.epsilon, nan=np.inf))
    last = max(tried, key=lambda each: len(each.history))
    return replace(best, history=last.history, searched=last.searched)


def _alike(one: Result, other: Result) -> bool:
    """Whether `other` was checked, and has the same costs."""
    apart = np.abs(one.trajectory.costs - other.trajectory.costs).max()
    return other.epsilon > 0 and apart <= one.settings.tol * one.trajectory.scale
