"""From checked input to a `Solution`, whatever the question and the method."""

from ..base.budget import Budget
from ..model import Problem
from ..paths import Piecewise, Settings, Solution, Status, integrate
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
        attempt = solve_whole(problem, settings, guess, budget, thorough=thorough)
    elif settings.window == 0:
        attempt = solve_myopic(problem, settings, budget)
    else:
        attempt = solve_windows(problem, settings, guess, budget)
    status, played = attempt.status, attempt.played
    if budget.spent and status is not Status.CONVERGED:
        status = Status.INTERRUPTED if budget.interrupted else Status.TIME_LIMIT
    optima = tuple(integrate(problem, each) for each in attempt.optima if not budget.interrupted)
    return Solution(
        *played._parts,
        settings,
        status,
        attempt.epsilon,
        attempt.error,
        budget.seconds - began,
        attempt.history,
        attempt.costates,
        attempt.detail,
        optima,
        attempt.window_states,
    )
