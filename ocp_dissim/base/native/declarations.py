"""What loops are written with: decorators, array types, records and a few built-in operations.

A loop's arguments are laid out in memory by its annotations. A number takes one word of eight
bytes, an array its address and its shape, and a record its fields in turn. So a loop takes a whole
record as one pointer, which is quick to compile and to call. An `int` is a count or an index, from
0 to below 2³¹.

The operations are given here in NumPy, for plain Python. `lowering.py` has their machine code.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import (
    Annotated,
    Any,
    NamedTuple,
    TypeVar,
    dataclass_transform,
    get_args,
    get_type_hints,
)

import numpy as np

from ..arrays import Array, Indices

_Function = TypeVar("_Function", bound=Callable[..., Any])

LANES = 8  # the numbers in one vector instruction
MARKED: dict[Callable[..., Any], str] = {}


def entry(function: _Function) -> _Function:
    """Mark a loop that `Library.call` can run. Its annotations lay out its arguments."""
    MARKED[function] = "entry"
    return function


def inner(function: _Function) -> _Function:
    """Mark a function that only compiled code calls."""
    MARKED[function] = "inner"
    return function


def inlined(function: _Function) -> _Function:
    """Mark a function so short that calling it would take longer than running it."""
    MARKED[function] = "inlined"
    return function


def local(size: int) -> Array:
    """A small workspace, kept in registers. With d topics, `size` is at most 1 + d + d²."""
    return np.empty(size)


def clear(array: Array) -> None:
    array[...] = 0


def copy(source: Array, target: Array) -> None:
    target[...] = source


def padded(rows: int, columns: int) -> Array:
    """Zeros, with columns added to fill the last vector of each row."""
    columns += -columns % LANES
    buffer = np.zeros(rows * columns + LANES)
    start = -buffer.ctypes.data // buffer.itemsize % LANES  # no vector straddles a cache line
    return buffer[start : start + rows * columns].reshape(rows, columns)


def add_product(target: Array, first: int, left: Array, column: int, right: Array) -> None:
    """target += left[:, column] @ right[: len(left)], from the column `first` or a few before it.

    `target` is a row of a padded matrix, and `right` a padded matrix that is no wider.
    """
    columns = slice(first & -LANES, right.shape[1])
    target[columns] += left[:, column] @ right[: len(left), columns]


class Axes(NamedTuple):
    dtype: np.dtype
    rank: int


class Constant:
    """Marks the number of topics, which is a constant in the code compiled for it."""


Float1D = Annotated[Array, Axes(np.dtype(float), 1)]
Float2D = Annotated[Array, Axes(np.dtype(float), 2)]
Float3D = Annotated[Array, Axes(np.dtype(float), 3)]
Int1D = Annotated[Indices, Axes(np.dtype(np.int64), 1)]
Int2D = Annotated[Indices, Axes(np.dtype(np.int64), 2)]
Topics = Annotated[int, Constant]


_NUMBERS = {float: "d", int: "Q", bool: "q", Constant: "q"}
_ANY_BYTES = ctypes.c_char * 0


def as_int64(indices: Any) -> Int1D:
    return np.array(indices, np.int64)


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """A frozen dataclass of numbers, arrays and other records."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @property
    def packed(self) -> bytes:
        """The record's bytes. They are cached without a lock, as racing threads agree on them."""
        own = vars(self)
        if "packed" not in own:
            own["packed"] = pack(type(self), self.__getstate__().values())
        return own["packed"]

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cached bytes out, since a copy's arrays have other addresses."""
        return {name: value for name, value in vars(self).copy().items() if name != "packed"}


@cache
def kinds_of(annotated: Any) -> dict[str, Any]:
    """The kind of each field of a record or parameter of a loop: `Axes`, `Constant` or a class."""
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
