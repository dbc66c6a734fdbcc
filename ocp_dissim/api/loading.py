"""From paths to public objects."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from .. import files
from ..base.disk import as_path
from ..base.errors import ProblemError
from ..model import Game
from .front import Front, front_of
from .problem import Problem, problem_of
from .solution import Solution


def load_problem(source: str | PathLike[str] | Mapping[str, Any]) -> Problem:
    """A problem from a TOML file, a bundled problem's name, or a mapping laid out like a file."""
    return problem_of(files.read_problem(source))


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read a NetCDF file that `Solution.save` wrote, with its problem and settings."""
    return Solution(files.read_result(path))


def load_front(path: str | PathLike[str]) -> Front:
    """Read a NetCDF file that `Front.save` wrote, with the full solution of each point."""
    return front_of(files.read_front(path))


def load_result(path: Any) -> Solution | Front:
    return load_front(path) if files.holds_a_front(path) else load_solution(path)


def load_profile(path: Any, game: Game | None) -> tuple[Any, float | None]:
    """A saved solution, or the samples in a table; and the window, if the file names one."""
    if as_path(path).suffix.lower() == ".nc":
        solution = load_solution(path)
        return solution, solution.settings.window
    if game is None:
        raise ProblemError(
            f"{path} is no .nc result, and so does not hold its problem; give that too (--problem)"
        )
    times, values, window = files.read_profile(path, game)
    return (times, values), window
