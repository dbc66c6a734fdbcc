"""Reading and writing problems, profiles, results, fronts and checkpoints."""

from .checkpoint import Checkpoint
from .front_file import front_dataset, read_front, write_front
from .netcdf import holds_a_front
from .problem_file import bundled, problem_text, read_problem
from .result_file import read_result, result_dataset, write_result
from .tables import read_grid, read_profile

__all__ = [
    "Checkpoint",
    "bundled",
    "front_dataset",
    "holds_a_front",
    "problem_text",
    "read_front",
    "read_grid",
    "read_problem",
    "read_profile",
    "read_result",
    "result_dataset",
    "write_front",
    "write_result",
]
