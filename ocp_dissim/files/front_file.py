"""Fronts on disk."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..studies.front import Front
from . import netcdf
from .delimited import write_table
from .packing import pack, taken


def write_front(front: Front, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        _write_csv(front, path)
    else:
        netcdf.write(front_contents(front), path)


def front_contents(front: Front) -> netcdf.Contents:
    """The table of points; and every solution's arrays end to end, which `records` lays out."""
    packed = [pack(each) if each else (None, np.zeros(0)) for each in (*front.results, front.nash)]
    records, exact = zip(*packed, strict=True)
    variables: dict[str, Any] = {
        "theta": (("point", "agent"), front.theta),
        "costs": (("point", "agent"), front.costs),
        "terminal": (("point", "agent", "topic"), front.terminal),
        **{name: ("point", column) for name, column in _flags(front).items()},
    }
    if front.nash is not None:
        standing = {"status": front.nash.status.value, "converged": int(front.nash.converged)}
        variables["nash_costs"] = ("agent", front.nash.played.costs, standing)
    return netcdf.described(
        "front",
        front.game,
        variables,
        np.concatenate(exact),
        question="Pareto front, whole horizon",
        hypervolume=front.hypervolume,
        nash_status=front.nash.status.value if front.nash else "not_solved",
        seconds=float(front.seconds),
        origin=json.dumps(front.origin),
        records=json.dumps(records),
    )


def read_front(path: str | PathLike[str]) -> Front:
    with netcdf.opened(path, "front") as file:
        game, rest = netcdf.contents(file)
        if rest is None:
            raise ValueError("its solutions are missing")
        theta = np.asarray(file["theta"][...], dtype=float).reshape(-1, game.n_agents)
        games = [*(game.as_pareto(row) for row in theta), game]
        results = []
        for each, record in zip(games, json.loads(file.attrs["records"]), strict=True):
            result, rest = (None, rest) if record is None else taken(each, record, rest)
            results.append(result)
        origin = tuple(map(str, json.loads(file.attrs["origin"])))
        if len(origin) != len(theta) or not np.all(theta > 0):
            raise ValueError("the points do not fit together")
        seconds = float(file.attrs["seconds"])
        return Front(game, theta, tuple(results[:-1]), origin, seconds, results[-1])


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
    if front.nash is not None:
        flags["nash_status"] = [front.nash.status.value] * len(front)
    header = [*(f"{stem}_{name}" for stem in ("theta", "cost") for name in names), *ends, *flags]
    numbers = np.hstack([front.theta, front.costs, front.terminal.reshape(len(front), -1)])
    write_table(path, header, zip(*numbers.T.tolist(), *flags.values(), strict=True))
