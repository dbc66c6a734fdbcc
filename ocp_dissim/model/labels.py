"""Values that carry labels of agents: mappings, pandas and xarray data, and NetworkX graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import numbers
from ..base.errors import ProblemError, warn
from .roster import Lookup, Roster, first_number

_AGENT_AXES = ("agent", "agents", "name", "names", "listener")


def by_agent(
    field: str, value: Any, roster: Roster, rows: list[Any] | None = None, axes: int = 1
) -> Any:
    """Sort the first `axes` into the agents' order. `rows` are the `row_labels` of x0."""
    value = agents_first(value, roster.names if axes == 1 else ())
    orders = [_order(field, value, axis, roster, rows, axes) for axis in range(axes)]
    entries = list(value.values()) if isinstance(value, Mapping) else value
    nested = axes > 1 and isinstance(entries, list) and any(map(labels_of, entries))
    if axes > 1 and not nested:
        _warn_of_one_sided_labels(field, value, orders)
    for axis, order in enumerate(orders):
        value = value if order is None else _taken(value, order, axis)
    if nested:
        return [by_agent(field, row, roster, rows) for row in value]
    # Once sorted, the labels have done their work.
    return np.asarray(value) if hasattr(value, "to_numpy") else value


def _order(
    field: str, value: Any, axis: int, roster: Roster, rows: list[Any] | None, axes: int
) -> list[int] | None:
    """Where each agent stands along the axis; None if it goes by position."""
    if not (labels := labels_of(value, axis)):
        return None
    if labels == rows:
        return list(range(len(rows)))
    if rows and may_count_rows(value, axis) and (places := Lookup(labels).of_all(rows)):
        return places  # it is a column of the same table as x0
    if has_plain_index(value, axis):
        require_clear_index(field, value, axis, roster)
        return None
    places = roster.places(field, labels)
    untitled = axes == 1 and may_count_rows(value, axis) and _title(value, axis) is None
    if untitled and roster.countable and places != sorted(places):
        warn(
            f"{field} is sorted by its index, which is taken for the agents' numbers from "
            f"{first_number(labels)}; if its rows are in their order already, give "
            f"{field}.to_numpy()"
        )
    return np.argsort(places).tolist()


def _warn_of_one_sided_labels(field: str, value: Any, orders: list[list[int] | None]) -> None:
    moved = any(order and order != sorted(order) for order in orders)
    down, across = (set(labels_of(value, axis) or ()) for axis in (0, 1))
    if moved and None in orders and down != across:
        warn(
            f"{field} has labels on one side only, which are not in the agents' order; the other "
            "side is taken to be in that order. Label both sides to be sure"
        )


def _taken(value: Any, places: list[int], axis: int) -> Any:
    if isinstance(value, Mapping):
        entries = list(value.values())
        return [entries[k] for k in places]
    index = (slice(None),) * axis + (np.array(places),)
    return value.iloc[index if axis else index[0]] if hasattr(value, "iloc") else value[index]


def is_agent_axis(title: Any) -> bool:
    return str(title).casefold() in _AGENT_AXES


def labels_of(value: Any, axis: int = 0) -> list[Any] | None:
    """The labels along an axis, if it has any."""
    if isinstance(value, Mapping):
        return None if axis else list(value)
    if hasattr(value, "iloc"):
        return value.axes[axis].tolist() if axis < value.ndim else None
    if hasattr(value, "dims") and axis < len(value.dims):
        along = [k for k, each in value.coords.items() if each.dims == (value.dims[axis],)]
        along.sort(key=lambda k: value.coords[k].dtype.kind not in "UO")  # names before numbers
        named = [k for k in along if k == value.dims[axis] or is_agent_axis(k)]
        named += [k for k in along if value.coords[k].dtype.kind in "UO" or k in ("id", "node")]
        return value.coords[named[0]].values.tolist() if named else None
    return None


def _title(value: Any, axis: int) -> Any:
    if isinstance(value, Mapping):
        return "agent"
    return value.axes[axis].name if hasattr(value, "iloc") else value.dims[axis]


