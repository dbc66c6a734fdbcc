"""The game that a call poses: its concept, its weights and its coalitions."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..base.arrays import choice, shown, whole
from ..base.errors import ProblemError
from ..model import CONCEPTS, Game, Nash, Pareto, inputs
from ..paths.players import Groups
from .problem import game_of


def posed(problem: Any, concept: str | None, theta: Any, coalitions: Any = None) -> Game:
    """The game under a solution concept: by default Pareto with weights, and Nash without.

    Coalitions ask for Nash, and any weights are then those of their members.
    """
    game = game_of(problem)
    if concept is None:
        weighted = theta is not None or game.theta is not None
        concept = (Pareto if weighted and coalitions is None else Nash).name
    cooperative = CONCEPTS[choice("concept", concept, tuple(CONCEPTS))].cooperative
    if cooperative and coalitions is not None:
        raise ProblemError(
            "coalitions have no part in a Pareto optimum, where all cooperate; drop them, or "
            "choose nash"
        )
    if theta is not None:
        if not cooperative and coalitions is None:
            raise ProblemError("theta has no part in a Nash equilibrium; drop it, or choose pareto")
        game = game.varied(theta=inputs.shares(theta, game.x0, game.roster))
    if coalitions is None:
        return game.posed(concept)
    return game.as_coalitions(checked_coalitions("coalitions", coalitions, game))


def checked_coalitions(field: str, coalitions: Any, game: Game) -> Groups:
    """Disjoint lists of indices. False, like an empty list, leaves everyone alone."""
    if coalitions is False:
        return ()
    if means_own_groups(coalitions):
        return own_groups(field, game)
    given: list[Any] = list(coalitions) if is_collection(coalitions) else [None]
    if not all(map(is_collection, given)):
        raise ProblemError(
            f"{field} = {shown(coalitions)}; give a list of agents for each coalition, as in "
            "[[0, 1], [2, 3]], or True for the problem's groups"
        )
    found = tuple(
        tuple(agent_index(f"a member of {field}", agent, game) for agent in each) for each in given
    )
    if not all(found):
        raise ProblemError(f"{field} has a coalition with no member; give it one, or drop it")
    seen: set[int] = set()
    for agent in (agent for members in found for agent in members):
        if agent in seen:
            raise ProblemError(
                f"{field} lists agent {game.names[agent]} twice; put her in one coalition, once"
            )
        seen.add(agent)
    return found


def is_collection(value: Any) -> bool:
    listed = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return listed and not isinstance(value, str | bytes | Mapping)


def means_own_groups(value: Any) -> bool:
    return value is True or (isinstance(value, str) and value == "own")


def own_groups(field: str, game: Game) -> Groups:
    if game.groups is None:
        raise ProblemError(f"the problem has no agents.groups; add those, or list the {field}")
    return tuple(game.agents_by_group.values())


def agent_index(field: str, agent: Any, game: Game) -> int:
    """The place of an agent who is given by her name, or by her index from 0."""
    if isinstance(agent, str):
        return game.roster.place(field, agent)
    if (index := whole(field, agent)) >= game.n_agents:
        raise ProblemError(f"{field} = {index}; give an index from 0 to {game.n_agents - 1}")
    return index
