"""Lists with an edge per row: a spreadsheet's, and those of SNAP, KONECT, NetworkX and Gephi."""

import re
from typing import Any

import numpy as np

from ...base.arrays import Array, numbers, shown
from ...base.errors import ProblemError
from ...model.labels import has_plain_index
from ...model.roster import Roster, numbered
from ..listing import Listing, Text
from . import graph_files
from .edges import Edges

_SOURCES = "source from src fromnodeid from_node source_id node1 node_1 id1 id_1"
_TARGETS = "target to dst tonodeid to_node target_id node2 node_2 id2 id_2"
_COLUMNS = {
    **{key: key for key in ("listener", "speaker", "weight", "type")},
    **dict.fromkeys(_SOURCES.split(), "source"),
    **dict.fromkeys(_TARGETS.split(), "target"),
    "weights": "weight",
}
_NO_WEIGHTS = ("", "id", "label", "timeset", "interval")  # columns that Gephi and pandas add
_TYPES = {"directed": False, "undirected": True, "mutual": True}
_UNIX_TIME = 1e8  # seconds; any date after 1973 is more
_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)\b")
_SNAP = re.compile(r"^#\s*(un)?directed\b.*\b(graph|network)", re.IGNORECASE | re.MULTILINE)
# NetworkX's: below any comments, the first line ends in a dictionary.
_WITH_DATA = re.compile(r"(?:#.*\n|\n)*+[^{\n]*([ \t,;])\{.*\}[ \t]*$", re.MULTILINE)


def of_pairs(value: Any) -> Edges:
    """Those that the problem lists itself."""
    edges = value.tolist() if isinstance(value, np.ndarray) else value
    for edge in edges if isinstance(edges, list | tuple) else [edges]:
        listed = isinstance(edge, list | tuple) and len(edge) in (2, 3)
        if not (listed and all(isinstance(end, str | int | float | np.number) for end in edge[:2])):
            raise ProblemError(
                f"kernel.edges holds {shown(edge)}; give [listener, speaker], or a weight too"
            )
    weights = numbers("the weights in kernel.edges", [[*edge, 1][2] for edge in edges])
    if weights.ndim > 1:
        raise ProblemError(f"kernel.edges holds {shown(edges[0])}; give one number as the weight")
    return Edges("kernel.edges", [(edge[0], edge[1]) for edge in edges], weights, oriented=True)


def of_frame(table: Any, roster: Roster) -> Edges:
    """The labels of its columns are never an edge."""
    if table.ndim == 2 and has_plain_index(table, 1):
        text = table.to_csv(index=False, header=False, sep="\t", lineterminator="\n")
        return _of_listing(_listing(Text("the table", text), roster), roster)
    if (listing := _listing(table, roster)).header is None:
        raise _unheaded(listing)
    return _of_listing(listing, roster)


def of_text(file: Text, roster: Roster) -> Edges:
    if with_data := _WITH_DATA.match(file.text):
        return graph_files.networkx_list(file, with_data[1].strip() or None)
    konect, snap = _KONECT.match(file.text), _SNAP.search(file.text)
    if konect and konect[1] == "bip":
        raise ProblemError(
            f"{file.name} is bipartite, so its two columns number different things; give a "
            "network among the agents alone"
        )
    # pandas heads unnamed columns 0, 1 and 2. After the empty heading of its index, that is plain.
    text = re.sub(r"\A([,;\t])0[,;\t]1([,;\t]2)?(?=\n)", _named_columns, file.text)
    listing = _listing(Text(file.name, text), roster)
    if re.match(r"0[,;]1([,;]2)?\n", text):
        listing.warn(
            "its first line is read as an edge, though it may be the labels that pandas gives to "
            "columns; head the columns listener, speaker and weight to settle it"
        )
    edges = _of_listing(listing, roster, konect=bool(konect))
    if konect:
        edges = edges._replace(parallel=True, first=1)
    if not (konect or snap) or edges.headed:
        return edges
    mutual = konect[1] == "sym" if konect else bool(snap and snap[1])
    return edges._replace(mutual=mutual, directed=not mutual, oriented=False)


def _named_columns(header: re.Match[str]) -> str:
    return header[1].join(["", "listener", "speaker", *["weight"] * bool(header[2])])


def _listing(source: Any, roster: Roster) -> Listing:
    return Listing(source, _COLUMNS.get, fewest=2, knows=roster.knows)


def _of_listing(table: Listing, roster: Roster, *, konect: bool = False) -> Edges:
    """Without a header it has up to three columns; or four, with KONECT's times."""
    places = table.places
    if table.header is None and 2 <= table.width <= 3 + konect:
        places = dict(zip(("listener", "speaker", "weight"), range(table.width), strict=False))
        if len(table.lines) == table.width == len(roster) and not konect:
            table.warn("its rows are read as edges; if it is a matrix, give it as kernel.weights")
    oriented = {"listener", "speaker"} <= places.keys()
    ends = [
        places.get(end) for end in (("listener", "speaker") if oriented else ("source", "target"))
    ]
    if ends[0] is None or ends[1] is None:
        raise _unheaded(table)
    columns = [ends[0], ends[1]]
    table.require_header_on_top(
        lambda cells: all(
            any(roster.cited(cells[k], n) is not None for n in (0, 1)) for k in columns
        )
    )
    if "weight" in places:
        weights = table.numbers([places["weight"]])[:, 0]
    else:
        weights = np.ones(len(table.lines))
        for heading in [each for each in table.ignored if each.casefold() not in _NO_WEIGHTS][:1]:
            table.warn(f"the column {shown(heading)} is ignored; head it weight, if it is that")
    if (bare := table.header is None) and "weight" in places and not konect:
        _doubt_weights(table, weights)
    pairs = list(zip(*map(table.texts, columns), strict=True))
    edges = Edges(table.name, pairs, weights, table.lines, oriented=oriented)
    return _typed(table, edges._replace(headed=oriented and not bare, bare=bare))


def _doubt_weights(table: Listing, weights: Array) -> None:
    """Without a header, a third column need not hold weights."""
    counts = len(weights) > table.width and table.cells(0) == list(numbered(len(weights), 0))
    if weights.min() > _UNIX_TIME:
        table.warn("its third column is read as weights, though it looks like times; head it")
    elif counts and np.ptp(weights) and (weights % 1 == 0).all():
        table.warn("its first column is read as listeners, though it may count the rows; head it")


def _typed(table: Listing, edges: Edges) -> Edges:
    """Gephi says of each edge whether it is directed. Any other column called type is ignored."""
    types = [] if "type" not in table.places else table.cells(table.places["type"])
    known = [_TYPES.get(each.casefold()) for each in types]
    if set(known) <= {None}:
        return edges
    if None in known:
        row = known.index(None)
        raise table.error(row, f"has the type {shown(types[row])}; give Directed or Undirected")
    return edges._replace(mutual=np.array(known), directed=not all(known))


def _unheaded(table: Listing) -> ProblemError:
    return ProblemError(
        f"{table.name} does not say who listens to whom; head its columns listener and speaker, "
        "or source and target, and, if you like, weight. A matrix goes into a .mtx file, or "
        "kernel.weights"
    )
