"""Sweeps on disk."""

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
from ..studies.parameter_sweep import WINDOW, Sweep
from . import netcdf
from .delimited import write_columns
from .overrides import COMPLETES, full_name, game_with, replaces_network
from .packing import pack_all, unpack_all
from .schema import mapping_of


def game_at(game: Game, parameter: str, value: float) -> Game:
    """Under the same concept."""
    if parameter == WINDOW:
        return game
    return game_with(mapping_of(game), {parameter: value}).posed(game.concept.name)


def require_sweepable(game: Game, parameter: str) -> None:
    name = full_name(parameter)
    if name.startswith("theta") and not game.concept.cooperative:
        raise ProblemError("theta has no part in a Nash equilibrium; give weights to vary")
    if name == WEIGHTS and replaces_network(game.weights, 1):
        raise ProblemError(
            f"one number for {parameter} {COMPLETES}; vary one weight, as in weights[0][1], or "
            "self_weight"
        )


def write_sweep(sweep: Sweep, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_columns(path, sweep.columns())
    else:
        netcdf.write(sweep_contents(sweep), path)


def sweep_contents(sweep: Sweep) -> netcdf.Contents:
    records, exact = pack_all(sweep.results)
    variables = {
        "value": ("point", sweep.values, {"long_name": sweep.parameter}),
        "branch": ("point", sweep.branch),
        "costs": (("point", "agent"), sweep.costs),
        "terminal": (("point", "agent", "topic"), sweep.terminal),
        "converged": ("point", sweep.converged.astype(np.int8)),
        "status": ("point", np.array(sweep.status)),
    }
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


def read_sweep(path: str | PathLike[str]) -> Sweep:
    with netcdf.opened(path, "sweep") as file:
        (game, exact), layout = netcdf.contents(file), json.loads(file.attrs["layout"])
        settings, parameter = Settings(**layout["settings"]), str(layout["parameter"])
        game = game.posed(settings.concept)
        games = [game_at(game, parameter, value) for value in layout["values"]]
        results = unpack_all(games, file.attrs["records"], exact)
        values, branch = np.array(layout["values"], float), np.array(layout["branch"], int)
        return Sweep(
            game, parameter, settings, values, results, branch, float(file.attrs["seconds"])
        )
