"""The layout of a problem file, and its translation to a `Game` and back.

This checks the keys. `checked_game` checks the values, so that Python users get the same errors.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import MISSING
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..base.arrays import choice, shown, whole
from ..base.errors import ProblemError
from ..model import (
    ActionSet,
    Ball,
    Box,
    Bump,
    Constant,
    FormulaKernel,
    Game,
    Gaussian,
    Kernel,
    Polytope,
    Simplex,
    inputs,
    own_terms,
)
from ..model.building import checked_game, count_of, roster_of
from ..model.formula import Formula
from ..model.labels import by_agent
from ..model.roster import Roster
from ..model.terms import GLOBAL
from . import networks

_KERNELS = {"bump": Bump, "constant": Constant, "gaussian": Gaussian, "formula": FormulaKernel}
_ACTIONS = {"box": Box, "ball": Ball, "simplex": Simplex, "polytope": Polytope}
_SYNONYMS = {"centre": "center", "a": "formula"}
# The keys of each table, with their defaults.
_FILE = {
    "description": "",
    "horizon": MISSING,
    "agents": MISSING,
    "kernel": {},
    "actions": {},
    "information": {},
    "parameters": {},
    "model": {},
    "constraints": {},
}
_AGENTS = {
    "x0": MISSING,
    "delta": MISSING,
    "zeta": 0.0,
    "theta": None,
    "names": None,
    "groups": None,
    "ids": None,
}
_NETWORK = ("weights", "pairs", "vary_pairs", "own_loops")  # keys of [kernel] for any type
_INFORMATION = {"lambda": "0", "terminal": "0"}
_TERMS = {"average": GLOBAL, **dict.fromkeys(own_terms.VECTORS, own_terms.NOTHING)}
_MODEL = {**_TERMS, "x0": None}
# Each key of [constraints], with the field of `Game` that it fills.
_CONSTRAINTS = {
    "path": "constraints",
    "terminal": "terminal_constraints",
    **{key: key for key in ("rate_limit", "first_omega", "disturbed")},
}


def game_from(mapping: Mapping[str, Any]) -> Game:
    """Check the keys of a parsed problem file, and build its game."""
    file = _with_defaults(_FILE, mapping, "")
    agents = _with_defaults(_AGENTS, file["agents"], "agents.", "table")
    kernel = checked_table(file["kernel"], "kernel")
    weights, pairs, vary_pairs, own_loops = (kernel.pop(key, None) for key in _NETWORK)
    for key in kernel.keys() & set(networks.KEYS):
        raise ProblemError(f"kernel.{key} belongs to kernel.edges; give those too, or drop it")
    if not isinstance(vary_pairs, bool | None):
        raise ProblemError(f"kernel.vary_pairs = {shown(vary_pairs)}; give true or false")
    common = _from_table(_KERNELS, kernel, "kernel", "weights", "pairs", "edges")
    roster = roster_in(agents, weights)
    own = _own_kernels(pairs or [], roster)
    everyone = range(len(roster))
    if isinstance(file["actions"], list):
        actions = [_from_table(_ACTIONS, entry, "actions") for entry in file["actions"]]
    else:
        actions = _from_table(_ACTIONS, file["actions"], "actions")
    information = _with_defaults(_INFORMATION, file["information"], "information.")
    model = _with_defaults(_MODEL, file["model"], "model.")
    prejudice = _prejudice(model.pop("x0"), roster)
    constraints = _with_defaults(dict.fromkeys(_CONSTRAINTS), file["constraints"], "constraints.")
    return checked_game(
        **{field: constraints[key] for key, field in _CONSTRAINTS.items()},
        **{key: value for key, value in agents.items() if key != "ids"},
        roster=None if agents["ids"] is None else roster,
        horizon=file["horizon"],
        kernel=[[own.get((i, j), common) for j in everyone] for i in everyone] if own else common,
        own_pairs=() if vary_pairs else tuple(sorted(own)),
        own_loops=_own_loops(own_loops or [], len(roster)),
        weights=weights,
        actions=actions,
        information=information["lambda"],
        terminal=information["terminal"],
        description=file["description"],
        parameters=checked_table(file["parameters"], "parameters"),
        prejudice=prejudice,
        **model,
    )


def _prejudice(value: Any, roster: Roster) -> Any:
    """`model.x0`, in any form that `agents.x0` may have."""
    if value is None:
        return None
    field = "model.x0"
    return inputs.judgments(
        value if inputs.is_range(value) else by_agent(field, value, roster), field
    )


def roster_in(agents: Mapping[str, Any], weights: Any = None) -> Roster:
    """The agents, as the keys of [agents] describe them."""
    x0, names, ids = agents["x0"], agents.get("names"), agents.get("ids")
    if ids is None:
        delta, zeta, theta, groups = map(agents.get, ("delta", "zeta", "theta", "groups"))
        return roster_of(x0, names, delta, zeta, theta, weights, groups)
    ids = inputs.ids(ids, count_of(x0, names))
    return Roster(ids if names is None else inputs.names(names, len(ids)), ids)


def mapping_of(game: Game) -> dict[str, Any]:
    """Plain data from which `game_from` builds the same problem."""
    game = game.standalone()
    agents = {name: getattr(game.roster if name == "ids" else game, name) for name in _AGENTS}
    actions = [_as_table(_ACTIONS, each) for each in game.actions]
    information = {"lambda": game.information.text}
    if game.terminal.text != _INFORMATION["terminal"]:  # or older checkpoints would be refused
        information["terminal"] = game.terminal.text
    own = {
        "parameters": _parameters_table(game),
        "model": _model_table(game),
        "constraints": _constraints_table(game),
    }
    return {
        "description": game.description,
        "horizon": game.horizon,
        "agents": {
            name: value.tolist() if isinstance(value, np.ndarray) else list(value)
            for name, value in agents.items()
            if value is not None
        },
        "kernel": _kernel_table(game),
        "actions": actions[0] if len(set(game.actions)) == 1 else actions,
        "information": information,
        **{name: table for name, table in own.items() if table},
    }


def _parameters_table(game: Game) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in game.parameters.items()}


def _model_table(game: Game) -> dict[str, Any]:
    """The keys of [model] that are not at their defaults, which older checkpoints lack."""
    model: dict[str, Any] = {"average": game.average}
    for term in own_terms.VECTORS:
        given = getattr(game, term)
        model[term] = given.text if isinstance(given, Formula) else [each.text for each in given]
    model["x0"] = None if game.prejudice is None else game.prejudice.tolist()
    return {key: value for key, value in model.items() if value != _MODEL[key]}


def _constraints_table(game: Game) -> dict[str, Any]:
    table = {key: np.asarray(getattr(game, field)).tolist() for key, field in _CONSTRAINTS.items()}
    return {key: value for key, value in table.items() if value}


def numbers_of(game: Game) -> dict[str, Any]:
    """Like `mapping_of`, but without the keys that only label the game or govern changes to it."""
    mapping = mapping_of(game.varied(roster=Roster(game.names), own_pairs=(), own_loops=()))
    del mapping["description"]
    mapping["kernel"].pop("vary_pairs", None)
    return mapping


def table_of(key: str) -> str:
    """The table of a bare key: empty at the top of the file, and [parameters] for a new name."""
    tables = {"": set(_FILE), "agents": set(_AGENTS), "information": set(_INFORMATION)}
    tables |= {name: set().union(*_fields(name).values()) for name in ("kernel", "actions")}
    tables["kernel"] |= {"weights", "edges", *networks.KEYS}
    tables["agents"].add("table")
    tables |= {"model": set(_MODEL), "constraints": set(_CONSTRAINTS)}
    return next((name for name, keys in tables.items() if key in keys), "parameters")


def unknown_key(key: str, parameters: Iterable[str]) -> ProblemError:
    """The error for a bare name that is neither a key nor one of the problem's parameters."""
    return _unknown(
        "", key, [*parameters, *_FILE, "delta", "zeta", "theta", "x0", "rate_limit", *_TERMS]
    )