def may_count_rows(value: Any, axis: int = 0) -> bool:
    """Whether its labels are no texts, and its axis does not say that they stand for agents."""
    labels = labels_of(value, axis)
    if not labels or any(isinstance(label, str) for label in labels):
        return False
    title = _title(value, axis)
    return not (is_agent_axis(title) or title == "speaker")


def has_plain_index(value: Any, axis: int = 0) -> bool:
    """Whether its labels are 0 … N − 1 in order, which is the default index of pandas."""
    labels = labels_of(value, axis) or []
    untitled = may_count_rows(value, axis) and _title(value, axis) is None
    return untitled and labels == list(range(len(labels)))


def row_labels(x0: Any, roster: Roster) -> list[Any] | None:
    """The labels of x0, if they only tell its rows apart and do not sort them."""
    if not (labels := labels_of(x0)):
        return None
    if has_plain_index(x0) or len(set(labels)) < len(labels):
        return labels
    places = roster.matched("x0", labels) or []
    return labels if may_count_rows(x0) and places == sorted(places) else None


def require_clear_index(field: str, value: Any, axis: int, roster: Roster) -> None:
    """Refuse a default index if the agents have the same numbers as ids, in another order."""
    if has_plain_index(value, axis):
        places = roster.matched(field, labels_of(value, axis) or []) or []
        if places != sorted(places):
            raise ProblemError(
                f"{field} is labelled 0, 1, …, which may count the agents or be their ids; for "
                "the first give it as an array, and for the second use rename_axis to call that "
                "axis agent"
            )


def agents_first(value: Any, names: Sequence[str] = ()) -> Any:
    """Put the agents on the first axis, going by the axes' titles or by the agents' `names`."""
    if type(value).__name__ == "NodeDataView":  # NetworkX's pairs of a node and its value
        return dict(value)
    if isinstance(value, Mapping):
        return dict(zip(value, _aligned(list(value.values())), strict=True))
    if isinstance(value, list):
        return _aligned(value)
    if hasattr(value, "iloc") and value.ndim == 2:
        if value.index.name == "speaker" or value.columns.name == "listener":
            return value.T
        across, down = (_text_labels(value, axis) == set(names) for axis in (1, 0))
        return value.T if len(value) == 1 or (names and across and not down) else value
    first = [dim for dim in getattr(value, "dims", ()) if is_agent_axis(dim)]
    return value.transpose(*first, ...) if first else value


def _aligned(rows: list[Any]) -> list[Any]:
    """If all rows are Series with the same labels, sort them into the order of the first."""
    series = [each for each in rows if hasattr(each, "iloc") and each.index.is_unique]
    if len(series) < max(len(rows), 1) or any(set(s.index) != set(series[0].index) for s in series):
        return rows
    return [each.loc[series[0].index] for each in rows]


def _text_labels(value: Any, axis: int) -> set[str]:
    return {label for label in labels_of(value, axis) or () if isinstance(label, str)}


def is_graph(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("is_directed", "nodes", "edges"))


def as_table(graph: Any) -> Any:
    """The graph's adjacency matrix, labelled. On an edge from u to v, u listens to v."""
    from pandas import DataFrame, Index

    nodes = {node: k for k, node in enumerate(graph.nodes)}
    limits.require_within("the graph's number of nodes", len(nodes), limits.JUDGMENTS, "use fewer")
    edges = list(graph.edges(data="weight", default=1))
    weights = numbers("kernel.weights", [weight for *_, weight in edges], truths=True)
    keys = {str(key) for *_, data in getattr(graph.edges, "data", list)() for key in data}
    for key in sorted(keys & {"Weight", "value"}) if "weight" not in keys else ():
        warn(f"the edges' {key!r} is ignored; call it weight, if it is that")
    matrix = np.zeros((len(nodes), len(nodes)))
    for (one, other, _), weight in zip(edges, weights, strict=True):
        matrix[nodes[one], nodes[other]] += weight
    if not graph.is_directed():
        matrix += matrix.T - np.diag(matrix.diagonal())
    labels = list(map(str, nodes))
    return DataFrame(matrix, Index(labels, name="listener"), Index(labels, name="speaker"))
