"""NetworkX graphs as pair weights. NetworkX itself is never imported."""

import warnings
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import numbers


def is_graph(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("is_directed", "nodes", "edges"))


def as_table(graph: Any) -> Any:
    """Its adjacency matrix, labelled: on an edge from u to v, u listens to v."""
    from pandas import DataFrame, Index

    nodes = {node: k for k, node in enumerate(graph.nodes)}
    limits.require_within("the graph's number of nodes", len(nodes), limits.JUDGMENTS, "use fewer")
    edges, matrix = list(graph.edges(data="weight", default=1)), np.zeros((len(nodes),) * 2)
    weights = numbers("kernel.weights", [weight for *_, weight in edges], truths=True)
    keys = {str(key) for *_, data in getattr(graph.edges, "data", list)() for key in data}
    for key in sorted(keys & {"Weight", "value"}) if "weight" not in keys else ():
        warnings.warn(f"the edges' {key!r} is ignored; call it weight, if it is that", stacklevel=2)
    for (one, other, _), weight in zip(edges, weights, strict=True):
        matrix[nodes[one], nodes[other]] += weight
    if not graph.is_directed():
        matrix += matrix.T - np.diag(matrix.diagonal())
    labels = list(map(str, nodes))
    return DataFrame(matrix, Index(labels, name="listener"), Index(labels, name="speaker"))
