"""Fronts on disk."""

import json
from os import PathLike
from typing import Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..studies.front import Front
from . import netcdf
from .delimited import write_columns
from .packing import pack_all, unpack_all


def write_front(front: Front, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_columns(path, front.columns())
    else:
        netcdf.write(front_contents(front), path)


def front_contents(front: Front) -> netcdf.Contents:
    """The table of points; and every solution's arrays end to end, which `records` lays out."""
    records, exact = pack_all([*front.results, front.nash])
    variables: dict[str, Any] = {
        "theta": (("point", "agent"), front.theta),
        "costs": (("point", "agent"), front.costs),
        "terminal": (("point", "agent", "topic"), front.terminal),
        **{
            name: ("point", column.astype(np.int8) if column.dtype == bool else column)
            for name, column in (front.flags() | {"branch": front.branch}).items()
        },
    }
    layout = {}
    if front.groups is not None:
        layout["layout"] = json.dumps({"groups": front.groups})
        variables["group"] = "group", np.array(front.group_names)
        for name in ("group_theta", "group_costs"):
            variables[name] = ("point", "group"), getattr(front, name)
    if front.nash is not None:
        standing = {"status": front.nash.status.value, "converged": int(front.nash.converged)}
        variables["nash_costs"] = ("agent", front.nash.trajectory.costs, standing)
    return netcdf.described(
        "front",
        front.game,
        variables,
        exact,
        question="Pareto front, whole horizon",
        hypervolume=front.hypervolume,
        nash_status=front.nash.status.value if front.nash else "not_solved",
        seconds=float(front.seconds),
        origin=json.dumps(front.origin),
        records=records,
        **layout,
    )


def read_front(path: str | PathLike[str]) -> Front:
    with netcdf.opened(path, "front") as file:
        game, exact = netcdf.contents(file)
        theta = np.asarray(file["theta"][...], dtype=float).reshape(-1, game.n_agents)
        games = [*(game.as_pareto(row) for row in theta), game]
        *results, nash = unpack_all(games, file.attrs["records"], exact)
        groups = json.loads(file.attrs.get("layout", "{}")).get("groups")
        origin = tuple(map(str, json.loads(file.attrs["origin"])))
        if len(origin) != len(theta) or not np.all(theta > 0):
            raise ValueError("the points do not fit together")
        seconds = float(file.attrs["seconds"])
        return Front(
            game, theta, tuple(results), origin, seconds, nash, groups and tuple(map(tuple, groups))
        )
