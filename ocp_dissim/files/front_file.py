"""Fronts on disk."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.disk import RESULT_SUFFIXES, writable
from ..model import Problem
from ..paths import Solution
from ..studies import Front
from . import netcdf
from .delimited import write_table
from .packing import pack, unpack

if TYPE_CHECKING:
    from xarray import Dataset


def save_front(front: Front, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        _write_csv(front, path)
    else:
        netcdf.write(front_dataset(front), path)


def front_dataset(front: Front) -> "Dataset":
    """The table of points; and every solution's arrays end to end, which `records` lays out."""
    records: list[Any] = []
    flat: list[Array] = [np.zeros(0)]
    for solution in (*front.solutions, front.nash):
        if solution is None:
            records.append(None)
            continue
        record, arrays = pack(solution)
        records.append(record | {"shapes": {name: each.shape for name, each in arrays.items()}})
        flat += [each.ravel() for each in arrays.values()]
    variables: dict[str, Any] = {
        "theta": (("point", "agent"), front.theta),
        "costs": (("point", "agent"), front.costs),
        "terminal": (("point", "agent", "topic"), front.terminal),
        **{name: ("point", column) for name, column in _flags(front).items()},
        "exact": ("value", np.concatenate(flat)),
    }
    if front.nash is not None:
        variables["nash_costs"] = ("agent", front.nash.costs)
    return netcdf.dataset(
        "front",
        front.problem,
        variables,
        question="Pareto front, whole horizon",
        hypervolume=front.hypervolume,
        seconds=front.seconds,
        origin=json.dumps(front.origin),
        records=json.dumps(records),
    )


def load_front(path: str | PathLike[str]) -> Front:
    """Read a NetCDF file that `Front.save` wrote, with the full solution of each point."""
    with netcdf.opened(path, "front") as file:
        problem, rest = netcdf.stored_problem(file), np.asarray(file["exact"][...], dtype=float)
        theta = np.asarray(file["theta"][...], dtype=float).reshape(-1, problem.n_agents)
        problems = [*(problem._cooperative(row) for row in theta), problem]
        solutions = []
        for each, record in zip(problems, json.loads(file.attrs["records"]), strict=True):
            solution, rest = _taken(each, record, rest)
            solutions.append(solution)
        origin = tuple(map(str, json.loads(file.attrs["origin"])))
        if len(origin) != len(theta) or not np.all(theta > 0):
            raise ValueError("the points do not fit together")
        seconds = float(file.attrs["seconds"])
        return Front(problem, theta, tuple(solutions[:-1]), origin, seconds, solutions[-1])


def _taken(problem: Problem, record: Any, values: Array) -> tuple[Solution | None, Array]:
    """The solution at the start of `values`, and the values after it."""
    if record is None:
        return None, values
    arrays = {}
    for name, shape in record["shapes"].items():
        head, values = np.split(values, [math.prod(shape)])
        arrays[name] = head.reshape(shape)
    return unpack(problem, record, arrays), values


def _flags(front: Front) -> dict[str, Any]:
    flags = {"converged": front.converged, "dominated": front.dominated, "beaten": front.beaten}
    if front.preferred is not None:
        flags["preferred"] = front.preferred
    return {
        **{name: flag.astype(np.int8) for name, flag in flags.items()},
        "status": np.array(front.status),
        "origin": np.array(front.origin),
    }


def _write_csv(front: Front, path: Path) -> None:
    """Names appear only after a prefix, so no spreadsheet takes one for a formula."""
    names, topics, flags = front.problem.names, front.problem.n_topics, _flags(front)
    ends = [f"xT_{name}" + f"_{k + 1}" * (topics > 1) for name in names for k in range(topics)]
    header = [*(f"{stem}_{name}" for stem in ("theta", "cost") for name in names), *ends, *flags]
    numbers = np.hstack([front.theta, front.costs, front.terminal.reshape(len(front), -1)])
    write_table(path, header, zip(*numbers.T.tolist(), *flags.values(), strict=True))
