"""Files whose kind is not known until they are looked at."""

from typing import Any

from ..base.disk import as_path
from ..base.errors import ProblemError
from ..model import Problem
from ..paths import Solution
from ..studies import Front
from . import netcdf
from .front_file import load_front
from .solution_file import load_solution
from .tables import read_profile


def load_result(path: Any) -> Solution | Front:
    with netcdf.opened(path) as file:
        kind = netcdf.kind_of(file)
    return load_front(path) if kind == "front" else load_solution(path)


def load_profile(path: Any, problem: Problem | None) -> tuple[Any, float | None]:
    """A saved solution, or the samples in a table; and the window, if the file names one."""
    if as_path(path).suffix.lower() == ".nc":
        solution = load_solution(path)
        return solution, solution.settings.window
    if problem is None:
        raise ProblemError(
            f"{path} is no .nc result, and so does not hold its problem; give that too (--problem)"
        )
    times, values, window = read_profile(path, problem)
    return (times, values), window
