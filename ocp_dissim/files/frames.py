"""Labelled columns in memory, with the face of a `Table`: pandas, mappings and record arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array, flat, numbers, shown
from ..base.errors import ProblemError
from .delimited import plain


class Frame:
    """An index is a column too, unless it only counts the rows."""

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        if hasattr(source, "iloc"):
            pairs = list((source.to_frame() if source.ndim == 1 else source).items())
            index = source.index
            if index.name is not None or index.dtype.kind not in "iu":
                pairs.insert(0, ("" if index.name is None else index.name, index))
        elif isinstance(source, Mapping):
            pairs = list(source.items())
        else:
            pairs = [(key, source[key]) for key in source.dtype.names]
        if not pairs:
            raise ProblemError(f"{name} is empty; give a table of numbers")
        self._labels, self._columns = [key for key, _ in pairs], [each for _, each in pairs]
        self.header: list[str] | None = [_heading(label) for label in self._labels]
        self.width = len(pairs)

    @staticmethod
    def takes(source: Any) -> bool:
        records = isinstance(source, np.ndarray) and source.dtype.names
        return bool(records) or hasattr(source, "iloc") or isinstance(source, Mapping)

    def numbers(self, columns: Sequence[int], open_end: int = 0) -> Array:
        """The last `open_end` of them may end in NaN."""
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


def _heading(label: Any) -> str:
    return plain("_".join(map(str, label if isinstance(label, tuple) else [label])))
