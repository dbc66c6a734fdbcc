"""From checked input to a `Solution`, whatever the question and the method."""

from ..base.budget import Budget
from ..model import Problem
from ..paths import Piecewise, Settings, Solution, Status
from .myopic import solve_myopic
from .whole import solve_whole
from .windows import solve_windows


def run(
    problem: Problem,
    settings: Settings,
    guess: Piecewise | None,
    budget: Budget,
    *,
    thorough: bool = True,
) -> Solution:
    """Solve checked input, with no warning. Without `thorough` the search stays near the guess."""
    began = budget.seconds
    if settings.window != 0:
        problem._require_tractable()
    if settings.window is None:
        result = solve_whole(problem, settings, guess, budget, thorough=thorough)
    elif settings.window == 0:
        result = solve_myopic(problem, settings, budget)
    else:
        result = solve_windows(problem, settings, guess, budget)
    status, played = result.status, result.played
    if budget.spent and status is not Status.CONVERGED:
        status = Status.INTERRUPTED if budget.interrupted else Status.TIME_LIMIT
    return Solution(
        *played._parts,
        settings,
        status,
        result.epsilon,
        result.error,
        budget.seconds - began,
        result.history,
        result.costates,
        result.detail,
        result.local_optima,
        result.window_states,
    )
