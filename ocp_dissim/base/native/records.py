"""What compiled loops are given, laid out in memory by its annotations.

A number takes one word of eight bytes, an array its address and its shape, and a record its fields
in turn. So a loop takes a whole record as one pointer, which is quick to compile and to call.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, NamedTuple, cast, dataclass_transform, get_args, get_type_hints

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


def places(indices: Any) -> Places:
    return np.array(indices, np.int64)


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass of numbers, arrays and other records."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @cached_property
    def packed(self) -> bytes:
        fields = self.__getstate__()
        return pack(kinds_of(cast(Any, type(self))).values(), fields.values())

    def __getstate__(self) -> dict[str, Any]:
        """A copy's arrays lie elsewhere."""
        return {name: getattr(self, name) for name in kinds_of(cast(Any, type(self)))}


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


def pack(kinds: Iterable[Any], values: Iterable[Any]) -> bytes:
    """The caller must keep the values alive. Compiled code checks nothing, so this does."""
    parts = []
    for kind, value in zip(kinds, values, strict=True):
        if type(kind) is Axes:
            if value.dtype != kind.dtype or value.ndim != kind.rank or not value.flags.c_contiguous:
                raise TypeError(f"an array of {value.dtype} {value.shape} is no contiguous {kind}")
            parts.append(struct.pack(f"{1 + kind.rank}Q", value.ctypes.data, *value.shape))
        elif isinstance(value, Record) and type(value) is kind:
            parts.append(value.packed)
        else:
            parts.append(struct.pack(_NUMBERS[kind], value))
    return b"".join(parts)


_NUMBERS = {float: "d", int: "q", bool: "q", Constant: "q"}
