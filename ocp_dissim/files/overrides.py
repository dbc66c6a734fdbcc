"""A problem with some of its file's keys changed: `kernel.radius`, `delta`, `delta[0]`, …"""

import copy
import re
from collections.abc import Mapping
from typing import Any

from ..base.arrays import shown
from ..base.errors import ProblemError
from ..model import Game
from .schema import game_from, mapping_of, retyped, table_of

_KEY = re.compile(r"(?:(\w+)\.)?(\w+)((?:\[[^\[\]]+\])*)")


def game_with(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> Game:
    """Whole keys go first, so that formulas follow them. Single entries then change the values."""
    parsed = [(key, *_parsed(key), value) for key, value in changes.items()]
    file = {name: copy.copy(entry) for name, entry in mapping.items()}
    for _, table, name, places, value in sorted(parsed, key=lambda each: each[2] != "type"):
        for entry in () if places else _tables(file, table):
            if name == "type":
                retyped(entry, table, value)
            entry[name] = value
    game = game_from(file)
    if not any(places for *_, places, _ in parsed):
        return game
    file = mapping_of(game)
    file["kernel"].setdefault("weights", game.weights.tolist())
    for key, table, name, places, value in parsed:
        for entry in _tables(file, table) if places else ():
            entry[name] = _replaced(
                key, entry.get(name), places, value, game.names * (table != "actions")
            )
    return game_from(file)


def _parsed(key: Any) -> tuple[str, str, list[str]]:
    """The table, which is empty at the top of the file; the key in it; and any indices."""
    if not (isinstance(key, str) and (parts := _KEY.fullmatch(key.strip()))):
        raise ProblemError(
            f"{shown(key)} is no key of a problem; write it as horizon, kernel.radius or delta[0]"
        )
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
        return (
            [value]
            if isinstance(whole, list) and len(whole) == 1 and not isinstance(value, list)
            else value
        )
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