def _fields(name: str) -> dict[str, set[str]]:
    """The keys of each type of kernel, or of each type of action set."""
    kinds: Mapping[str, Any] = _KERNELS if name == "kernel" else _ACTIONS
    return {kind: {each.name for each in dataclasses.fields(cls)} for kind, cls in kinds.items()}


def has_key(table: Mapping[str, Any], name: str, key: str) -> bool:
    """Whether a kernel or an action set of the type that this table describes has the key."""
    fields = _fields(name)
    return key in fields.get(str(table.get("type", next(iter(fields)))).lower(), ())


def retyped(table: dict[str, Any], name: str, kind: Any) -> None:
    """Drop the keys that belong only to other types of kernel or action set."""
    fields = _fields(name)
    for key in set().union(*fields.values()) - fields.get(str(kind).lower(), set()):
        table.pop(key, None)


def _kernel_table(game: Game) -> dict[str, Any]:
    """The table [kernel]. If pairs have different kernels, the commonest becomes the default."""
    table = game.kernel if isinstance(game.kernel, tuple) else ((game.kernel,),)
    kernels = {(i, j): entry for i, row in enumerate(table) for j, entry in enumerate(row)}
    own = {pair: kernels.get(pair, table[0][0]) for pair in game.own_pairs}
    others = [entry for pair, entry in kernels.items() if pair not in own] or table[0]
    common = Counter(others).most_common(1)[0][0]
    kernel = _as_table(_KERNELS, common)
    if np.any(game.weights != 1):
        kernel["weights"] = game.weights.tolist()
    if game.own_loops:
        kernel["own_loops"] = [agent + 1 for agent in game.own_loops]
    if len(table) > 1 and not own:
        kernel["vary_pairs"] = True
        own = {pair: entry for pair, entry in kernels.items() if entry != common}
    if own:
        cited = game.roster.ids or range(1, game.n_agents + 1)
        kernel["pairs"] = [
            {"listener": cited[i], "speaker": cited[j], **_as_table(_KERNELS, entry)}
            for (i, j), entry in own.items()
        ]
    return kernel


