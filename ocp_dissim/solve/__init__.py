"""Picks the method, chains windows for either one, and gives the result its status."""

from .entry import run, solve_nash, solve_pareto
from .response import best_response

__all__ = ["best_response", "run", "solve_nash", "solve_pareto"]
