"""The parameters by which a solution can be differentiated."""

import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, choice
from ..base.errors import ProblemError
from .concept import Pareto
from .game import Game

PARAMETERS = ("x0", "delta", "zeta", "theta", "horizon", "kernel.radius", "kernel.alpha")


def value_of(game: Game, name: str) -> Array:
    """Of several kernels, the least. Refuses a parameter that the game lacks."""
    choice("parameter", name, PARAMETERS)
    if name == "theta" and not game.concept.cooperative:
        raise ProblemError("theta has no part in a Nash equilibrium; choose another parameter")
    if not name.startswith("kernel."):
        return np.asarray(getattr(game, name), dtype=float)
    field = name.removeprefix("kernel.")
    values = [getattr(each, field) for each in game.network.kernels if _has(each, field)]
    if not values:
        raise ProblemError(f"no kernel of this game has a {field}; choose another parameter")
    return np.array(min(values))


def moved(game: Game, name: str, change: Any) -> Game:
    """Unchecked. θ is not scaled anew, and every kernel that has the field changes alike."""
    if name == "theta":
        return game.varied(concept=Pareto(game.theta + change), theta=game.theta + change)
    if not name.startswith("kernel."):
        return game.varied(**{name: getattr(game, name) + change})
    field, network = name.removeprefix("kernel."), copy.copy(game.network)
    network.kernels = tuple(
        replace(each, **{field: getattr(each, field) + float(change)})  # type: ignore[type-var]
        if _has(each, field)
        else each
        for each in network.kernels
    )
    return game.varied(network=network)


def _has(kernel: Any, field: str) -> bool:
    return is_dataclass(kernel) and field in {each.name for each in fields(kernel)}
