"""Picks the method, chains windows for either one, and gives the result its status."""

from .dispatch import run
from .entry import solve_nash, solve_pareto
from .posing import posed
from .response import best_response

__all__ = ["best_response", "posed", "run", "solve_nash", "solve_pareto"]
