"""Coalitions as users see them: their members, their names and their weighted costs."""

from typing import Any

from ..base.arrays import Array
from ..model import Coalitions, Game, Nash
from .trajectory import Trajectory

Groups = tuple[tuple[int, ...], ...]  # each holds the indices of its agents
_MOST_MEMBERS = 4  # in a coalition's name
_MOST_COALITIONS = 4  # in a title or a line of a summary


def coalitions_of(game: Game) -> Groups | None:
    """The members of each objective, with those who play alone; None if there is no coalition."""
    return game.concept.parts if isinstance(game.concept, Coalitions) else None


def group_names(game: Game, groups: Groups) -> tuple[str, ...]:
    """The problem's own name for a group, or else its members'."""
    own = _own_names(game)
    return tuple(own.get(tuple(sorted(group))) or _joined(game, group) for group in groups)


def player_names(game: Game) -> tuple[str, ...]:
    """A name per objective. A coalition is named as a group is, but with only its first members."""
    if game.concept.cooperative:
        return ("all",)
    if (coalitions := coalitions_of(game)) is None:
        return game.names
    own = _own_names(game)

    def name(members: tuple[int, ...]) -> str:
        # A group's name that is also an agent's would not tell the players apart.
        if len(members) > 1 and members in own and own[members] not in game.names:
            return own[members]
        if len(members) <= _MOST_MEMBERS:
            return _joined(game, members)
        first = members[: _MOST_MEMBERS - 1]
        return f"{_joined(game, first)} + {len(members) - len(first)} others"

    return tuple(map(name, coalitions))


def true_coalitions(game: Game) -> dict[int, str]:
    """The names of the players with several members, by the index of their objective."""
    parts = zip(coalitions_of(game) or (), player_names(game), strict=False)
    return {k: name for k, (members, name) in enumerate(parts) if len(members) > 1}


def concept_title(game: Game) -> str:
    """The kind of solution that the game asks for, with the names of any coalitions."""
    if not (names := list(true_coalitions(game).values())):
        return game.concept.title
    return f"{game.concept.title} ({_listed(names)})"


def equilibria_title(game: Game | None, count: int) -> str:
    kind = concept_title(game) if game else Nash.title
    return f"{kind.replace('equilibrium', 'equilibria', 1)} found, whole horizon: {count}"


def coalition_costs(trajectory: Trajectory) -> Array | None:
    """The weighted cost of each of `coalitions_of` its game."""
    concept = trajectory.game.concept
    return concept.weights @ trajectory.costs if isinstance(concept, Coalitions) else None


def coalition_costs_text(trajectory: Trajectory, digits: int) -> str:
    """The θ·J of each coalition with several members, followed by its name."""
    costs = trajectory.game.concept.weights @ trajectory.costs
    names = true_coalitions(trajectory.game)
    return _listed([f"{costs[k]:.{digits}g} for {name}" for k, name in names.items()])


def coalition_fields(game: Game, costs: Array | None) -> dict[str, Any]:
    """The keys that describe the coalitions in JSON. Without any, each is None."""
    coalitions = coalitions_of(game)
    return {
        "coalitions": coalitions,
        "coalition_names": coalitions and player_names(game),
        "coalition_weights": coalitions and game.concept.own_weights,
        "coalition_costs": costs,
    }


def _listed(texts: list[str]) -> str:
    return "; ".join(texts[:_MOST_COALITIONS]) + "; …" * (len(texts) > _MOST_COALITIONS)


def _own_names(game: Game) -> dict[tuple[int, ...], str]:
    return {members: label for label, members in game.agents_by_group.items()}


def _joined(game: Game, members: tuple[int, ...]) -> str:
    return " + ".join(game.names[k] for k in members)
