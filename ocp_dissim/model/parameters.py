"""The parameters by which a solution can be differentiated."""

import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..base.errors import ProblemError
from .concept import Coalitions, Pareto
from .game import Game
from .kernels import FormulaKernel

OWN = "parameters."  # begins the full name of a parameter that a user has named
EACH = "[]"  # ends that name where it stands for one number per agent, even if all share one
WEIGHTS, SELF_WEIGHT = "kernel.weights", "kernel.self_weight"
_SHAPES = ("kernel.radius", "kernel.alpha")
PARAMETERS = ("x0", "delta", "zeta", "theta", "horizon", *_SHAPES, WEIGHTS, SELF_WEIGHT)


class Parameter(NamedTuple):
    """One of `PARAMETERS` or a user's own, or its `part` at an index. `text` is as written."""

    name: str
    part: tuple[int, ...]
    text: str

    def entries(self, game: Game) -> Indices:
        """Its places in the flattened `value_of`, in the shape in which users see it."""
        value = value_of(game, self.name)
        places = np.asarray(np.arange(value.size).reshape(value.shape)[self.part])
        if self.name == WEIGHTS:
            if len(self.part) != 2:
                raise ProblemError(f"{self.text} is many weights; pick one, as in weights[0][1]")
            if not game.weights[self.part] and len(set(self.part)) == 2:
                raise ProblemError(f"{self.text} is 0, so there is no such edge; sweep it instead")
        return places.squeeze() if self.part else places


def value_of(game: Game, name: str) -> Array:
    """The parameter's value; the least, if kernels or loops differ. Refuses one that is absent."""
    if name.startswith(OWN):
        value = np.asarray(game.parameters[_bare(name)])
        return np.broadcast_to(value, game.n_agents) if name.endswith(EACH) else value
    if name == "theta" and not game.concept.cooperative:
        if isinstance(game.concept, Coalitions):
            raise ProblemError("theta has no derivative between coalitions; sweep it instead")
        raise ProblemError("theta has no part in a Nash equilibrium; choose another parameter")
    if name == SELF_WEIGHT:
        return game.weights.diagonal()[default_loops(game)].min()
    if name not in _SHAPES:
        return np.asarray(getattr(game, name.removeprefix("kernel.")), dtype=float)
    field = name.removeprefix("kernel.")
    kernels = (game.network.kernels[k] for k in np.unique(game.network.kind[_default_edges(game)]))
    values = [getattr(each, field) for each in kernels if _has(each, field)]
    if not values:
        apart = ", apart from those of single pairs" if game.own_pairs else ""
        raise ProblemError(f"no kernel of this game has a {field}{apart}; choose another parameter")
    return np.array(min(values))


def moved(game: Game, name: str, change: Any) -> Game:
    """The game with `change` added to a parameter. Nothing is checked, and θ is not rescaled."""
    if name == "theta":
        return game.varied(concept=Pareto(game.theta + change), theta=game.theta + change)
    if name.startswith(OWN):
        return with_parameter(game, _bare(name), value_of(game, name) + change)
    if not name.startswith("kernel."):
        return game.varied(**{name: getattr(game, name) + change})
    network = copy.copy(game.network)
    if name in _SHAPES:
        field = name.removeprefix("kernel.")
        network.kind = network.kind + len(network.kernels) * _default_edges(game)
        network.kernels += tuple(
            replace(each, **{field: getattr(each, field) + float(change)})  # type: ignore[type-var]
            if _has(each, field)
            else each
            for each in network.kernels
        )
        return game.varied(network=network)
    weights = game.weights + (change if name == WEIGHTS else change * np.diag(default_loops(game)))
    network.weight = weights[network.listener, network.speaker]
    return game.varied(weights=weights, network=network)


def with_parameter(game: Game, name: str, value: Array) -> Game:
    """The game with another value of a user's parameter, also in λ and in the kernels."""
    parameters = game.parameters | {name: value if value.ndim else float(value)}
    network = copy.copy(game.network)
    network.kernels = tuple(
        FormulaKernel(each.formula.bound(parameters)) if isinstance(each, FormulaKernel) else each
        for each in network.kernels
    )
    information, terminal = (each.bound(parameters) for each in (game.information, game.terminal))
    return game.varied(
        parameters=parameters, network=network, information=information, terminal=terminal
    )


def default_loops(game: Game) -> Any:
    """Per agent, whether she hears herself with `kernel.self_weight`."""
    if len(game.own_loops) == game.n_agents:
        raise ProblemError(
            "kernel.self_weight applies to no one, since every agent has an edge to herself; "
            "change those edges, or one of them as weights[0][0]"
        )
    return ~np.isin(np.arange(game.n_agents), game.own_loops)


def _bare(name: str) -> str:
    return name.removeprefix(OWN).removesuffix(EACH)


def _default_edges(game: Game) -> Any:
    """Per edge, whether the keys of `kernel` apply to it."""
    own = [listener * game.n_agents + speaker for listener, speaker in game.own_pairs]
    return ~np.isin(game.network.listener * game.n_agents + game.network.speaker, own)


def _has(kernel: Any, field: str) -> bool:
    return is_dataclass(kernel) and field in {each.name for each in fields(kernel)}
