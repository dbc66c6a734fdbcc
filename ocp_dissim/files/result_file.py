"""The result of a solve, on disk."""

import json
from os import PathLike
from typing import Any

import numpy as np

from ..base.disk import RESULT_SUFFIXES, writable
from ..model import Game
from ..paths import Result
from ..paths.players import coalition_costs, player_names
from . import netcdf
from .packing import pack, unpack, unpack_first
from .tables import write_profile

_EXACT = "exact_"  # begins the names of the arrays in versions 1 and 2
_MOMENT = 1e-12  # as a share of the horizon: how early the left side of a jump is sampled
_MOST_COSTATES = 5_000_000  # numbers; beyond that the costates are stored only as polynomials


def write_result(result: Result, target: Any) -> None:
    path = writable(target, RESULT_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_profile(result, path)
    else:
        netcdf.write(result_contents(result), path)


def result_contents(result: Result) -> netcdf.Contents:
    """Samples for other programs to read, beside the exact polynomials that we load."""
    trajectory, settings = result.trajectory, result.settings
    game = trajectory.game
    t = trajectory.omega.outline(1e-4 * game.length)[0]
    # A coordinate cannot repeat, so the left side of a jump comes a moment early.
    t = np.unique(t - _MOMENT * game.horizon * (np.diff(t, append=np.inf) == 0))
    t = np.union1d(t[:: 1 + len(t) // 4000], t[-1])
    axes = ("t", "agent", "topic")
    window = {} if settings.window is None else {"window": settings.window}
    variables: dict[str, Any] = {
        "t": ("t", t),
        "x": (axes, trajectory.x(t), {"long_name": "true judgment"}),
        "omega": (axes, result.omega_at(t), {"long_name": "expressed judgment", **window}),
        "costs": ("agent", trajectory.costs),
    }
    if len(t) * len(game.concept.weights) * game.x0.size <= _MOST_COSTATES:
        players = () if game.concept.cooperative else ("player",)
        variables["costates"] = (("t", *players, *axes[1:]), result.costates_at(t))
    if (weighted := coalition_costs(trajectory)) is not None:
        variables |= coalition_variables(game) | {
            "coalition_weights": ("agent", game.concept.own_weights),
            "coalition_costs": ("player", weighted),
        }
    record, exact = pack(result)
    return netcdf.described(
        "solution",
        game,
        variables,
        exact,
        question=result.question,
        **window,
        method=settings.method,
        status=result.status.value,
        message=result.message,
        converged=int(result.converged),
        unsettled=int(result.unsettled),
        epsilon=result.epsilon,
        violation=trajectory.violation,
        record=json.dumps(record),
    )


def coalition_variables(game: Game) -> dict[str, Any]:
    """The players' names, and the one to which each agent belongs."""
    names = np.array(player_names(game))
    return {"player": ("player", names), "coalition": ("agent", names[game.concept.objective_of])}


def read_result(path: str | PathLike[str]) -> Result:
    with netcdf.opened(path, "solution") as file:
        game, exact = netcdf.contents(file)
        record = json.loads(file.attrs["record"])
        if exact is not None:
            return unpack_first(game, record, exact)[0]
        arrays = {
            name.removeprefix(_EXACT): np.asarray(variable[...], dtype=float)
            for name, variable in file.variables.items()
            if name.startswith(_EXACT)
        }
        return unpack(game, record, arrays)
