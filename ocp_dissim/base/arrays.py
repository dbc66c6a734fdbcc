"""Array types, and the checks that turn users' values into arrays and numbers."""

import reprlib
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ProblemError
from .limits import MAGNITUDE

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]

SINGLE_PRECISION = 1e-6  # how far a few steps of arithmetic in float32 may leave a number
_MOST_DIGITS = 9  # values with more significant digits count as not rounded
# How to mend an array that is not numeric, by NumPy's letter for its type.
_FIXES = {
    "b": "in place of true and false",
    **dict.fromkeys("mM", "of time units"),
    **dict.fromkeys("US", "without quotes"),
}


def shown(value: Any) -> str:
    """A value as an error message quotes it: short, and without control characters."""
    if hasattr(value, "to_numpy") or isinstance(value, np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    short = reprlib.Repr()
    short.maxstring = 80
    return short.repr(value)


def plain_array(field: str, value: Any) -> NDArray[Any]:
    """Convert data from NumPy, pandas, xarray, SciPy, CasADi or MATLAB's cells to an array."""
    for method in ("toarray", "full"):
        if callable(getattr(value, method, None)):
            value = getattr(value, method)()
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "iuf":
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.array(value)
        if array.dtype == object and array.size:
            cells = [
                each.item() if isinstance(each, np.ndarray) and each.size == 1 else each
                for each in array.flat
            ]
            if all(isinstance(each, Real | Decimal | np.bool_) for each in cells):
                cells = [each if isinstance(each, bool) else float(each) for each in cells]
            elif not all(isinstance(each, str) for each in cells):
                return array
            array = np.array(cells).reshape(array.shape)
    except ValueError:
        raise ProblemError(
            f"{field} = {shown(value)} has rows of different lengths; make them equally long"
        ) from None
    except Exception as error:  # each library has its own way to refuse, as CasADi's symbols do
        raise ProblemError(
            f"{field} is a {type(value).__name__} that holds no plain numbers; give an array"
        ) from error
    return array


def unboxed(value: Any) -> Any:
    """Unwrap an array of one entry, which is how `loadmat` and CasADi give scalars."""
    if hasattr(value, "shape") and not isinstance(value, type) and np.prod(value.shape) == 1:
        return plain_array("the value", value).item()
    return value


def flat(array: NDArray[Any]) -> NDArray[Any]:
    """A single row or column as a vector; any other array as it is."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def numbers(field: str, value: Any, *, truths: bool = False, open_end: bool = False) -> Array:
    """A read-only array of finite floats. With `open_end`, the caller checks where NaN stands."""
    array = plain_array(field, value)
    if array.dtype.kind not in ("iufb" if truths else "iuf"):
        fix = _FIXES.get(array.dtype.kind, "only")
        raise ProblemError(f"{field} = {shown(value)} is not numeric; give numbers, {fix}")
    array = array.astype(float)
    bad = np.abs(array) > MAGNITUDE if open_end else ~(np.abs(array) <= MAGNITUDE)
    if bad.any():
        raise ProblemError(
            f"{field} holds {array[bad][0]}; give finite numbers, at most {MAGNITUDE:g} in size"
        )
    array.flags.writeable = False
    return array


def number(field: str, value: Any) -> float:
    array = numbers(field, unboxed(value))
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
    if getattr(value, "shape", ()):  # MATLAB stores a count as a float
        value = unboxed(value)
        value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ProblemError(f"{field} = {shown(value)}; give a whole number, {least} or more")
    return int(value)


def choice(field: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ProblemError(f"{field} = {shown(value)} is unknown; choose {' or '.join(options)}")
    return value


def rounding(values: Array) -> float:
    """Estimate the rounding error of values that may have been saved with few digits.

    It is half a unit in the last digit of the largest value, for the fewest significant digits that
    reproduce them all.
    """
    sizes = np.abs(values[np.abs(values) > 1e-100])
    if not sizes.size:
        return 0.0
    units = 10.0 ** np.floor(np.log10(sizes * (1 + 1e-12)))
    single = bool((sizes.astype(np.float32) == sizes).all())
    noise = float(np.finfo(np.float32 if single else float).eps)
    for decimals in range(_MOST_DIGITS):
        if np.allclose((sizes / units).round(decimals), sizes / units, rtol=4 * noise, atol=0):
            return float(max(units.max() / 10**decimals / 2, noise * sizes.max()))
    return float(noise * sizes.max())
