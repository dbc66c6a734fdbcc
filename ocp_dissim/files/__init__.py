"""Reading and writing problems, profiles and results."""

from .problem_file import load_problem

__all__ = ["load_problem"]
