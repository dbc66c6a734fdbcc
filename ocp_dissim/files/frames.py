"""Labelled columns in memory, read like a `Table`: pandas, mappings and record arrays."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array, flat, numbers, shown
from ..base.errors import ProblemError
from ..model.labels import is_agent_axis
from .delimited import plain

TIME = re.compile(r"(t|times?|tout|time_c)(_?[(\[].*)?")


class Frame:
    """An index that may hold times is a column too. Its heading is empty unless it names time."""

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        if hasattr(source, "iloc"):
            table = source.to_frame() if source.ndim == 1 else source
            columns = (table.iloc[:, k] for k in range(table.shape[1]))
            pairs = [*_index(table), *zip(_labels(table.columns), columns, strict=True)]
        elif isinstance(source, Mapping):
            indices = [each for column in source.values() for each in _index(column)]
            if any(not np.array_equal(each, indices[0][1]) for _, each in indices):
                raise ProblemError(f"the columns of {name} have different times; align them")
            pairs = indices[:1] + [each for pair in source.items() for each in _split(*pair)]
        else:
            pairs = [(key, source[key]) for key in source.dtype.names]
        if not pairs:
            raise ProblemError(f"{name} is empty; give a table of numbers")
        self._labels, self._columns = zip(*pairs, strict=True)
        self.header: list[str] | None = [_heading(label) for label in self._labels]
        self.width = len(pairs)

    @staticmethod
    def takes(source: Any) -> bool:
        records = isinstance(source, np.ndarray) and source.dtype.names
        return bool(records) or hasattr(source, "iloc") or isinstance(source, Mapping)

    def numbers(self, columns: Sequence[int], open_end: int = 0) -> Array:
        """The given columns, of which the last `open_end` may end in NaN."""
        found = []
        for place, k in enumerate(columns):
            field = f"the column {shown(self._labels[k])} of {self.name}"
            gaps = place >= len(columns) - open_end
            found.append(np.atleast_1d(flat(numbers(field, self._columns[k], open_end=gaps))))
        if len({each.shape for each in found}) > 1 or found[0].ndim > 1 or not len(found[0]):
            raise ProblemError(f"{self.name} has empty or unequal columns; give one number per row")
        return np.stack(found, axis=1)

    def error(self, row: int, cause: str) -> ProblemError:
        return ProblemError(f"{self.name}, row {row} (counted from 0), {cause}")


def _index(column: Any) -> list[tuple[Any, Any]]:
    """Its index as one (label, column), if that may hold times; or else nothing."""
    if hasattr(column, "iloc"):
        index = column.index
    elif getattr(column, "dims", None) and column.dims[0] in column.coords:
        index = column[column.dims[0]]
    else:
        return []
    if TIME.fullmatch(_heading(index.name)):
        return [(index.name, index)]
    return [("", index)] if index.dtype.kind == "f" else []


def _labels(columns: Any) -> list[Any]:
    """Two levels are an agent and a topic. Topics that are texts are numbered as they come."""
    if columns.nlevels != 2:
        return list(columns)
    if is_agent_axis(columns.names[1]) or columns.names[0] == "topic":
        columns = columns.swaplevel()
    topics = list(dict.fromkeys(topic for _, topic in columns))
    if all(isinstance(topic, int | np.integer) for topic in topics):
        shift = 1 if 0 in topics else 0  # headings count topics from 1
        return [(agent, topic + shift) for agent, topic in columns]
    if len(topics) == len(columns):  # a heading above the agents
        return list(columns)
    return [(agent, 1 + topics.index(topic)) for agent, topic in columns]


def _split(label: Any, column: Any) -> list[tuple[Any, Any]]:
    """An agent's array of (time, topic) is a column per topic."""
    shape = getattr(column, "shape", ())
    if len(shape) != 2 or 1 in shape:
        return [(label, column)]
    return [((label, k + 1), each) for k, each in enumerate(np.asarray(column).T)]


def _heading(label: Any) -> str:
    return plain("_".join(map(str, label if isinstance(label, tuple) else [label])))
