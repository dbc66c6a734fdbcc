"""Values that carry the agents' names: mappings, and pandas and xarray data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import shown
from ..base.errors import ProblemError

_AGENT_AXES = ("agent", "agents", "name", "names", "listener")


def numbered(count: int, first: int = 1) -> tuple[str, ...]:
    """The names of agents who were given none."""
    return tuple(str(k + first) for k in range(count))


def is_agent_axis(title: Any) -> bool:
    return str(title).casefold() in _AGENT_AXES


def labels_of(value: Any, axis: int = 0) -> list[Any] | None:
    """Those along an axis, if it has any."""
    if isinstance(value, Mapping):
        return None if axis else list(value)
    if hasattr(value, "iloc"):
        return value.axes[axis].tolist() if axis < value.ndim else None
    if hasattr(value, "dims") and axis < len(value.dims):
        along = [k for k, each in value.coords.items() if each.dims == (value.dims[axis],)]
        along.sort(key=lambda k: value.coords[k].dtype.kind not in "UO")  # names before numbers
        named = [k for k in along if k == value.dims[axis] or is_agent_axis(k)]
        return value.coords[named[0]].values.tolist() if named else None
    return None


def identities(value: Any, axis: int = 0) -> list[str] | None:
    """Labels that stand for agents. Whole numbers on an untitled axis only count rows."""
    if not (labels := labels_of(value, axis)):
        return None
    texts = list(map(str, labels))
    if isinstance(value, Mapping):
        return texts
    title = value.axes[axis].name if hasattr(value, "iloc") else value.dims[axis]
    # A saved square table comes back with numbers down its side, and texts along its top.
    square = len(value.shape) == 2 and sorted(texts) == sorted(_texts(value, 1 - axis))
    if is_agent_axis(title) or title == "speaker" or square:
        return texts
    return texts if len(set(_texts(value, axis))) == len(texts) else None


def names_in(*values: Any) -> list[str] | None:
    """The first identities that are more than the agents' numbers."""
    for value in values:
        found = identities(agents_first(value))
        if found and set(found) not in map(set, _numbers(len(found))):
            return found
    return None


def by_agent(
    field: str, value: Any, names: Sequence[str], rows: list[Any] | None = None, axes: int = 1
) -> Any:
    """With its first `axes` in the agents' order. `rows` are the agents' own row labels, if any."""
    value = agents_first(value, names if axes == 1 else ())
    for axis in range(axes):
        labels = labels_of(value, axis) or []
        if given := identities(value, axis):
            value = _taken(value, _order(field, given, names), axis)
        elif rows and len(labels) == len(rows) == len(set(rows)) and set(labels) == set(rows):
            value = _taken(value, [labels.index(row) for row in rows], axis)
        elif set(map(str, labels)) == set(names) and tuple(names) != numbered(len(names)):
            value = _taken(value, _order(field, list(map(str, labels)), names), axis)
    if axes > 1 and isinstance(value, list) and any(map(labels_of, value)):
        return [by_agent(field, row, names, rows) for row in value]
    # Once sorted, the labels have done their work.
    return np.asarray(value) if hasattr(value, "to_numpy") else value


def agents_first(value: Any, names: Sequence[str] = ()) -> Any:
    """xarray's axes go by their titles. A table may have the agents as its columns."""
    if isinstance(value, Mapping):
        return _aligned(value)
    if hasattr(value, "iloc") and value.ndim == 2:
        across, down = (set(_texts(value, axis)) == set(names) for axis in (1, 0))
        return value.T if len(value) == 1 or (names and across and not down) else value
    first = [dim for dim in getattr(value, "dims", ()) if is_agent_axis(dim)]
    return value.transpose(*first, ...) if first else value


def _aligned(rows: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Rows that are Series with the same labels, in the order of the first."""
    series = [each for each in rows.values() if hasattr(each, "iloc") and each.index.is_unique]
    if len(series) < max(len(rows), 1) or any(set(s.index) != set(series[0].index) for s in series):
        return rows
    return {key: each.loc[series[0].index] for key, each in rows.items()}


def _order(field: str, texts: list[str], names: Sequence[str]) -> list[int]:
    """Where each agent stands among the labels: her name, or her number from 1 or from 0."""
    loose = [[text.strip().casefold() for text in each] for each in (texts, names)]
    for given, wanted in ((texts, names), loose, *((texts, n) for n in _numbers(len(names)))):
        if sorted(given) == sorted(set(wanted)) and len(given) == len(names):
            return [given.index(name) for name in wanted]
    faults = [
        *(f"has the label {shown(text)}, which is no agent" for text in texts if text not in names),
        *(f"lacks the agent {shown(name)}" for name in names if name not in texts),
        "repeats a label",
    ]
    raise ProblemError(f"{field} {faults[0]}; label it with each of {shown(list(names))} once")


def _numbers(count: int) -> list[list[str]]:
    return [list(numbered(count, first)) for first in (1, 0)]


def _texts(value: Any, axis: int) -> list[str]:
    return [label for label in labels_of(value, axis) or () if isinstance(label, str)]


def _taken(value: Any, places: list[int], axis: int) -> Any:
    if isinstance(value, Mapping):
        entries = list(value.values())
        return [entries[k] for k in places]
    index = (slice(None),) * axis + (np.array(places),)
    return value.iloc[index if axis else index[0]] if hasattr(value, "iloc") else value[index]
