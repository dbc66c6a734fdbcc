"""How a loop is marked for compilation, and the operations that the compiler writes itself."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])

LANES = 8
MARKED: dict[Callable[..., Any], str] = {}


def entry(function: _Function) -> _Function:
    """One that `Library.call` can run. Its annotations lay out its arguments."""
    MARKED[function] = "entry"
    return function


def inner(function: _Function) -> _Function:
    """One that only compiled code calls."""
    MARKED[function] = "inner"
    return function


def inlined(function: _Function) -> _Function:
    """One so short that calling it would take longer than running it."""
    MARKED[function] = "inlined"
    return function


def local(size: int) -> Array:
    """Room in registers. With d topics, `size` is at most 1 + d + d²."""
    return np.empty(size)


def clear(array: Array) -> None:
    array[...] = 0


def copy(source: Array, target: Array) -> None:
    target[...] = source


def padded(rows: int, columns: int) -> Array:
    """Zeros, with columns added to fill the last vector of each row."""
    columns += -columns % LANES
    room = np.zeros(rows * columns + LANES)
    start = -room.ctypes.data // room.itemsize % LANES  # so that no vector straddles a cache line
    return room[start : start + rows * columns].reshape(rows, columns)


def add_product(target: Array, first: int, left: Array, column: int, right: Array) -> None:
    """target += left[:, column] @ right[: len(left)], from the place `first` or a few before it.

    `target` is a row of a padded matrix, and `right` a padded matrix that is no wider.
    """
    places = slice(first & -LANES, right.shape[1])
    target[places] += left[:, column] @ right[: len(left), places]
