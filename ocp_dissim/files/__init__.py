"""Reading and writing problems, profiles and results."""

from .checkpoint import Checkpoint
from .front_file import front_dataset, load_front, save_front
from .problem_file import bundled, load_problem, problem_text
from .results import load_profile, load_result
from .solution_file import load_solution, save_solution, solution_dataset
from .tables import read_grid

__all__ = [
    "Checkpoint",
    "bundled",
    "front_dataset",
    "load_front",
    "load_problem",
    "load_profile",
    "load_result",
    "load_solution",
    "problem_text",
    "read_grid",
    "save_front",
    "save_solution",
    "solution_dataset",
]
