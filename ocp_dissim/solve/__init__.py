"""From checked input to a `Result`, whatever the question and the method."""

from dataclasses import replace

from ..base.budget import Budget
from ..model import Game
from ..paths import Result, Settings, Status
from ..paths.trajectory import Guess, profile_of
from ..search.effort import EFFORTS, Effort
from .constraints import solve_within_constraints
from .myopic import solve_myopic
from .whole import solve_whole
from .windows import solve_windows, window_starts


def run(
    game: Game, settings: Settings, guess: Guess, budget: Budget, effort: Effort | None = None
) -> Result:
    """Solve checked input, with no warning. `effort` replaces the one that the settings name."""
    began = budget.seconds
    effort = effort or EFFORTS[settings.effort]
    require_solvable(game, settings)
    if game.constrained:
        result = solve_within_constraints(game, settings, guess, budget, effort, _solve)
    else:
        result = _solve(game, settings, guess, budget, effort)
    if budget.spent and not result.finished:
        stopped = Status.INTERRUPTED if budget.interrupted else Status.TIME_LIMIT
        result = replace(result, status=stopped)
    # The deviation is on a finer mesh than the answer, and a front would keep thousands.
    return replace(result, seconds=budget.seconds - began, deviation=None)


def _solve(game: Game, settings: Settings, guess: Guess, budget: Budget, effort: Effort) -> Result:
    if settings.window is None:
        return solve_whole(game, settings, guess, budget, effort)
    if settings.window == 0:
        return solve_myopic(game, settings, budget)
    return solve_windows(game, settings, profile_of(guess), budget)


def require_solvable(game: Game, settings: Settings) -> None:
    if settings.window != 0:
        game.require_tractable()
    if settings.window is not None:
        game.require_windowable()
    if settings.window:
        window_starts(game, settings.window)  # raises if the window is too long or too short
