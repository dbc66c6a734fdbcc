"""The result of a solve, on disk."""

import json
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..paths import Result
from . import netcdf
from .packing import pack, unpack
from .tables import write_profile

if TYPE_CHECKING:
    from xarray import Dataset

_EXACT = "exact_"
_MOST_COSTATES = 5_000_000


def write_result(result: Result, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_profile(result, path)
    else:
        netcdf.write(result_dataset(result), path)


def result_dataset(result: Result) -> "Dataset":
    """Samples for other programs to read, beside the exact polynomials that we load."""
    played, game, settings = result.played, result.played.game, result.settings
    t = np.unique(played.omega.outline(1e-4 * game.length)[0])
    t = np.union1d(t[:: 1 + len(t) // 4000], t[-1])
    axes = ("t", "agent", "topic")
    variables: dict[str, Any] = {
        "t": t,
        "x": (axes, played.x(t), {"long_name": "true judgment"}),
        "omega": (axes, result.omega_at(t), {"long_name": "expressed judgment"}),
        "costs": ("agent", played.costs),
    }
    if len(t) * result.costates.first.size <= _MOST_COSTATES:
        players = () if game.concept.cooperative else ("player",)
        variables["costates"] = (("t", *players, *axes[1:]), result.costates_at(t))
    record, arrays = pack(result)
    for name, array in arrays.items():
        variables[_EXACT + name] = ([f"{name}_{k}" for k in range(array.ndim)], array)
    return netcdf.dataset(
        "solution",
        game,
        variables,
        question=settings.question,
        method=settings.method,
        status=result.status.value,
        message=result.message,
        converged=int(result.converged),
        epsilon=result.epsilon,
        record=json.dumps(record),
    )


def read_result(path: str | PathLike[str]) -> Result:
    with netcdf.opened(path, "solution") as file:
        arrays = {
            name.removeprefix(_EXACT): np.asarray(variable[...], dtype=float)
            for name, variable in file.variables.items()
            if name.startswith(_EXACT)
        }
        return unpack(netcdf.stored_game(file), json.loads(file.attrs["record"]), arrays)
