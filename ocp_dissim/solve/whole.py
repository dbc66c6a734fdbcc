"""The whole-horizon question, by either method and with the same last check."""

from dataclasses import replace

import numpy as np

from .. import direct, indirect
from ..base.budget import Budget
from ..model import Problem
from ..paths import Attempt, Piecewise, Settings, Status
from ..paths.status import judged


def solve_whole(
    problem: Problem, settings: Settings, guess: Piecewise | None, budget: Budget, *, thorough: bool
) -> Attempt:
    if settings.method == "direct":
        return direct.solve(problem, settings, guess, budget, thorough)
    attempt = indirect.solve(problem, settings, guess, budget)
    if attempt.status is not Status.CONVERGED:
        return attempt
    # A fixed point is only stationary: it may be a saddle, or lose to a distant deviation.
    rng = np.random.default_rng(settings.seed)
    check = direct.last_check(attempt.played, rng, budget, far=thorough, multimodal=True)
    status = judged(check.epsilon, check.solved, attempt.error, settings.tol)
    return replace(attempt, status=status, epsilon=check.epsilon)
