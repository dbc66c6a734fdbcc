"""Values that carry the agents' names: mappings, and pandas and xarray data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import shown
from ..base.errors import ProblemError

AGENT_AXES = ("agent", "agents", "name", "names", "listener")


def labels_of(value: Any, axis: int = 0) -> list[Any] | None:
    """Those along an axis, if it has any."""
    if isinstance(value, Mapping):
        return None if axis else list(value)
    if hasattr(value, "iloc"):
        return value.axes[axis].tolist() if axis < value.ndim else None
    if hasattr(value, "dims") and axis < len(value.dims) and value.dims[axis] in value.coords:
        return value.coords[value.dims[axis]].values.tolist()
    return None


def names_in(*values: Any) -> list[str] | None:
    """The first labels that are texts. Whole numbers are only the rows of some table."""
    found = (labels_of(agents_first(value)) for value in values)
    return next((each for each in found if each and all(isinstance(k, str) for k in each)), None)


def by_agent(
    field: str, value: Any, names: Sequence[str], rows: list[Any] | None = None, axes: int = 1
) -> Any:
    """With its first `axes` in the agents' order. `rows` are the agents' own row labels, if any."""
    value = agents_first(value)
    for axis in range(axes):
        if (labels := labels_of(value, axis)) is None:
            continue
        if rows and len(labels) == len(rows) == len(set(rows)) and set(labels) == set(rows):
            value = _taken(value, [labels.index(row) for row in rows], axis)
        elif not _are_row_numbers(value, axis, labels, names):
            value = _taken(value, order(field, labels, names), axis)
    # Once sorted, the labels have done their work.
    return np.asarray(value) if hasattr(value, "to_numpy") else value


def order(field: str, labels: Sequence[Any], names: Sequence[str]) -> list[int]:
    """Where each agent stands among the labels, which are her name or her number from 1."""
    texts, numbers = list(map(str, labels)), [str(k + 1) for k in range(len(names))]
    loose = [[text.strip().casefold() for text in each] for each in (texts, names)]
    for given, wanted in ((texts, names), loose, (texts, numbers)):
        if sorted(given) == sorted(set(wanted)) and len(given) == len(names):
            return [given.index(name) for name in wanted]
    faults = [
        *(f"has the label {shown(text)}, which is no agent" for text in texts if text not in names),
        *(f"lacks the agent {shown(name)}" for name in names if name not in texts),
        "repeats a label",
    ]
    raise ProblemError(f"{field} {faults[0]}; label it with each of {shown(list(names))} once")


def _are_row_numbers(value: Any, axis: int, labels: list[Any], names: Sequence[str]) -> bool:
    if isinstance(value, Mapping) or any(isinstance(label, str) for label in labels):
        return False
    title = value.axes[axis].name if hasattr(value, "iloc") else value.dims[axis]
    numbered = list(names) == [str(k + 1) for k in range(len(names))]
    return set(map(str, labels)) != set(names) or (numbered and title not in AGENT_AXES)


def agents_first(value: Any) -> Any:
    """xarray's axes go by name."""
    first = [dim for dim in getattr(value, "dims", ()) if dim in AGENT_AXES]
    return value.transpose(*first, ...) if first else value


def _taken(value: Any, places: list[int], axis: int) -> Any:
    if isinstance(value, Mapping):
        entries = list(value.values())
        return [entries[k] for k in places]
    index = (slice(None),) * axis + (np.array(places),)
    return value.iloc[index if axis else index[0]] if hasattr(value, "iloc") else value[index]
