"""A problem with some of its file's keys changed: `kernel.radius`, `delta`, `delta[0]`, …"""

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import number, positive, shown
from ..base.errors import ProblemError
from ..model import Game
from .schema import game_from, mapping_of, retyped, table_of

_SELF_WEIGHT = "self_weight"
_KEY = re.compile(r"(?:(\w+)\.)?(\w+)((?:\[[^\[\]]+\])*)")


def game_with(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> Game:
    """Whole keys go first, so that formulas follow them. Single entries then change the values."""
    whole = {key: value for key, value in changes.items() if not _is_entry(key)}
    game = game_from(with_keys(mapping, whole))
    if len(whole) == len(changes):
        return game
    file = mapping_of(game)
    file["kernel"]["weights"] = game.weights.tolist()
    for key in filter(_is_entry, changes):
        (table, name, places), value = _parsed(key), changes[key]
        if name == _SELF_WEIGHT:
            weights = np.array(file["kernel"]["weights"])
            np.fill_diagonal(weights, positive(key, value, or_zero=True))
            file["kernel"]["weights"] = weights.tolist()
        elif name == "theta":
            file["agents"]["theta"] = _shared_out(
                key, file["agents"].get(name), places, value, game
            )
        else:
            for entry in _tables(file, table):
                names = game.names * (table != "actions")
                entry[name] = _replaced(key, entry.get(name), places, value, names)
    return game_from(file)


def with_keys(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    file = {name: copy.copy(entry) for name, entry in mapping.items()}
    for key in sorted(changes, key=lambda key: _parsed(key)[1] != "type"):
        table, name, _ = _parsed(key)
        for entry in _tables(file, table):
            if name == "type":
                retyped(entry, table, changes[key])
            entry[name] = changes[key]
    return file


def names_a_list(key: str) -> bool:
    """Whether it must be changed before a table or a list of edges is read."""
    return _parsed(key)[1] in ("table", "edges", "undirected")


def _is_entry(key: str) -> bool:
    _, name, places = _parsed(key)
    return bool(places) or name == _SELF_WEIGHT


def _shared_out(key: str, theta: Any, places: list[str], value: Any, game: Game) -> list[float]:
    """One agent gets this share, and the others the rest, in their old proportions."""
    if theta is None:
        raise ProblemError(
            f"{key} changes one of the problem's weights, and it has none; set theta"
        )
    if not 0 < (share := number(key, value)) < 1:
        raise ProblemError(
            f"{key} = {share:g} is her share of all weight; give one between 0 and 1"
        )
    others = np.array(_replaced(key, theta, places, 0.0, game.names))
    return list(
        _replaced(key, (others * (1 - share) / others.sum()).tolist(), places, share, game.names)
    )


def _parsed(key: Any) -> tuple[str, str, list[str]]:
    """The table, which is empty at the top of the file; the key in it; and any indices."""
    if not (isinstance(key, str) and (parts := _KEY.fullmatch(key.strip()))):
        raise ProblemError(
            f"{shown(key)} is no key of a problem; write it as horizon, kernel.radius or delta[0]"
        )
    if parts[2] == "type" and parts[1] not in ("kernel", "actions"):
        raise ProblemError(f"{key} could be kernel.type or actions.type; give one of those")
    places = re.findall(r"[^\[\]]+", parts[3])
    return parts[1] or table_of(parts[2]), parts[2], [each.strip() for each in places]


def _tables(file: dict[str, Any], table: str) -> list[dict[str, Any]]:
    """With a set for each agent, all of them."""
    entry = file.setdefault(table, {}) if table else file
    if isinstance(entry, list) and all(isinstance(each, Mapping) for each in entry):
        file[table] = list(map(dict, entry))
        return list(file[table])
    if not isinstance(entry, dict):
        raise ProblemError(f"{table} is not a table, so it has no keys; set {table} itself")
    return [entry]


def _replaced(key: str, whole: Any, places: list[str], value: Any, names: tuple[str, ...]) -> Any:
    if not places:
        if not isinstance(whole, list) or isinstance(value, list):
            return value
        if len(whole) > 1:
            raise ProblemError(f"{key} has {len(whole)} numbers; give as many, or pick {key}[0]")
        return [value]
    if not isinstance(whole, list | tuple):
        raise ProblemError(
            f"{key} picks an entry of something that is no list here; drop the index"
        )
    place = places[0]
    if place.isdecimal() and int(place) < len(whole):
        k = int(place)
    elif place in names and not place.isdecimal() and len(whole) == len(names):
        k = names.index(place)
    else:
        raise ProblemError(f"{key} has no entry {place}; give 0 to {len(whole) - 1}, or a name")
    return [*whole[:k], _replaced(key, whole[k], places[1:], value, names), *whole[k + 1 :]]
