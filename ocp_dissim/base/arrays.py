"""Array types, and the checks that turn users' values into arrays."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ProblemError
from .limits import MAGNITUDE

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]


def shown(value: Any) -> str:
    """A value as an error message quotes it: short, and without control characters."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    short = reprlib.Repr()
    short.maxstring = 80
    return short.repr(value)


def numbers(field: str, value: Any) -> Array:
    """A read-only array of finite floats."""
    try:
        array = np.array(value)
    except ValueError:
        raise ProblemError(
            f"{field} = {shown(value)} has rows of different lengths; make them equally long"
        ) from None
    if array.dtype.kind not in "iuf":
        raise ProblemError(f"{field} = {shown(value)} is not numeric; give numbers, without quotes")
    array = array.astype(float)
    bad = ~(np.abs(array) <= MAGNITUDE)
    if bad.any():
        raise ProblemError(
            f"{field} holds {array[bad][0]}; give finite numbers, at most {MAGNITUDE:g} in size"
        )
    array.flags.writeable = False
    return array


def number(field: str, value: Any) -> float:
    array = numbers(field, value)
    if array.ndim:
        raise ProblemError(f"{field} = {shown(value)} is a list; give one number")
    return float(array)


def positive(field: str, value: Any, *, or_zero: bool = False) -> float:
    result = number(field, value)
    if result < 0 or (result == 0 and not or_zero):
        wanted = "0 or more" if or_zero else "above 0"
        raise ProblemError(f"{field} = {result:g} is out of range; give a number {wanted}")
    return result


def whole(field: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ProblemError(f"{field} = {shown(value)}; give a whole number, {least} or more")
    return int(value)


def choice(field: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ProblemError(f"{field} = {shown(value)} is unknown; choose {' or '.join(options)}")
    return value
