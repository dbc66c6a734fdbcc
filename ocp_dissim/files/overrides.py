"""What a key such as `kernel.radius`, `delta` or `delta[0]` means, and a problem with it changed.

`--set`, `sweep` and `sensitivity` all read their keys here.
"""

import copy
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import number, numbers, positive, shown
from ..base.errors import ProblemError
from ..model import Game
from ..model.parameters import PARAMETERS, WEIGHTS, Parameter, default_loops, value_of
from ..model.roster import Roster
from . import networks
from .schema import game_from, has_key, mapping_of, retyped, table_of

_SELF_WEIGHT = "self_weight"
COMPLETES = "makes everyone hear everyone with that weight, in place of the network"
_KEY = re.compile(r"(?:(\w+)\.)?(\w+)((?:\[[^\[\]]+\])*)")


def game_with(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> Game:
    """Whole keys go first, so that formulas follow them. Single entries then change the values."""
    whole = {key: value for key, value in changes.items() if not _is_entry(key)}
    game = game_from(with_keys(mapping, whole))
    if len(whole) == len(changes):
        return game
    file = mapping_of(game)
    weights = file["kernel"]["weights"] = game.weights.copy()
    # The self-weight goes before single weights, which are exceptions to it.
    for key in sorted(filter(_is_entry, changes), key=lambda key: bool(_parsed(key)[2])):
        (table, name, places), value = _parsed(key), changes[key]
        if name == _SELF_WEIGHT and not places:
            loops = np.flatnonzero(default_loops(game))
            if np.ptp(weights[loops, loops]):
                text = f"{key} replaces the differing weights with which agents hear themselves"
                warnings.warn(text, stacklevel=2)
            weights[loops, loops] = positive(key, value, or_zero=True)
        elif name == "theta":
            file["agents"]["theta"] = _shared_out(
                key, file["agents"].get(name), places, value, game
            )
        else:
            for entry in _tables(file, table):
                roster = None if table == "actions" else game.roster
                entry[name] = _replaced(key, entry.get(name), places, value, roster)
    changed = np.flatnonzero(
        numbers(WEIGHTS, file["kernel"]["weights"]).diagonal() != weights.diagonal()
    )
    file["kernel"]["own_loops"] = [1 + agent for agent in (*game.own_loops, *changed.tolist())]
    return game_from(file)


def with_keys(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    file = {name: copy.copy(entry) for name, entry in mapping.items()}
    for key in sorted(changes, key=lambda key: _parsed(key)[1] != "type"):
        table, name, _ = _parsed(key)
        entries = _tables(file, table)
        if table == "kernel" and name == "weights":
            if replaces_network(entries[0].get(name), changes[key]):
                warnings.warn(f"{key} = {shown(changes[key])} {COMPLETES}", stacklevel=2)
            entries[0].pop("own_loops", None)
        elif table == "kernel" and entries[0].get("vary_pairs"):
            kernels = entries + _tables(entries[0], "pairs") * bool(entries[0].get("pairs"))
            entries = [each for each in kernels if name == "type" or has_key(each, name)] or entries
        for entry in entries:
            if name == "type":
                retyped(entry, table, changes[key])
            entry[name] = changes[key]
    return file


def replaces_network(weights: Any, value: Any) -> bool:
    """Whether one number would take the place of weights that differ."""
    try:
        return isinstance(value, int | float) and bool(np.ptp(np.array(weights, dtype=float)) > 0)
    except (ValueError, TypeError):  # they are no table, and so no network
        return False


def full_name(key: Any) -> str:
    """With its table, but for [agents], and with its indices."""
    table, name, places = _parsed(key)
    stem = name if table in ("", "agents") else f"{table}.{name}"
    return stem + "".join(f"[{place}]" for place in places)


def parameter_of(game: Game | None, key: Any) -> Parameter:
    """For a derivative. Without a game, only its name is checked."""
    if (name := full_name(key).partition("[")[0]) not in PARAMETERS:
        raise ProblemError(
            f"parameter = {shown(key)} has no derivative; choose {' or '.join(PARAMETERS)}, or an "
            "entry such as delta[0]"
        )
    if game is None:
        return Parameter(name, (), key)
    places, shape = _parsed(key)[2], value_of(game, name).shape
    if len(places) > len(shape):
        raise _no_list(key)
    rosters = game.roster, game.roster if name == WEIGHTS else None
    index = (_place(key, *each) for each in zip(places, shape, rosters, strict=False))
    return Parameter(name, tuple(index), key)


def names_a_list(key: str) -> bool:
    """Whether it must be changed before a table or a list of edges is read."""
    return _parsed(key)[1] in {"table", "edges", *networks.KEYS} - {_SELF_WEIGHT}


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
    others = np.array(_replaced(key, theta, places, 0.0, game.roster))
    return list(
        _replaced(key, (others * (1 - share) / others.sum()).tolist(), places, share, game.roster)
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


def _replaced(key: str, whole: Any, places: list[str], value: Any, roster: Roster | None) -> Any:
    whole = whole.tolist() if isinstance(whole, np.ndarray) else whole
    if not places:
        if not isinstance(whole, list) or isinstance(value, list):
            return value
        if len(whole) > 1:
            raise ProblemError(f"{key} has {len(whole)} numbers; give as many, or pick {key}[0]")
        return [value]
    if not isinstance(whole, list | tuple):
        raise _no_list(key)
    k = _place(key, places[0], len(whole), roster)
    return [*whole[:k], _replaced(key, whole[k], places[1:], value, roster), *whole[k + 1 :]]


def _place(key: str, place: str, size: int, roster: Roster | None) -> int:
    """A bare number is an index from 0. A name that is a number stands in quotes."""
    roster = roster if roster and len(roster) == size else None
    if place.isdecimal() and int(place) < size:
        if roster and roster.knows(place) and roster.place(key, place) != int(place):
            warnings.warn(
                f"{key} is that of agent {shown(roster.names[int(place)])}, as an index counts "
                f"from 0; for the agent called {place}, write '{place}' in quotes",
                stacklevel=2,
            )
        return int(place)
    if roster and not place.isdecimal():
        for label in filter(roster.knows, (place, place.strip("'\""))):
            return roster.place(key, label)
    raise ProblemError(
        f"{key} has no entry {place}; give 0 to {size - 1}, or a name"
        + ", in quotes if it is a number" * place.isdecimal()
    )


def _no_list(key: str) -> ProblemError:
    return ProblemError(f"{key} picks an entry of something that is no list here; drop the index")
