"""What a key such as `kernel.radius`, `delta[0]` or `goal` means, and a problem with it changed.

`--set`, `sweep` and `sensitivity` all read their keys here.
"""

import copy
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import number, numbers, positive, shown
from ..base.errors import ProblemError, warn
from ..model import Game, own_terms
from ..model.parameters import EACH, OWN, PARAMETERS, WEIGHTS, Parameter, default_loops, value_of
from ..model.roster import Roster
from . import networks
from .schema import game_from, has_key, mapping_of, retyped, table_of, unknown_key

_SELF_WEIGHT = "self_weight"
COMPLETES = "makes everyone hear everyone with that weight, in place of the network"
_FORMULA_KEYS = (*own_terms.VECTORS, "lambda", "terminal", "path", "formula", "a")
_KEY_PATTERN = re.compile(r"(?:(\w+)\.)?(\w+)((?:\[[^\[\]]+\])*)")


class _Key(NamedTuple):
    table: str  # empty at the top of the file
    name: str
    places: list[str]  # what stands in square brackets


def game_with(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> Game:
    """Build the changed game. Whole keys change first, so that formulas follow them."""
    used = parameters_used(mapping, changes)
    changes = {_qualified(key, mapping, used): value for key, value in changes.items()}
    whole = {key: value for key, value in changes.items() if not _is_entry(key)}
    game = game_from(with_keys(mapping, whole))
    if len(whole) == len(changes):
        return game
    file = mapping_of(game)
    weights = file["kernel"]["weights"] = game.weights.copy()
    # The self-weight goes before single weights, which are exceptions to it.
    for key in sorted(filter(_is_entry, changes), key=lambda key: bool(_split_key(key).places)):
        table, name, places = _split_key(key)
        value = changes[key]
        if name == _SELF_WEIGHT and not places:
            loops = np.flatnonzero(default_loops(game))
            if np.ptp(weights[loops, loops]):
                warn(f"{key} replaces the differing weights with which agents hear themselves")
            weights[loops, loops] = positive(key, value, or_zero=True)
        elif name == "theta":
            theta = file["agents"].get("theta")
            file["agents"]["theta"] = _with_share(key, places, value, theta, game.roster)
        else:
            for entry in _tables(file, table):
                roster = None if table == "actions" or name in ("path", "terminal") else game.roster
                old = entry.get(name)
                if name == "rate_limit" and old is None:
                    raise ProblemError(f"{key} changes a rate limit, and there is none; set one")
                if table == "parameters" or name in (*own_terms.VECTORS, "rate_limit"):
                    old = old if isinstance(old, list) else [old] * game.n_agents
                entry[name] = _replaced(key, old, places, value, roster)
    changed = np.flatnonzero(
        numbers(WEIGHTS, file["kernel"]["weights"]).diagonal() != weights.diagonal()
    )
    file["kernel"]["own_loops"] = [1 + agent for agent in (*game.own_loops, *changed.tolist())]
    return game_from(file)


def with_keys(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a parsed problem file with new values for some whole keys."""
    file = {name: copy.copy(entry) for name, entry in mapping.items()}
    for key in sorted(changes, key=lambda key: _split_key(key).name != "type"):
        table, name, _ = _split_key(key)
        entries = _tables(file, table)
        if table == "kernel" and name == "weights":
            if replaces_network(entries[0].get(name), changes[key]):
                warn(f"{key} = {shown(changes[key])} {COMPLETES}")
            entries[0].pop("own_loops", None)
        elif table == "kernel" and entries[0].get("vary_pairs"):
            pairs = _tables(entries[0], "pairs")
            kernels = entries + pairs if entries[0]["pairs"] else entries
            fitting = [each for each in kernels if name == "type" or has_key(each, table, name)]
            entries = fitting or entries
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
    """The key with its indices, and with its table in front unless that is [agents]."""
    table, name, places = _split_key(key)
    stem = name if table in ("", "agents") else f"{table}.{name}"
    return stem + "".join(f"[{place}]" for place in places)


def parameter_of(game: Game | None, key: Any) -> Parameter:
    """The parameter that a key names, for a derivative. Without a game, only check the name."""
    _, bare, places = _split_key(key)
    own = list(game.parameters) if game else [bare]  # without a game, any new name may be one
    name = full_name(key).partition("[")[0]
    if game and bare in own:
        name = full_name(_qualified(key, mapping_of(game))).partition("[")[0]
    if name not in (*PARAMETERS, *(OWN + each for each in own)):
        yours = f", or one of your own: {', '.join(own)}" if game and own else ""
        raise ProblemError(
            f"parameter = {shown(key)} has no derivative; choose {' or '.join(PARAMETERS)}, or an "
            f"entry such as delta[0]{yours}"
        )
    if game is None:
        return Parameter(name, (), key)
    if name.startswith(OWN) and places:
        name += EACH
    shape = value_of(game, name).shape
    if len(places) > len(shape):
        raise _no_list(key)
    rosters = game.roster, game.roster if name == WEIGHTS else None
    index = (_place(key, *each) for each in zip(places, shape, rosters, strict=False))
    return Parameter(name, tuple(index), key)


def names_a_list(key: str) -> bool:
    """Whether it must be changed before a table or a list of edges is read."""
    return _split_key(key).name in {"table", "edges", *networks.KEYS} - {_SELF_WEIGHT}


def parameters_used(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> set[str]:
    """The parameters that the formulas name, in a parsed problem file and in changes to it."""
    changed = [(_split_key(key).name, value) for key, value in changes.items()]
    return own_terms.parameters_in(list(_formulas([*mapping.items(), *changed])))


def _formulas(items: Iterable[tuple[str, Any]]) -> Iterator[Any]:
    for key, value in items:
        if key in _FORMULA_KEYS:
            yield value
        elif key in ("model", "constraints", "information", "kernel", "pairs"):
            for table in _tables_in(value):
                yield from _formulas(table.items())


def _tables_in(value: Any) -> list[Mapping[str, Any]]:
    """The table or the tables that an unchecked value holds."""
    listed = value if isinstance(value, list) else [value]
    return [each for each in listed if isinstance(each, Mapping)]


def _qualified(key: str, mapping: Mapping[str, Any], used: Container[str] = ()) -> str:
    """The key, with `parameters.` in front where a parameter has the name of a key of [actions].

    A new parameter must be one that is `used` in a formula, or a misspelt name would do nothing.
    """
    table, name, places = _split_key(key)
    own = [each for given in _tables_in(mapping.get("parameters")) for each in given]
    if table == "parameters" and name not in own and (places or name not in used):
        raise unknown_key(name, map(str, own))
    if table == "actions" and name in own and not key.strip().startswith("actions."):
        if any(has_key(each, table, name) for each in _tables_in(mapping.get(table))):
            raise ProblemError(f"{key} could be {table}.{name} or {OWN}{name}; give one of those")
        return OWN + key.strip()
    return key


def _is_entry(key: str) -> bool:
    _, name, places = _split_key(key)
    return bool(places) or name == _SELF_WEIGHT


def _with_share(key: str, places: list[str], value: Any, theta: Any, roster: Roster) -> Any:
    """θ in which one agent has the share `value`, and the others keep their proportions."""
    if theta is None:
        raise ProblemError(
            f"{key} changes one of the problem's weights, and it has none; set theta"
        )
    share = number(key, value)
    if not 0 < share < 1:
        raise ProblemError(
            f"{key} = {share:g} is her share of all weight; give one between 0 and 1"
        )
    others = np.array(_replaced(key, theta, places, 0.0, roster))
    return _replaced(key, others * (1 - share) / others.sum(), places, share, roster)


def _split_key(key: Any) -> _Key:
    if not (isinstance(key, str) and (parts := _KEY_PATTERN.fullmatch(key.strip()))):
        raise ProblemError(
            f"{shown(key)} is no key of a problem; write it as horizon, kernel.radius or delta[0]"
        )
    if parts[2] == "type" and parts[1] not in ("kernel", "actions"):
        raise ProblemError(f"{key} could be kernel.type or actions.type; give one of those")
    places = re.findall(r"[^\[\]]+", parts[3])
    return _Key(parts[1] or table_of(parts[2]), parts[2], [each.strip() for each in places])


def _tables(file: dict[str, Any], table: str) -> list[dict[str, Any]]:
    """The tables under a name: one, or several where each agent or pair has its own."""
    entry = file.setdefault(table, {}) if table else file
    if isinstance(entry, list) and all(isinstance(each, Mapping) for each in entry):
        file[table] = list(map(dict, entry))
        return list(file[table])
    if not isinstance(entry, dict):
        raise ProblemError(f"{table} is not a table, so it has no keys; set {table} itself")
    return [entry]


def _replaced(key: str, whole: Any, places: list[str], value: Any, roster: Roster | None) -> Any:
    """A copy of the nested lists `whole` with `value` at the indices `places`."""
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
    """Resolve one index. A bare number counts from 0; a name that is a number needs quotes."""
    roster = roster if roster and len(roster) == size else None
    if place.isdecimal() and int(place) < size:
        if roster and roster.knows(place) and roster.place(key, place) != int(place):
            warn(
                f"{key} is that of agent {shown(roster.names[int(place)])}, as an index counts "
                f"from 0; for the agent called {place}, write '{place}' in quotes"
            )
        return int(place)
    if roster and not place.isdecimal():
        for label in filter(roster.knows, (place, place.strip("'\""))):
            return roster.place(key, label)
    hint = ", in quotes if it is a number" if place.isdecimal() else ""
    raise ProblemError(f"{key} has no entry {place}; give 0 to {size - 1}, or a name{hint}")


def _no_list(key: str) -> ProblemError:
    return ProblemError(f"{key} picks an entry of something that is no list here; drop the index")
