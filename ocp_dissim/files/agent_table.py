"""`agents.table`: a row per agent, from a CSV file or from pandas."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any, NamedTuple

from ..base.arrays import Array, shown
from ..base.errors import ProblemError
from ..model.roster import first_number, is_numeral, is_shuffled
from .delimited import Listing, is_number, plain

_COLUMNS = {
    **dict.fromkeys(("id", "ids", "node", "node_id", "nodeid", "agent_id", "vertex"), "ids"),
    **dict.fromkeys(("name", "names", "agent", "agents"), "names"),
    **dict.fromkeys(("group", "groups"), "groups"),
    **{key: key for key in ("delta", "zeta", "theta", "label")},
    **{"δ": "delta", "ζ": "zeta", "θ": "theta"},
}
_X0 = re.compile(r"x_?\(?0\)?(?:_(\d+))?")
_MISSPELT = 0.74  # an ignored heading this similar to a key earns a warning
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?")


class Columns(NamedTuple):
    keys: dict[str, Any]  # of [agents]
    own: dict[str, Array]  # those of the `wanted` headings that the table has
    spare: dict[str, list[str]]  # the ignored columns, by their headings


def read_agents(source: Any, wanted: Collection[str], *, named: bool) -> Columns:
    """Read the table. `wanted` are the headings that a parameter's column may have.

    `named` says whether the agents have names from elsewhere.
    """
    extra = {plain(heading): f"the parameter {heading}" for heading in sorted(wanted)}
    table = Listing(source, lambda heading: _column_of(heading) or extra.get(heading), index="id")
    places = table.places
    topics = [f"x0_{k + 1}" for k in range(sum(key.startswith("x0") for key in places))]
    if not places or not set(topics) <= set(places):
        raise ProblemError(
            f"{table.name} lacks the headings of a table of agents; head its columns id, name, x0 "
            "(or x0_1, x0_2, …, from 1), delta, zeta, theta and group"
        )
    absent = [key for key in ("names", "delta", "zeta", "theta", "groups") if key not in places]
    own = _own_places(table, wanted)
    absent += sorted(set(wanted) - own.keys())
    for heading in table.ignored:
        for close in get_close_matches(plain(heading), absent, 1, _MISSPELT):
            table.warn(f"the column {shown(heading)} is ignored; did you mean {close}?")
    scalars = [key for key in ("delta", "zeta", "theta") if key in places]
    columns = [*(places[key] for key in topics + scalars), *own.values()]
    table.require_header_on_top(
        lambda cells: all(is_number(cells[k]) for k in columns) if columns else all(cells)
    )
    values = table.numbers(columns)
    keys: dict[str, Any] = {key: values[:, columns.index(places[key])] for key in scalars}
    if topics:
        keys["x0"] = values[:, : len(topics)]
    keys |= {key: table.texts(places[key]) for key in ("ids", "names", "groups") if key in places}
    implied = _from_index(table, named or "names" in keys)
    if not named:
        implied |= _from_labels(table)
    keys = implied | keys
    for key in keys.keys() & {"ids", "names"}:
        _require_agents(table, key, keys[key])
    return Columns(
        keys,
        {heading: values[:, columns.index(k)] for heading, k in own.items()},
        {heading: table.cells(k) for heading, k in table.ignored.items()},
    )


def _own_places(table: Listing, wanted: Collection[str]) -> dict[str, int]:
    """The columns of the wanted headings. Letter case counts only between names such as k and K."""
    places: dict[str, int] = {}
    for k, heading in enumerate(table.header or ()):
        alike = (
            [] if _column_of(plain(heading)) else [w for w in wanted if plain(w) == plain(heading)]
        )
        places |= {each: k for each in alike if len(alike) == 1 or each == heading}
    return places


def _column_of(heading: str) -> str | None:
    found = _X0.fullmatch(heading)
    return f"x0_{found[1] or 1}" if found else _COLUMNS.get(heading)


def _from_index(table: Listing, named: bool) -> dict[str, list[str]]:
    """Take ids or names from the unheaded index of pandas or R, unless it just counts rows."""
    if table.ignored.get("") != 0 or "ids" in table.places or not any(table.cells(0)):
        return {}
    index = table.texts(0)
    if not all(map(is_numeral, index)):
        return {"ids" if named else "names": index}
    counts = first_number(index) is not None and not is_shuffled(index)
    return {} if counts or len(set(index)) < len(index) else {"ids": index}


def _from_labels(table: Listing) -> dict[str, list[str]]:
    """Take names from Gephi's column Label, unless some are empty or repeated."""
    if not {"ids", "label"} <= table.places.keys():
        return {}
    labels = table.cells(table.places["label"])
    return {"names": labels} if all(labels) and len(set(labels)) == len(labels) else {}


def _require_agents(table: Listing, key: str, labels: list[str]) -> None:
    rows: dict[str, int] = {}
    for row, label in enumerate(labels):
        if (first := rows.setdefault(label, row)) != row:
            cause = f"repeats the {key[:-1]} {shown(label)} of line {table.lines[first]}"
            raise table.error(row, f"{cause}; make them all different")
    # A last row headed Total is a summary. Higher up, it may be a summary or an agent.
    for row, label in enumerate(labels):
        if _SUMMARY.fullmatch(label.casefold()):
            if row == len(labels) - 1:
                raise table.error(row, f"is headed {shown(label)}, as no agent is; remove it")
            table.warn(f"line {table.lines[row]}, headed {shown(label)}, is read as an agent")
