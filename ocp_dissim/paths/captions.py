"""A game's own terms, as summaries, JSON and figures state them."""

import re
import textwrap
from typing import Any

import numpy as np

from ..model import Game
from ..model.formula import Formula
from ..model.own_terms import VECTORS, is_given
from ..model.parameters import OWN
from ..model.terms import GLOBAL

_MOST_VALUES = 4  # of a term or a parameter that differs between the agents
_MOST_LETTERS = 100  # of one term in a summary


def own_terms(game: Game) -> dict[str, Any]:
    """What the game adds to the paper's model, under the names of `Problem`'s arguments."""
    found: dict[str, Any] = {} if game.average == GLOBAL else {"average": game.average}
    for name in VECTORS:
        if is_given(term := getattr(game, name)):
            found[name] = term.text if isinstance(term, Formula) else [each.text for each in term]
    for name in ("constraints", "terminal_constraints", "rate_limit"):
        if value := np.asarray(getattr(game, name)).tolist():
            found[name] = value
    if game.parameters:
        found["parameters"] = {
            name: np.asarray(value).tolist() for name, value in game.parameters.items()
        }
    return found


def own_terms_text(game: Game, *varied: str) -> str:
    """Those in one line. A parameter that a sweep has `varied` has no one value to show."""
    terms = own_terms(game)
    parameters = terms.pop("parameters", {})
    for name in (key.partition("[")[0] for key in varied):
        terms.pop(name.removeprefix("constraints."), None)
        parameters.pop(name.removeprefix(OWN), None)
    return "; ".join(f"{name} = {_shown(value)}" for name, value in (terms | parameters).items())


def own_terms_lines(game: Game, indent: int, *varied: str) -> list[str]:
    """The line of a summary whose labels are `indent` wide; none for the paper's model."""
    text = own_terms_text(game, *varied)
    return ["model".ljust(indent) + text] if text else []


def figure_title(game: Game, heading: str, *varied: str) -> str:
    """The heading comes last, since a user's own axes have room for only that line."""
    return "\n".join(filter(None, [game.description, own_terms_text(game, *varied), heading]))


def agent_label(game: Game, name: str) -> str:
    """As legends and axes name an agent."""
    return name if game.roster.named else f"agent {name}"


def key_label(game: Game, key: str) -> str:
    """A key such as delta[0] for an axis. Its index counts from 0, and legends count from 1."""
    stem, places = key.partition("[")[0].strip(), re.findall(r"\[\s*([^\]]+?)\s*\]", key)
    of_a_set = stem.rpartition(".")[2] in ("lower", "upper", "center", "A", "b")
    if not places or (of_a_set and stem not in game.parameters):
        return key

    def agent(place: str) -> str:
        return agent_label(
            game, game.names[int(place)] if place.isdecimal() else place.strip("'\"")
        )

    if stem.endswith("weights") and len(places) == 2:
        return f"weight with which {agent(places[0])} hears {agent(places[1])}"
    topic = f", topic {int(places[1]) + 1}" if places[1:] and game.n_topics > 1 else ""
    return f"{stem} of {agent(places[0])}{topic}"


def _shown(value: str | float | list[Any]) -> str:
    if isinstance(value, list):
        more = ", …" * (len(value) > _MOST_VALUES)
        return f"({', '.join(map(_shown, value[:_MOST_VALUES]))}{more})"
    if isinstance(value, str):
        return textwrap.shorten(value, _MOST_LETTERS, placeholder=" …")
    return f"{value:.6g}"
