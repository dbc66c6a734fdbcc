"""Read a network's edges from any of the formats in which people have them.

Lists with an edge per row are read here. SciPy parses Matrix Market, and NetworkX parses GraphML,
GEXF, GML and Pajek; the code around those calls covers what they would silently misread.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Array, numbers, shown
from ...base.errors import ProblemError, warn
from ...model.labels import has_plain_index, is_graph
from ...model.roster import Roster, numbered
from ..delimited import Listing, Text, is_number
from ..text import read_text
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
# In a list from NetworkX, the first line below any comments ends in a dictionary.
_WITH_DATA = re.compile(r"(?:#.*\n|\n)*+[^{\n]*([ \t,;])\{.*\}[ \t]*$", re.MULTILINE)
# In NetworkX's lists every edge ends in }, which tells a node called #1 from a comment.
_BLANK_OR_COMMENT = re.compile(r"|#\s.*|#.*[^}]|#")
_WEIGHT_ATTRIBUTES = ("weight", "value")  # the second is usual in GML
_OTHER_ATTRIBUTES = ("id", "key", "label", "networkx_key")
_PAJEK_WORD = re.compile(r'"[^"]*"|\S+')
_PAJEK_SECTION = re.compile(r"^[ \t]*\*(\w+)(.*)$", re.MULTILINE)
_OPENING = 20_000  # characters, within which a format shows itself


def read_edges(source: Any, roster: Roster) -> Edges:
    """Read a file, a list, a table of pandas or a NetworkX graph."""
    if is_graph(source):
        return _of_graph("kernel.edges", source)._replace(oriented=True)
    if hasattr(source, "to_csv"):
        return _of_frame(source, roster)
    if not isinstance(source, PathLike):
        return _of_pairs(source)
    file = Text(str(source), read_text(source, limits.TABLE_FILE_BYTES, gzip=True))
    for pattern, read in _FORMATS.values():
        if re.search(pattern, file.text[:_OPENING], re.IGNORECASE | re.MULTILINE):
            return read(file)
    suffix = "." + file.name.lower().removesuffix(".gz").rpartition(".")[2]
    if suffix in _FORMATS.keys() - {".net"}:  # plain lists are called .net too
        raise ProblemError(
            f"{file.name} does not begin as a {suffix} file does, as in Matrix Market's "
            "%%MatrixMarket or GML's graph [; mend its first lines, or if it is a plain list of "
            "edges, call it .txt"
        )
    return _of_text(file, roster)


def _of_pairs(value: Any) -> Edges:
    """Read the edges that the problem file itself lists."""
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


def _of_frame(table: Any, roster: Roster) -> Edges:
    """Read a table of pandas. Its column labels are never taken for an edge."""
    if table.ndim == 2 and has_plain_index(table, 1):
        text = table.to_csv(index=False, header=False, sep="\t", lineterminator="\n")
        return _of_listing(_listing(Text("the table", text), roster), roster)
    if (listing := _listing(table, roster)).header is None:
        raise _unheaded(listing)
    return _of_listing(listing, roster)


def _of_text(file: Text, roster: Roster) -> Edges:
    """Read a list with an edge per row: a spreadsheet's, or one of SNAP, KONECT or Gephi."""
    if with_data := _WITH_DATA.match(file.text):
        return _networkx_list(file, with_data[1].strip() or None)
    konect, snap = _KONECT.match(file.text), _SNAP.search(file.text)
    if konect and konect[1] == "bip":
        raise ProblemError(
            f"{file.name} is bipartite, so its two columns number different things; give a "
            "network among the agents alone"
        )
    # pandas heads unnamed columns 0, 1 and 2. After its index's empty heading, they are no edge.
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
    weight = ["weight"] if header[2] else []
    return header[1].join(["", "listener", "speaker", *weight])


def _listing(source: Any, roster: Roster) -> Listing:
    return Listing(source, _COLUMNS.get, fewest=2, knows=roster.knows)


def _of_listing(table: Listing, roster: Roster, *, konect: bool = False) -> Edges:
    """Pick the columns. A table without a header has up to three, or four with KONECT's times."""
    places = table.places
    bare = table.header is None
    if bare and 2 <= table.width <= (4 if konect else 3):
        places = dict(zip(("listener", "speaker", "weight"), range(table.width), strict=False))
        if len(table.lines) == table.width == len(roster) and not konect:
            table.warn("its rows are read as edges; if it is a matrix, give it as kernel.weights")
    oriented = {"listener", "speaker"} <= places.keys()
    ends = ("listener", "speaker") if oriented else ("source", "target")
    if not set(ends) <= places.keys():
        raise _unheaded(table)
    columns = [places[end] for end in ends]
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
    if bare and "weight" in places and not konect:
        _doubt_weights(table, weights)
    pairs = list(zip(*map(table.texts, columns), strict=True))
    edges = Edges(table.name, pairs, weights, table.lines, oriented=oriented, bare=bare)
    return _typed(table, edges._replace(headed=oriented and not bare))


