"""The direct method: discretise, then optimise with IPOPT."""

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings, Trajectory
from ..search.effort import Effort
from .best_response import DeviationSearch, last_check
from .epsilon_constraint import slackness_product, violates_constraint
from .nash import solve_nash
from .nlp.ipopt import checked_options
from .open_nlp import OpenNlp
from .pareto import solve_pareto
from .workspace import Workspace

__all__ = [
    "DeviationSearch",
    "OpenNlp",
    "checked_options",
    "last_check",
    "slackness_product",
    "solve",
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
