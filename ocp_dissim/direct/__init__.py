"""The direct method: discretise, then optimise with IPOPT."""

from ..budget import Budget
from ..problem import Problem
from ..solution import Attempt, Piecewise, Settings
from .nash import solve_nash
from .pareto import solve_pareto
from .search import Search


def solve(
    problem: Problem, settings: Settings, guess: Piecewise | None, budget: Budget, thorough: bool = True
) -> Attempt:
    """Solve on the whole horizon. Without `thorough` the search stays near the guess."""
    method = solve_nash if settings.concept == "nash" else solve_pareto
    return method(Search(problem, settings, budget, thorough), guess)