def _doubt_weights(table: Listing, weights: Array) -> None:
    """Warn if the third column of a table without a header may not hold weights."""
    counts = len(weights) > table.width and table.cells(0) == list(numbered(len(weights), 0))
    if weights.min() > _UNIX_TIME:
        table.warn("its third column is read as weights, though it looks like times; head it")
    elif counts and np.ptp(weights) and (weights % 1 == 0).all():
        table.warn("its first column is read as listeners, though it may count the rows; head it")


def _typed(table: Listing, edges: Edges) -> Edges:
    """Apply Gephi's column Type, which says whether each edge is directed, if that is present."""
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


def _matrix_market(file: Text) -> Edges:
    """Read a matrix in which, as in `kernel.weights`, row i listens to column j."""
    from scipy import io as scipy_io
    from scipy import sparse

    # SciPy's reader would pass over the end of a number that has a decimal comma.
    if comma := re.search(r"^[^%\n]*,", file.text, re.MULTILINE):
        line = file.text.count("\n", 0, comma.start()) + 1
        raise ProblemError(f"{file.name}, line {line}, has a comma; use spaces and decimal points")
    data = (file.text.strip() + "\n").encode()
    with _parsing(file, "Matrix Market"):
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(data))
        _require_few(file, max(rows, columns))
        if rows != columns or not rows or entries > len(data):
            raise ValueError(f"it has {rows} rows, {columns} columns and {entries} entries")
        matrix = sparse.coo_array(scipy_io.mmread(io.BytesIO(data)))
    ends = list(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True))
    weights = numbers(f"the matrix in {file.name}", matrix.data)
    return Edges(file.name, ends, weights, oriented=True, parallel=True, size=rows)


def _xml(file: Text, kind: str) -> Edges:
    import networkx as nx

    read = nx.read_gexf if kind == "GEXF" else partial(nx.read_graphml, force_multigraph=True)
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", file.text)  # the declared encoding no longer applies
    with _parsing(file, kind):
        return _of_graph(file.name, read(io.BytesIO(text.encode())))


def _gml(file: Text) -> Edges:
    import networkx as nx

    text = file.text
    if not re.search(r"\bmultigraph\s+\d", text):  # published files repeat edges without saying so
        text = re.sub(r"^\s*graph\s*\[", r"\g<0> multigraph 1", text, count=1, flags=re.MULTILINE)
    with _parsing(file, "GML"):
        return _by_label(_of_graph(file.name, nx.parse_gml(text, label=None)))


def _pajek(file: Text) -> Edges:
    """Read each section apart, since NetworkX takes all later sections for more of the first."""
    import networkx as nx

    text = re.sub(r"^[ \t]*%.*$", "", file.text, flags=re.MULTILINE)
    _, *parts = _PAJEK_SECTION.split(text)
    nodes: tuple[str, ...] = ()
    labels: dict[str, str] = {}
    sections: list[Edges] = []
    with _parsing(file, "Pajek"):
        for title, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            kind = title.lower()
            rows = list(filter(None, map(_PAJEK_WORD.findall, body.split("\n"))))
            if kind == "vertices" and not nodes:
                count = int(rest.split()[0])
                _require_few(file, count)
                nodes = numbered(count)
                labels = {row[0]: row[1].strip('"') for row in rows if row[1:]}
            elif kind in ("arcs", "edges", "arcslist", "edgeslist"):
                lines = _pajek_edges(rows, listed=kind.endswith("list"))
                graph = nx.parse_pajek(["*vertices 0", "*" + kind.removesuffix("list"), *lines])
                sections.append(_of_graph(file.name, graph))
            elif kind != "network":
                raise ValueError(f"only *Vertices, *Arcs and *Edges are read, and not *{title}")
    edges = Edges(
        file.name,
        [pair for each in sections for pair in each.ends],
        np.concatenate([np.zeros(0), *(each.weights for each in sections)]),
        mutual=np.array([each.mutual for each in sections for _ in each.ends], dtype=bool),
        directed=any(each.directed and each.ends for each in sections),
        parallel=True,
        nodes=nodes,
        aliases=[labels.get(node, node) for node in nodes],
    )
    return _by_label(edges)