def _with_defaults(
    defaults: dict[str, Any], value: Any, prefix: str, *hints: str
) -> dict[str, Any]:
    """The table with its defaults filled in. `hints` are further keys for an error to suggest."""
    table = defaults | checked_table(value, prefix.rstrip("."))
    # A misspelt key also leaves one missing, so it is reported first.
    for key in table:
        if key not in defaults:
            raise _unknown(prefix, str(key), [*defaults, *hints])
    for key, entry in table.items():
        if entry is MISSING:
            raise ProblemError(f"{prefix}{key} is missing; add it")
    return table


def checked_table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ProblemError(f"{name} = {shown(value)} is not a table; put its keys under [{name}]")
    return dict(value)


def _unknown(prefix: str, key: str, known: Iterable[str]) -> ProblemError:
    close = get_close_matches(key.lower(), known, 1)
    if close:
        hint = f"did you mean {close[0]}? "
    elif key in _FILE:
        hint = "it belongs above the first [table]. "
    else:
        hint = ""
    return ProblemError(
        f"the key {shown(prefix + key)} is unknown; {hint}The keys here are {', '.join(known)}"
    )


def _from_table(kinds: Mapping[str, type], value: Any, name: str, *other_keys: str) -> Any:
    """A kernel or an action set, from its `type` and the fields of that type."""
    table = checked_table(value, name)
    kind = table.pop("type", next(iter(kinds)))
    kind = choice(f"{name}.type", kind.lower() if isinstance(kind, str) else kind, tuple(kinds))
    fields = {field.name: field for field in dataclasses.fields(kinds[kind])}
    given = {}
    for key, entry in table.items():
        field = _SYNONYMS[key] if _SYNONYMS.get(key) in fields.keys() - table.keys() else key
        if field not in fields:
            known = ["type", *fields, *other_keys]
            raise ProblemError(f"{_unknown(f'{name}.', str(key), known)}, for the type {kind}")
        given[field] = entry
    for field, spec in fields.items():
        if field not in given and spec.default is MISSING:
            raise ProblemError(f"{name}.{field} is missing, and the type {kind} needs it; add it")
    # A formula's variables depend on the number of topics, so `checked_game` reads it.
    return str(given["formula"]) if kind == "formula" else kinds[kind](**given)


def _as_table(kinds: Mapping[str, type], item: Kernel | ActionSet) -> dict[str, Any]:
    if isinstance(item, FormulaKernel):
        return {"type": "formula", "formula": item.formula.text}
    kind = next(name for name, cls in kinds.items() if isinstance(item, cls))
    return {"type": kind, **dataclasses.asdict(item)}  # type: ignore[call-overload]


def _own_kernels(pairs: Any, roster: Roster) -> dict[tuple[int, int], Any]:
    if not isinstance(pairs, list):
        raise ProblemError(f"kernel.pairs = {shown(pairs)}; write [[kernel.pairs]] once per pair")
    own: dict[tuple[int, int], Any] = {}
    for pair in pairs:
        entry = checked_table(pair, "kernel.pairs")
        i, j = (_agent_of(end, entry.pop(end, None), roster) for end in ("listener", "speaker"))
        kernel = _from_table(_KERNELS, entry, "kernel.pairs", "listener", "speaker")
        if own.setdefault((i, j), kernel) != kernel:
            raise ProblemError(
                f"kernel.pairs has two kernels by which {shown(roster.names[i])} listens to "
                f"{shown(roster.names[j])}; drop one of them"
            )
    return own


def _agent_of(role: str, label: Any, roster: Roster) -> int:
    if (place := roster.for_citing(label).cited(label)) is None:
        raise ProblemError(
            f"kernel.pairs.{role} = {shown(label)} is no agent; give {roster.choices}"
        )
    return place


def _own_loops(value: Any, agents: int) -> tuple[int, ...]:
    listed = value if isinstance(value, list) else [value]
    numbers = sorted({whole("kernel.own_loops", each, 1) for each in listed})
    if max(numbers, default=1) > agents:
        raise ProblemError(f"kernel.own_loops = {shown(value)}; give numbers from 1 to {agents}")
    return tuple(number - 1 for number in numbers)
