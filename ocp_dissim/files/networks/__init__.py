"""`kernel.edges`: a network as people download it, or as a problem file lists it."""

import re
from os import PathLike
from typing import Any

from ...base import limits
from ...base.errors import ProblemError
from ...model import labels
from ...model.roster import Roster
from ..listing import Text
from ..text import read_text
from . import edge_lists, graph_files
from .edges import KEYS, Edges, Reading, weights_of

__all__ = ["KEYS", "Edges", "Reading", "read_edges", "weights_of"]

# How each format begins, by its usual suffix. A file's contents decide, and not its name.
_FORMATS = {
    ".mtx": (r"\A\s*%+MatrixMarket", graph_files.matrix_market),
    ".graphml": (r"\A\s*<(?s:.*?)graphml[\s>]", graph_files.graphml),
    ".gexf": (r"\A\s*<(?s:.*?)gexf[\s>]", graph_files.gexf),
    ".gml": (r"^[ \t]*graph\s*\[", graph_files.gml),
    ".net": (r"^[ \t]*\*vertices\s", graph_files.pajek),
}
_OPENING = 20_000  # characters, within which a format shows itself


def read_edges(source: Any, roster: Roster) -> Edges:
    """From a path, a list, a table of pandas or a NetworkX graph."""
    if labels.is_graph(source):
        return graph_files.of_graph("kernel.edges", source)._replace(oriented=True)
    if hasattr(source, "to_csv"):
        return edge_lists.of_frame(source, roster)
    if not isinstance(source, PathLike):
        return edge_lists.of_pairs(source)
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
    return edge_lists.of_text(file, roster)
