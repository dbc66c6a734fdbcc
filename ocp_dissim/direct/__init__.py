"""The direct method: discretise, then optimise with IPOPT."""

from ..base.budget import Budget
from ..model import Problem
from ..paths import Attempt, Piecewise, Settings, truthful
from .capped import capped_deviation, over_the_cap, solve_capped
from .deviation import Hunt, last_check
from .nash import solve_nash
from .nlp.player import Player
from .pareto import solve_pareto
from .search import Search

__all__ = [
    "Hunt",
    "Player",
    "Search",
    "capped_deviation",
    "last_check",
    "over_the_cap",
    "solve",
]


def solve(
    problem: Problem, settings: Settings, guess: Piecewise | None, budget: Budget, thorough: bool
) -> Attempt:
    """Solve on the whole horizon. Without `thorough` the search stays near the guess."""
    search = Search(problem, settings, budget, thorough)
    if settings.cap is not None:
        return solve_capped(search, guess or truthful(problem)._omega)
    return (solve_nash if settings.concept == "nash" else solve_pareto)(search, guess)