def _pajek_edges(rows: list[list[str]], *, listed: bool) -> list[str]:
    """Rewrite a section as one edge per line. A `listed` row has a source and all its targets."""
    if listed:
        return [f"{row[0]} {target}" for row in rows for target in row[1:]]
    for row in rows:
        if len(row) < 2 or (row[2:] and "," in row[2] and is_number(row[2])):
            raise ValueError(f"the edge {' '.join(row)} lacks an end, or has a decimal comma")
    return [" ".join(row[:3]) for row in rows]


def _networkx_list(file: Text, delimiter: str | None) -> Edges:
    """Read what `write_edgelist` writes: two nodes and a dictionary per line."""
    import networkx as nx

    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", file.text)  # how NumPy's numbers are printed
    lines = [line.strip() for line in text.split("\n")]
    lines = [line for line in lines if not _BLANK_OR_COMMENT.fullmatch(line)]
    with _parsing(file, "a NetworkX edge list"):
        for line in lines:
            if not line.endswith("}"):
                raise ValueError(f"the line {line} does not end as the others do")
        graph = nx.parse_edgelist(lines, None, delimiter, nx.MultiDiGraph)
    edges = _of_graph(file.name, graph)
    return edges._replace(
        directed=False, oriented=True, bare=True, parallel=False, nodes=(), aliases=()
    )


def _of_graph(name: str, graph: Any) -> Edges:
    defaults = graph.graph.get("edge_default", {})
    listed = [(*ends, defaults | data) for *ends, data in graph.edges(data=True)]
    keys = sorted({key for *_, data in listed for key in data}, key=str)
    found = [key for wanted in _WEIGHT_ATTRIBUTES for key in keys if str(key).lower() == wanted]
    if not found:
        spare = {k for *_, data in listed for k, value in data.items() if isinstance(value, Real)}
        for key in sorted(map(str, spare - set(_OTHER_ATTRIBUTES)))[:1]:
            warn(f"{name}: the edges' {shown(key)} is ignored; call it weight, if it is that")
    weights = [_parsed_weight(data.get(found[0], 1) if found else 1) for *_, data in listed]
    nodes = (
        {str(key).lower(): value for key, value in data.items()} for data in graph.nodes.values()
    )
    labels = [data.get("label", data.get("name")) for data in nodes]
    return Edges(
        name,
        [(source, target) for source, target, _ in listed],
        numbers(f"the weights in {name}", weights, truths=True),
        mutual=not graph.is_directed(),
        directed=graph.is_directed(),
        parallel=True,
        nodes=list(graph.nodes),
        aliases=[] if None in labels else list(map(str, labels)),
    )


def _parsed_weight(value: Any) -> Any:
    """Convert a text to a number, since some programs write every attribute as a text."""
    numeric = isinstance(value, str) and is_number(value) and "," not in value
    return float(value) if numeric else value


def _by_label(edges: Edges) -> Edges:
    """Use the nodes' labels as ids if they all differ, since GML and Pajek only count nodes."""
    if len(set(edges.aliases)) < len(edges.nodes):
        return edges
    label = dict(zip(edges.nodes, edges.aliases, strict=True))
    ends = [(label.get(source, source), label.get(target, target)) for source, target in edges.ends]
    return edges._replace(ends=ends, nodes=edges.aliases, aliases=edges.nodes)


@contextmanager
def _parsing(file: Text, kind: str) -> Iterator[None]:
    try:
        yield
    except ProblemError:
        raise
    except Exception as error:  # the parsers raise whatever a damaged file leads them to
        raise ProblemError(
            f"{file.name} cannot be read as {kind}: {shown(str(error) or type(error).__name__)}; "
            "mend it, or export the network again"
        ) from None


def _require_few(file: Text, nodes: int) -> None:
    limits.require_within(
        f"the number of nodes in {file.name}", nodes, limits.JUDGMENTS, "use fewer"
    )


# How each format begins, by its usual suffix. A file's contents decide, and not its name.
_FORMATS: dict[str, tuple[str, Callable[[Text], Edges]]] = {
    ".mtx": (r"\A\s*%+MatrixMarket", _matrix_market),
    ".graphml": (r"\A\s*<(?s:.*?)graphml[\s>]", partial(_xml, kind="GraphML")),
    ".gexf": (r"\A\s*<(?s:.*?)gexf[\s>]", partial(_xml, kind="GEXF")),
    ".gml": (r"^[ \t]*graph\s*\[", _gml),
    ".net": (r"^[ \t]*\*vertices\s", _pajek),
}
