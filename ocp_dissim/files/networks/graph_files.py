"""Matrix Market, which SciPy parses; and GraphML, GEXF, GML and Pajek, which NetworkX does."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import numbers, shown
from ...base.errors import ProblemError
from ...model.roster import numbered
from ..delimited import is_number
from ..listing import Text
from .edges import Edges

_WEIGHTS = ("weight", "value")  # the second is usual in GML
_NO_WEIGHTS = ("id", "key", "label", "networkx_key")
_PAJEK_WORD = re.compile(r'"[^"]*"|\S+')
_COMMENT = re.compile(r"|#\s.*|#.*[^}]|#")  # in a list whose edges all end in }; or an empty line
_PAJEK_SECTION = re.compile(r"^[ \t]*\*(\w+)(.*)$", re.MULTILINE)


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


def matrix_market(file: Text) -> Edges:
    """As in `kernel.weights`, row i listens to column j."""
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


def graphml(file: Text) -> Edges:
    import networkx as nx

    with _parsing(file, "GraphML"):
        return of_graph(file.name, nx.read_graphml(_xml(file), force_multigraph=True))


def gexf(file: Text) -> Edges:
    import networkx as nx

    with _parsing(file, "GEXF"):
        return of_graph(file.name, nx.read_gexf(_xml(file)))


def _xml(file: Text) -> io.BytesIO:
    """Without its declaration, whose encoding is no longer that of the text."""
    return io.BytesIO(re.sub(r"\A\s*<\?xml.*?\?>", "", file.text).encode())


def gml(file: Text) -> Edges:
    import networkx as nx

    text = file.text
    if not re.search(r"\bmultigraph\s+\d", text):  # published files repeat edges without saying so
        text = re.sub(r"^\s*graph\s*\[", r"\g<0> multigraph 1", text, count=1, flags=re.MULTILINE)
    with _parsing(file, "GML"):
        return _by_label(of_graph(file.name, nx.parse_gml(text, label=None)))


def pajek(file: Text) -> Edges:
    """Section by section, as NetworkX takes all that follows the first for more of its kind."""
    import networkx as nx

    text = re.sub(r"^[ \t]*%.*$", "", file.text, flags=re.MULTILINE)
    _, *parts = _PAJEK_SECTION.split(text)
    nodes, labels, sections = tuple[str, ...](), dict[str, str](), list[Edges]()
    with _parsing(file, "Pajek"):
        for title, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            kind, rows = (
                title.lower(),
                list(filter(None, map(_PAJEK_WORD.findall, body.split("\n")))),
            )
            if kind == "vertices" and not nodes:
                _require_few(file, count := int(rest.split()[0]))
                nodes, labels = (
                    numbered(count),
                    {row[0]: row[1].strip('"') for row in rows if row[1:]},
                )
            elif kind in ("arcs", "edges", "arcslist", "edgeslist"):
                lines = _pajek_edges(rows, listed=kind.endswith("list"))
                graph = nx.parse_pajek(["*vertices 0", "*" + kind.removesuffix("list"), *lines])
                sections.append(of_graph(file.name, graph))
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
    """One edge per line. A row of a list has a source and all its targets."""
    if listed:
        return [f"{row[0]} {target}" for row in rows for target in row[1:]]
    for row in rows:
        if len(row) < 2 or (row[2:] and "," in row[2] and is_number(row[2])):
            raise ValueError(f"the edge {' '.join(row)} lacks an end, or has a decimal comma")
    return [" ".join(row[:3]) for row in rows]


def networkx_list(file: Text, delimiter: str | None) -> Edges:
    """As `write_edgelist` leaves it: two nodes and a dictionary per line."""
    import networkx as nx

    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", file.text)  # how NumPy's numbers are printed
    lines = [line.strip() for line in text.split("\n") if not _COMMENT.fullmatch(line.strip())]
    with _parsing(file, "a NetworkX edge list"):
        for line in (line for line in lines if not line.endswith("}")):
            raise ValueError(f"the line {line} does not end as the others do")
        graph = nx.parse_edgelist(lines, None, delimiter, nx.MultiDiGraph)
    edges = of_graph(file.name, graph)
    return edges._replace(
        directed=False, oriented=True, bare=True, parallel=False, nodes=(), aliases=()
    )


def of_graph(name: str, graph: Any) -> Edges:
    defaults = graph.graph.get("edge_default", {})
    listed = [(*ends, defaults | data) for *ends, data in graph.edges(data=True)]
    keys = {key for *_, data in listed for key in data}
    found = [
        key for wanted in _WEIGHTS for key in sorted(keys, key=str) if str(key).lower() == wanted
    ]
    if not found:
        spare = {k for *_, data in listed for k, value in data.items() if isinstance(value, Real)}
        for key in sorted(map(str, spare - set(_NO_WEIGHTS)))[:1]:
            text = f"{name}: the edges' {shown(key)} is ignored; call it weight, if it is that"
            warnings.warn(text, stacklevel=2)
    weights = [_number(data.get(found[0], 1) if found else 1) for *_, data in listed]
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


def _number(value: Any) -> Any:
    """Some programs write every attribute as a text."""
    return (
        float(value) if isinstance(value, str) and is_number(value) and "," not in value else value
    )


def _by_label(edges: Edges) -> Edges:
    """GML and Pajek only count their nodes. Where the labels all differ, those are the ids."""
    if len(set(edges.aliases)) < len(edges.nodes):
        return edges
    label = dict(zip(edges.nodes, edges.aliases, strict=True))
    ends = [(label.get(source, source), label.get(target, target)) for source, target in edges.ends]
    return edges._replace(ends=ends, nodes=edges.aliases, aliases=edges.nodes)


def _require_few(file: Text, nodes: int) -> None:
    limits.require_within(
        f"the number of nodes in {file.name}", nodes, limits.JUDGMENTS, "use fewer"
    )
