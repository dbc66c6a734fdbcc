"""The functions that load problems and saved results."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from .. import files
from ..base.errors import ProblemError
from .front import Front, front_of
from .problem import Problem, problem_of
from .solution import Solution
from .sweep import Sweep


def load_problem(source: str | PathLike[str] | Mapping[str, Any]) -> Problem:
    """A problem from a TOML file, a result, a bundled name, or a mapping laid out like a file."""
    return problem_of(files.read_problem(source))


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read a NetCDF file that `Solution.save` wrote, with its problem and settings."""
    return Solution(files.read_result(path))


def load_front(path: str | PathLike[str]) -> Front:
    """Read a NetCDF file that `Front.save` wrote, with the full solution of each point."""
    return front_of(files.read_front(path))


def load_sweep(path: str | PathLike[str]) -> Sweep:
    """Read a NetCDF file that `Sweep.save` wrote, with the full solution of each row."""
    return Sweep(files.read_sweep(path))


def load_result(path: Any, point: int | None = None) -> Solution | Front | Sweep:
    """Whatever the file holds, or one `point` of a front or a sweep, counted from 1."""
    kind = files.kind_of(path)
    if kind == "solution":
        if point is not None:
            raise ProblemError(f"--point is for fronts and sweeps, and {path} is neither; drop it")
        return load_solution(path)
    study = load_front(path) if kind == "front" else load_sweep(path)
    if point is None:
        return study
    if not 1 <= point <= len(study):
        raise ProblemError(f"--point {point} is not in {path}; give 1 to {len(study)}")
    if (solution := study.solutions[point - 1]) is None:
        raise ProblemError(f"point {point} of {path} was never solved; choose another")
    return solution
