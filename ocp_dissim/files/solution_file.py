"""Solutions on disk."""

import json
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..paths import Solution
from . import netcdf
from .packing import pack, unpack
from .tables import write_profile

if TYPE_CHECKING:
    from xarray import Dataset

_EXACT = "exact_"
_MOST_COSTATES = 5_000_000


def save_solution(solution: Solution, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_profile(solution, path)
    else:
        netcdf.write(solution_dataset(solution), path)


def solution_dataset(solution: Solution) -> "Dataset":
    """Samples for other programs to read, beside the exact polynomials that we load."""
    problem, settings = solution.problem, solution.settings
    t = np.unique(solution._omega.outline(1e-4 * problem._length)[0])
    t = np.union1d(t[:: 1 + len(t) // 4000], t[-1])
    axes = ("t", "agent", "topic")
    variables: dict[str, Any] = {
        "t": t,
        "x": (axes, solution.x(t), {"long_name": "true judgment"}),
        "omega": (axes, solution.omega(t), {"long_name": "expressed judgment"}),
        "costs": ("agent", solution.costs),
    }
    if len(t) * solution._costates.first.size <= _MOST_COSTATES:
        players = () if problem._concept.cooperative else ("player",)
        variables["costates"] = (("t", *players, *axes[1:]), solution.costates(t))
    record, arrays = pack(solution)
    for name, array in arrays.items():
        variables[_EXACT + name] = ([f"{name}_{k}" for k in range(array.ndim)], array)
    return netcdf.dataset(
        "solution",
        problem,
        variables,
        question=settings.question,
        method=settings.method,
        status=solution.status.value,
        message=solution.message,
        converged=int(solution.converged),
        epsilon=solution.epsilon,
        record=json.dumps(record),
    )


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read a NetCDF file that `Solution.save` wrote, with its problem and settings."""
    with netcdf.opened(path, "solution") as file:
        arrays = {
            name.removeprefix(_EXACT): np.asarray(variable[...], dtype=float)
            for name, variable in file.variables.items()
            if name.startswith(_EXACT)
        }
        return unpack(netcdf.stored_problem(file), json.loads(file.attrs["record"]), arrays)
