"""The direct method: discretise, then optimise with IPOPT."""

from ..base.budget import Budget
from ..model import Game
from ..paths import Piecewise, Result, Settings, truthful
from .best_response import BestResponseSearch, last_check
from .epsilon_constraint import constrained_deviation, solve_constrained, violates_constraint
from .nash import solve_nash
from .nlp.player import Player
from .pareto import solve_pareto
from .workspace import Workspace

__all__ = [
    "BestResponseSearch",
    "Player",
    "Workspace",
    "constrained_deviation",
    "last_check",
    "solve",
    "violates_constraint",
]


def solve(
    game: Game, settings: Settings, guess: Piecewise | None, budget: Budget, thorough: bool
) -> Result:
    """Solve on the whole horizon. Without `thorough` the search stays near the guess."""
    work = Workspace(game, settings, budget, thorough)
    if settings.cap is not None:
        return solve_constrained(work, guess or truthful(game).omega)
    return (solve_pareto if game.concept.cooperative else solve_nash)(work, guess)
