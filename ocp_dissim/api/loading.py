"""From paths to public objects."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from .. import files
from .front import Front, front_of
from .problem import Problem, problem_of
from .solution import Solution


def load_problem(source: str | PathLike[str] | Mapping[str, Any]) -> Problem:
    """A problem from a TOML file, a result, a bundled name, or a mapping laid out like a file."""
    return problem_of(files.read_problem(source))


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read a NetCDF file that `Solution.save` wrote, with its problem and settings."""
    return Solution(files.read_result(path))


def load_front(path: str | PathLike[str]) -> Front:
    """Read a NetCDF file that `Front.save` wrote, with the full solution of each point."""
    return front_of(files.read_front(path))


def load_result(path: Any) -> Solution | Front:
    return load_front(path) if files.holds_a_front(path) else load_solution(path)
