"""Arrays of formula texts, on which NumPy code can run to write itself down.

They serve where CasADi's symbols do not, as with `abs`, `np.where` and `np.clip` on some versions.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..base import limits

# By the name of NumPy's function.
TEMPLATES = {
    "add": "({}+{})",
    "subtract": "({}-{})",
    "multiply": "({}*{})",
    "divide": "({}/{})",
    "power": "({}**{})",
    "negative": "(-{})",
    "positive": "{}",
    "square": "({}**2)",
    "reciprocal": "(1/{})",
    "hypot": "sqrt({}**2+{}**2)",
    "less": "({}<{})",
    "less_equal": "({}<={})",
    "greater": "({}>{})",
    "greater_equal": "({}>={})",
    "log1p": "log(1+{})",
    "expm1": "(exp({})-1)",
    "arctan": "atan({})",
    **dict.fromkeys(("absolute", "fabs"), "abs({})"),
    **dict.fromkeys(("minimum", "fmin", "logical_and", "bitwise_and"), "min({},{})"),
    **dict.fromkeys(("maximum", "fmax", "logical_or", "bitwise_or"), "max({},{})"),
    **{name: name + "({})" for name in "exp log sqrt sin cos tan tanh sinh cosh sign".split()},  # noqa: SIM905
}


class FormulaArray(NDArrayOperatorsMixin):
    def __init__(self, texts: Any) -> None:
        self.texts = np.array(texts, dtype=object)

    @classmethod
    def of(cls, value: Any) -> "FormulaArray":
        if isinstance(value, FormulaArray):
            return value
        if isinstance(value, list | tuple):
            return cls([cls.of(each).texts.tolist() for each in value])
        return cls(np.frompyfunc(lambda each: f"({float(each)!r})", 1, 1)(value))

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, index: Any) -> "FormulaArray":
        return FormulaArray(self.texts[index])

    def __iter__(self) -> Iterator["FormulaArray"]:
        return map(FormulaArray, self.texts)

    def __bool__(self) -> bool:
        raise TypeError("it branches on its argument")

    def sum(self, axis: int | None = None) -> "FormulaArray":
        return _reduced("add", self)

    def max(self) -> "FormulaArray":
        return _reduced("maximum", self)

    def min(self) -> "FormulaArray":
        return _reduced("minimum", self)

    def clip(self, *bounds: Any, **named: Any) -> Any:
        return _clip(self, *bounds, **named)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        if ufunc is np.matmul:
            return _dot(*inputs)
        if method != "__call__" or ufunc.__name__ not in TEMPLATES:
            return NotImplemented
        return _filled(TEMPLATES[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*args, **{k: v for k, v in kwargs.items() if k != "axis"})


def written(template: str, *parts: str) -> str:
    if len(text := template.format(*parts)) > limits.FORMULA_LENGTH:
        raise ValueError(f"its formula is longer than {limits.FORMULA_LENGTH} characters")
    return text


def _filled(template: str, *inputs: Any) -> FormulaArray:
    each = np.frompyfunc(partial(written, template), len(inputs), 1)
    return FormulaArray(each(*(FormulaArray.of(part).texts for part in inputs)))


def _reduced(name: str, value: Any) -> FormulaArray:
    return FormulaArray(reduce(TEMPLATES[name].format, FormulaArray.of(value).texts.flat))


def _dot(one: Any, other: Any) -> FormulaArray:
    one, other = FormulaArray.of(one), FormulaArray.of(other)
    if one.texts.ndim == 2:
        return FormulaArray.of([_dot(row, other) for row in one])
    if other.texts.ndim == 2:
        return _dot(FormulaArray(other.texts.T), one)
    return _reduced("add", one * other)


def _clip(value: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.get("min", a_min), named.get("max", a_max)
    value = value if low is None else np.maximum(value, low)
    return value if high is None else np.minimum(value, high)


def _mean(value: FormulaArray) -> Any:
    return _reduced("add", value) / value.texts.size


def _norm(value: FormulaArray) -> FormulaArray:
    return _filled("sqrt({})", _reduced("add", value**2))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: partial(_filled, "where({},{},{})"),
    np.clip: _clip,
    np.dot: _dot,
    np.sum: partial(_reduced, "add"),
    np.prod: partial(_reduced, "multiply"),
    np.max: partial(_reduced, "maximum"),
    np.min: partial(_reduced, "minimum"),
    np.mean: _mean,
    np.linalg.norm: _norm,
}
