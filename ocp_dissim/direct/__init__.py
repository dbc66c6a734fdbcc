"""The direct method: discretise, then optimise with IPOPT."""

from dataclasses import replace

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings, Trajectory
from ..search.effort import EFFORTS, Effort
from .best_response import deviation_search, last_check
from .constrained_drivers import correct_constrained, solve_constrained
from .epsilon_constraint import slackness_product, violates_constraint
from .nash import solve_nash
from .nlp.ipopt import checked_options
from .open_nlp import OpenNlp
from .pareto import solve_pareto
from .workspace import Workspace

__all__ = [
    "OpenNlp",
    "checked_options",
    "correct",
    "deviation_search",
    "last_check",
    "slackness_product",
    "solve",
    "solve_with_constraints",
    "violates_constraint",
]


def solve(
    game: Game,
    settings: Settings,
    guess: Piecewise | Trajectory | None,
    budget: Budget,
    effort: Effort,
) -> Result:
    """Solve on the whole horizon."""
    work = Workspace(game, settings, budget, effort)
    return solve_pareto(work, guess) if game.concept.is_team else solve_nash(work, guess)


def solve_with_constraints(
    start: Trajectory, settings: Settings, budget: Budget, effort: Effort, *, guessed: bool
) -> Result:
    """`start` is the user's guess if `guessed`, and otherwise the answer without constraints."""
    return solve_constrained(Workspace(start.game, settings, budget, effort), start, guessed)


def correct(start: Trajectory, settings: Settings, budget: Budget) -> Result:
    """A stationary profile under constraints, from one that is near it."""
    local = replace(settings, effort="local")
    return correct_constrained(Workspace(start.game, local, budget, EFFORTS["local"]), start)
