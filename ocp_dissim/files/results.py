"""A result file of either kind."""

from typing import Any

from ..front import Front
from ..solution import Solution
from . import netcdf
from .front_file import load_front
from .solution_file import load_solution


def load_result(path: Any) -> Solution | Front:
    with netcdf.opened(path) as file:
        kind = netcdf.kind_of(file)
    return load_front(path) if kind == "front" else load_solution(path)
