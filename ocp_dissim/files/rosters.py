"""The keys of a problem file that point to lists: a table of agents, and a list of edges."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, number, positive, shown
from ..base.disk import as_path
from ..base.errors import ProblemError
from ..model import inputs
from ..model.labels import numbered
from .delimited import Listing, plain

_AGENT_COLUMNS = {
    **dict.fromkeys(("name", "names", "agent", "agents"), "names"),
    **dict.fromkeys(("group", "groups"), "groups"),
    **{key: key for key in ("delta", "zeta", "theta")},
    **{"δ": "delta", "ζ": "zeta", "θ": "theta"},
}
_X0 = re.compile(r"x_?\(?0\)?(?:_(\d+))?")
_MISSPELT = 0.74  # how alike two headings must be
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?")
_ENDS = ("listener", "speaker")
_LOOSE_ENDS = {"source": "one", "from": "one", "target": "other", "to": "other"}
_EDGE_COLUMNS = {**{key: key for key in (*_ENDS, "weight")}, "weights": "weight", **_LOOSE_ENDS}


def expanded(mapping: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """With what the lists hold in place of the lists. Paths are relative to `folder`."""
    agents, kernel = mapping.get("agents"), mapping.get("kernel")
    if not isinstance(agents, Mapping):
        return mapping
    if "table" in agents:
        agents = dict(agents)
        columns = _agents(_source("agents.table", agents.pop("table"), folder))
        for key in columns.keys() & agents.keys():
            raise ProblemError(f"agents.{key} is given, and is in the table too; drop one of them")
        agents |= columns
    if isinstance(kernel, Mapping) and "edges" in kernel and "x0" in agents:
        kernel = dict(kernel)
        if "weights" in kernel:
            raise ProblemError("kernel.edges and kernel.weights are both given; drop one of them")
        names = inputs.names(agents.get("names"), len(inputs.judgments(agents["x0"])))
        undirected = kernel.pop("undirected", False)
        if not isinstance(undirected, bool):
            raise ProblemError(f"kernel.undirected = {shown(undirected)}; give true or false")
        own = positive("kernel.self_weight", kernel.pop("self_weight", 0), or_zero=True)
        edges = _edges(kernel.pop("edges"), folder, undirected)
        return {
            **mapping,
            "agents": agents,
            "kernel": kernel | {"weights": _weights(edges, names, undirected, own)},
        }
    return {**mapping, "agents": agents}


def _source(key: str, value: Any, folder: Path) -> Any:
    if hasattr(value, "to_csv"):
        return value
    if not isinstance(value, str | PathLike):
        raise ProblemError(f"{key} = {shown(value)}; give the name of a CSV file, in quotes")
    return folder / as_path(value)


def _agents(source: Any) -> dict[str, Any]:
    def column_of(heading: str) -> str | None:
        found = _X0.fullmatch(heading)
        return f"x0_{found[1] or 1}" if found else _AGENT_COLUMNS.get(heading)

    table = Listing(source, column_of)
    places = _places(table)
    topics = [f"x0_{k + 1}" for k in range(sum(key.startswith("x0") for key in places))]
    if not places or not set(topics) <= set(places):
        raise ProblemError(
            f"{table.name} lacks the headings of a table of agents; head its columns name, x0 (or "
            "x0_1, x0_2, …, from 1), delta, zeta, theta and group"
        )
    absent = [key for key in ("names", "delta", "zeta", "theta", "groups") if key not in places]
    for heading in table.ignored:
        for close in get_close_matches(plain(heading), absent, 1, _MISSPELT):
            _warn(table, f"the column {shown(heading)} is ignored; did you mean {close}?")
    if "names" not in places and table.ignored[:1] == [""] and 0 not in places.values():
        # As pandas writes an index, which may also only count the rows.
        places |= {} if all(map(str.isdecimal, table.texts(0))) else {"names": 0}
    keys = [*topics, *(key for key in ("delta", "zeta", "theta") if key in places)]
    values = table.numbers([places[key] for key in keys])
    columns: dict[str, Any] = dict(zip(keys[len(topics) :], values.T[len(topics) :], strict=True))
    columns |= {key: table.texts(places[key]) for key in ("names", "groups") if key in places}
    last = columns.get("names", [""])[-1]
    if _SUMMARY.fullmatch(last.casefold()):
        raise table.error(len(values) - 1, f"is headed {shown(last)}, as no agent is; remove it")
    return columns | ({"x0": values[:, : len(topics)]} if topics else {})


def _warn(table: Listing, text: str) -> None:
    warnings.warn(f"{table.name}: {text}", stacklevel=2)


def _places(table: Listing) -> dict[str, int]:
    header = table.header or []
    for key in filter(None, header):
        if header.count(key) > 1:
            raise ProblemError(f"{table.name} has two columns for {key}; drop one of them")
    return {key: k for k, key in enumerate(header) if key}


def _edges(value: Any, folder: Path, undirected: bool) -> list[tuple[str, Any, Any, float]]:
    """Where each stands, its listener, its speaker and its weight."""
    if isinstance(value, list | tuple):
        for edge in value:
            if not (isinstance(edge, list | tuple) and len(edge) in (2, 3)):
                raise ProblemError(
                    f"kernel.edges holds {shown(edge)}; give [listener, speaker], or a weight too"
                )
        return [
            (f"kernel.edges {shown(edge)}", edge[0], edge[1], number("kernel.edges", [*edge, 1][2]))
            for edge in value
        ]
    table = Listing(_source("kernel.edges", value, folder), _EDGE_COLUMNS.get)
    places = _places(table)
    if table.header is None and table.width in (2, 3):
        places = dict(zip((*_ENDS, "weight"), range(table.width), strict=False))
    ends = ("one", "other") if undirected and "one" in places else _ENDS
    if not set(ends) <= set(places):
        raise ProblemError(
            f"{table.name} does not say who listens to whom; head its columns listener, speaker "
            "and, if you like, weight. With undirected = true, source and target will do"
        )
    count = len(table.lines)
    if "weight" not in places and (ignored := list(filter(None, table.ignored))):
        _warn(table, f"the column {shown(ignored[0])} is ignored; head it weight, if it is that")
    if table.header is None and count == table.width:
        _warn(table, "its rows are read as edges; if it is a matrix, give it as kernel.weights")
    weights = table.numbers([places["weight"]])[:, 0] if "weight" in places else np.ones(count)
    lines = (f"{table.name}, line {line}," for line in table.lines)
    one, other = (table.texts(places[end]) for end in ends)
    return list(zip(lines, one, other, weights.tolist(), strict=True))


def _weights(
    edges: list[tuple[str, Any, Any, float]], names: tuple[str, ...], undirected: bool, own: float
) -> Array:
    used = {_loose(end) for _, *ends, _ in edges for end in ends}
    counted = {label: k for k, label in enumerate(numbered(len(names), int("0" not in used)))}
    named = {} if names == numbered(len(names)) else {name: k for k, name in enumerate(names)}
    named = {_loose(name): k for name, k in named.items()} | named
    numerals = any(map(str.isdecimal, named))

    def place_of(end: Any) -> int | None:
        """By name, or else by number: from 0 if 0 is used, and otherwise from 1."""
        # Where names are numbers, one that is missing must not pass for a place.
        by_number = None if isinstance(end, str) and numerals else counted.get(_loose(end))
        return (
            named.get(end, named.get(_loose(end), by_number)) if isinstance(end, str) else by_number
        )

    weights = np.full((len(names),) * 2, np.nan)
    for place, *ends, weight in edges:
        found = list(map(place_of, ends))
        if None in found:
            raise ProblemError(
                f"{place} names {shown(ends[found.index(None)])}, who is no agent; give one of "
                f"{shown(list(names))}, or her number"
            )
        if weight < 0:
            raise ProblemError(f"{place} has the weight {weight:g}; give a number 0 or more")
        for pair in (tuple(found), tuple(found[::-1]))[: 1 + undirected]:
            if weights[pair] >= 0 and weights[pair] != weight:
                raise ProblemError(f"{place} repeats an edge with another weight; drop one of them")
            weights[pair] = weight
    return np.where(np.isnan(weights), own * np.eye(len(names)), weights)


def _loose(label: Any) -> str:
    """Without letter case, and without the decimals that a spreadsheet gives to a whole number."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return re.sub(r"^(\d+)[.,]0*$", r"\1", text)
