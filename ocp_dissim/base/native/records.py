"""What compiled loops are given, laid out in memory by its annotations.

A number takes one word of eight bytes, an array its address and its shape, and a record its fields
in turn. So a loop takes a whole record as one pointer, which is quick to compile and to call.
"""

import ctypes
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, dataclass_transform, get_args, get_type_hints

import numpy as np

from ..arrays import Array, Indices


class Axes(NamedTuple):
    dtype: np.dtype
    rank: int


class Constant:
    """Marks the one number for which the code is compiled anew, and which it knows by heart."""


Vector = Annotated[Array, Axes(np.dtype(float), 1)]
Matrix = Annotated[Array, Axes(np.dtype(float), 2)]
Cube = Annotated[Array, Axes(np.dtype(float), 3)]
Places = Annotated[Indices, Axes(np.dtype(np.int64), 1)]
Table = Annotated[Indices, Axes(np.dtype(np.int64), 2)]
Topics = Annotated[int, Constant]


_NUMBERS = {float: "d", int: "q", bool: "q", Constant: "q"}
_ANY_BYTES = ctypes.c_char * 0


def places(indices: Any) -> Places:
    return np.array(indices, np.int64)


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass of numbers, arrays and other records."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @property
    def packed(self) -> bytes:
        """Kept without a lock, since threads that race come to the same bytes."""
        own = vars(self)
        if "packed" not in own:
            own["packed"] = pack(type(self), self.__getstate__().values())
        return own["packed"]

    def __getstate__(self) -> dict[str, Any]:
        """A copy's arrays lie elsewhere."""
        return {name: value for name, value in vars(self).copy().items() if name != "packed"}


@cache
def kinds_of(annotated: Any) -> dict[str, Any]:
    """Of a record's fields or a loop's parameters: `Axes`, `Constant`, or a class."""
    hints = get_type_hints(annotated, include_extras=True)
    hints.pop("return", None)
    return {name: (get_args(hint) or [hint])[-1] for name, hint in hints.items()}


def words(kind: Any) -> int:
    if isinstance(kind, Axes):
        return 1 + kind.rank
    return sum(map(words, kinds_of(kind).values())) if issubclass(kind, Record) else 1


def pack(annotated: Any, values: Iterable[Any]) -> bytes:
    """The caller must keep the values alive. Compiled code checks nothing, so this does."""
    kinds, layout = _layout(annotated)
    parts: list[Any] = []
    for kind, value in zip(kinds, values, strict=True):
        if type(kind) is Axes:
            if value.dtype != kind.dtype or value.ndim != kind.rank:
                raise TypeError(f"an array of {value.dtype} {value.shape} does not have {kind}")
            # `from_buffer` refuses an array with gaps.
            parts += ctypes.addressof(_ANY_BYTES.from_buffer(value)), *value.shape
        elif kind in _NUMBERS:
            parts.append(value)
        elif type(value) is kind:
            parts.append(value.packed)
        else:
            raise TypeError(f"a {type(value).__name__} is no {kind.__name__}")
    return layout.pack(*parts)


@cache
def _layout(annotated: Any) -> tuple[list[Any], struct.Struct]:
    kinds = list(kinds_of(annotated).values())
    codes = [
        f"{words(kind)}Q" if type(kind) is Axes else _NUMBERS.get(kind, f"{8 * words(kind)}s")
        for kind in kinds
    ]
    return kinds, struct.Struct("=" + "".join(codes))
