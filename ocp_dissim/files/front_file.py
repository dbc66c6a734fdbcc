"""Fronts on disk."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.disk import RESULT_SUFFIXES, writable
from ..model import Game
from ..paths import Result
from ..studies.front import Front
from . import netcdf
from .delimited import write_table
from .packing import pack, unpack

if TYPE_CHECKING:
    from xarray import Dataset


def write_front(front: Front, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        _write_csv(front, path)
    else:
        netcdf.write(front_dataset(front), path)


def front_dataset(front: Front) -> "Dataset":
    """The table of points; and every solution's arrays end to end, which `records` lays out."""
    records: list[Any] = []
    flat: list[Array] = [np.zeros(0)]
    for result in (*front.results, front.nash):
        if result is None:
            records.append(None)
            continue
        record, arrays = pack(result)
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
        variables["nash_costs"] = ("agent", front.nash.played.costs)
    return netcdf.dataset(
        "front",
        front.game,
        variables,
        question="Pareto front, whole horizon",
        hypervolume=front.hypervolume,
        seconds=front.seconds,
        origin=json.dumps(front.origin),
        records=json.dumps(records),
    )


def read_front(path: str | PathLike[str]) -> Front:
    with netcdf.opened(path, "front") as file:
        game, rest = netcdf.stored_game(file), np.asarray(file["exact"][...], dtype=float)
        theta = np.asarray(file["theta"][...], dtype=float).reshape(-1, game.n_agents)
        games = [*(game.as_pareto(row) for row in theta), game]
        results = []
        for each, record in zip(games, json.loads(file.attrs["records"]), strict=True):
            result, rest = _taken(each, record, rest)
            results.append(result)
        origin = tuple(map(str, json.loads(file.attrs["origin"])))
        if len(origin) != len(theta) or not np.all(theta > 0):
            raise ValueError("the points do not fit together")
        seconds = float(file.attrs["seconds"])
        return Front(game, theta, tuple(results[:-1]), origin, seconds, results[-1])


def _taken(game: Game, record: Any, values: Array) -> tuple[Result | None, Array]:
    """The solution at the start of `values`, and the values after it."""
    if record is None:
        return None, values
    arrays = {}
    for name, shape in record["shapes"].items():
        head, values = np.split(values, [math.prod(shape)])
        arrays[name] = head.reshape(shape)
    return unpack(game, record, arrays), values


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
    names, topics, flags = front.game.names, front.game.n_topics, _flags(front)
    ends = [f"xT_{name}" + f"_{k + 1}" * (topics > 1) for name in names for k in range(topics)]
    header = [*(f"{stem}_{name}" for stem in ("theta", "cost") for name in names), *ends, *flags]
    numbers = np.hstack([front.theta, front.costs, front.terminal.reshape(len(front), -1)])
    write_table(path, header, zip(*numbers.T.tolist(), *flags.values(), strict=True))
