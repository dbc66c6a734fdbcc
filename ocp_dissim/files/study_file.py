"""Fronts and sweeps on disk.

A NetCDF file holds the table of points for other programs, and beside it every solution exactly.
A sweep's file holds its game once, and `game_at` gives the game at each value.
"""

import dataclasses
import json
from os import PathLike
from typing import Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..base.errors import ProblemError
from ..model import Game
from ..model.parameters import WEIGHTS
from ..paths import Settings
from ..paths.players import coalitions_of
from ..paths.settings import posed_as
from ..studies.study import WINDOW, FrontStudy, Study, SweepStudy
from . import netcdf
from .delimited import write_columns
from .overrides import COMPLETES, full_name, game_with, replaces_network
from .packing import pack_all, unpack_all
from .result_file import coalition_variables
from .schema import mapping_of


def write_study(study: Study, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_columns(path, study.columns())
    else:
        netcdf.write(study_contents(study), path)


def study_contents(study: Study) -> netcdf.Contents:
    if isinstance(study, FrontStudy):
        return _front_contents(study)
    assert isinstance(study, SweepStudy)
    return _sweep_contents(study)


def _variables(study: Study, columns: dict[str, Any]) -> dict[str, Any]:
    """J, x(T), and the given columns. NetCDF has no booleans, so those become bytes."""
    variables = {
        "costs": (("point", "agent"), study.costs),
        "terminal": (("point", "agent", "topic"), study.terminal),
        "violation": ("point", study.violation),
    }
    return variables | {
        name: ("point", column.astype(np.int8) if column.dtype == bool else column)
        for name, column in columns.items()
    }


def _front_contents(front: FrontStudy) -> netcdf.Contents:
    records, exact = pack_all([*front.results, front.nash])
    variables: dict[str, Any] = {
        "theta": (("point", "agent"), front.theta),
        **_variables(front, front.flags() | {"branch": front.branch, "unsettled": front.unsettled}),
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
        question=front.question,
        hypervolume=front.hypervolume,
        nash_status=front.nash.status.value if front.nash else "not_solved",
        seconds=float(front.seconds),
        origin=json.dumps(front.origin),
        records=records,
        **layout,
    )


def read_front(path: str | PathLike[str]) -> FrontStudy:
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
        groups = groups and tuple(map(tuple, groups))
        return FrontStudy(game, tuple(results), seconds, theta, origin, nash, groups)


def _sweep_contents(sweep: SweepStudy) -> netcdf.Contents:
    records, exact = pack_all(sweep.results)
    axes = ("point", "parameter")[: sweep.values.ndim]
    variables: dict[str, Any] = {
        "value": (axes, sweep.values, {"long_name": " and ".join(sweep.varied)}),
        "branch": ("point", sweep.branch),
        **_variables(sweep, {"converged": sweep.converged, "status": np.array(sweep.status)}),
        "unsettled": ("point", sweep.unsettled.astype(np.int8)),
    }
    if sweep.values.ndim > 1:
        variables["parameter"] = "parameter", np.array(sweep.parameter)
    if sweep.coalition_costs is not None:
        variables |= coalition_variables(sweep.game)
        variables["coalition_costs"] = ("point", "player"), sweep.coalition_costs
    layout = {
        "parameter": sweep.parameter,
        "settings": dataclasses.asdict(sweep.settings),
        "values": sweep.values.tolist(),
        "branch": sweep.branch.tolist(),
    }
    return netcdf.described(
        "sweep",
        sweep.game,
        variables,
        exact,
        question=sweep.question,
        seconds=float(sweep.seconds),
        layout=json.dumps(layout),
        records=records,
    )


def read_sweep(path: str | PathLike[str]) -> SweepStudy:
    with netcdf.opened(path, "sweep") as file:
        game, exact = netcdf.contents(file)
        layout = json.loads(file.attrs["layout"])
        settings, parameter = Settings(**layout["settings"]), layout["parameter"]
        parameter = tuple(map(str, parameter)) if isinstance(parameter, list) else str(parameter)
        game = posed_as(game, settings.concept, settings.coalitions)
        games = [game_at(game, parameter, value) for value in layout["values"]]
        results = unpack_all(games, file.attrs["records"], exact)
        values, branch = np.array(layout["values"], float), np.array(layout["branch"], int)
        seconds = float(file.attrs["seconds"])
        return SweepStudy(game, results, seconds, parameter, settings, values, branch)


def game_at(game: Game, parameter: str | tuple[str, ...], value: Any) -> Game:
    """The game with the parameter, or both, set to `value`, under the same concept."""
    changes = dict(zip(np.ravel(parameter).tolist(), np.ravel(value).tolist(), strict=True))
    changes.pop(WINDOW, None)
    if not changes:
        return game
    coalitions = coalitions_of(game)
    if coalitions and game.theta is None and any(map(_is_theta, changes)):
        game = game.varied(theta=np.full(game.n_agents, 1 / game.n_agents))
    return posed_as(game_with(mapping_of(game), changes), game.concept.name, coalitions)


def _is_theta(parameter: str) -> bool:
    return full_name(parameter).partition("[")[0] == "theta"


def require_sweepable(game: Game, parameters: list[str]) -> None:
    if len(set(map(full_name, parameters))) < len(parameters):
        raise ProblemError(f"{parameters[0]} is given twice; vary it once, or choose another")
    if sum(map(_is_theta, parameters)) > 1:
        raise ProblemError(
            f"{' and '.join(parameters)} each change the other, as the weights sum to 1; compute a "
            "front instead"
        )
    for parameter in parameters:
        _require_one_sweepable(game, parameter)


def _require_one_sweepable(game: Game, parameter: str) -> None:
    name = full_name(parameter)
    if _is_theta(parameter) and not (game.concept.cooperative or coalitions_of(game)):
        raise ProblemError("theta has no part in a Nash equilibrium; give weights to vary")
    if name == WEIGHTS and replaces_network(game.weights, 1):
        raise ProblemError(
            f"one number for {parameter} {COMPLETES}; vary one weight, as in weights[0][1], or "
            "self_weight"
        )
