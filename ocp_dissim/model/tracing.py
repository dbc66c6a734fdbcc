"""Turn a Python callable into a formula.

A formula can be differentiated, sent to a worker and stored in a result, and loading it runs no
code. So a callable is evaluated once on symbols and its expression is written down.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..base import limits
from ..base.errors import ProblemError
from ..base.threads import caught_warnings
from .formula import Formula

_KEYWORD_ONLY = inspect.Parameter.KEYWORD_ONLY
# The text of each operation, by the name of NumPy's function.
_NUMPY_TEMPLATES = {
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
    **{each: each + "({})" for each in "exp log sqrt sin cos tan tanh sinh cosh sign".split()},  # noqa: SIM905
}
# NumPy's names for CasADi's operations.
_NUMPY_NAMES = {
    "SUB": "subtract",
    "MUL": "multiply",
    "DIV": "divide",
    "POW": "power",
    "CONSTPOW": "power",
    "NEG": "negative",
    "SQ": "square",
    "INV": "reciprocal",
    "LT": "less",
    "LE": "less_equal",
    "ATAN": "arctan",
}
_SAME_NAMES = "add fabs fmin fmax log1p expm1 exp log sqrt sin cos tan tanh sinh cosh sign"
_CASADI_TEMPLATES = {
    **{getattr(ca, f"OP_{op}"): _NUMPY_TEMPLATES[name] for op, name in _NUMPY_NAMES.items()},
    **{getattr(ca, f"OP_{name.upper()}"): _NUMPY_TEMPLATES[name] for name in _SAME_NAMES.split()},
    ca.OP_TWICE: "(2*{})",
    ca.OP_NOT: "where({},0,1)",
    ca.OP_IF_ELSE_ZERO: "where({},{},0)",
}


def trace(
    function: Callable[..., Any],
    arguments: Mapping[str, str | list[str]],
    label: str,
    most: int = 1,
) -> list[Formula]:
    """Write down each number that the function returns: one, or else `most`.

    `arguments` has, for each keyword of the function, a variable's name or a vector of such.
    """
    symbols = {key: np.frompyfunc(ca.SX.sym, 1, 1)(names) for key, names in arguments.items()}
    columns = {
        key: ca.vertcat(*each) if isinstance(each, np.ndarray) else each
        for key, each in symbols.items()
    }
    texts = {key: FormulaArray(names) for key, names in arguments.items()}
    failure: Exception | None = None
    # The first form suits code for NumPy, the second code for CasADi, and the third what is left.
    for given in (symbols, columns, texts):
        try:
            with caught_warnings(), np.errstate(all="ignore"):
                formulas = [Formula(text, label) for text in _texts(function(**given))]
                if len(formulas) not in (1, most):
                    raise ValueError(f"it returned {len(formulas)} numbers, not one")
                _require_same_values(function, formulas, arguments)
            return formulas
        except Exception as error:  # whatever the user's code raises on symbols
            failure = failure or error
    raise ProblemError(
        f"{label}: the callable could not be evaluated on symbols ({str(failure)[:120]}); have it "
        "return one number, built from arithmetic and NumPy or CasADi functions, with no `if` "
        "and no `math` module, or give a formula"
    ) from failure


def arguments_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that have names, as far as the function tells."""
    if isinstance(function, ca.Function):
        kind = inspect.Parameter.POSITIONAL_ONLY
        return {name: inspect.Parameter("_", kind) for name in function.name_in()}
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions
        return {}
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return {name: each for name, each in parameters.items() if each.kind not in starred}


def required_arguments(function: Callable[..., Any]) -> list[str]:
    """The names of the arguments that have no default."""
    return [name for name, each in arguments_of(function).items() if each.default is each.empty]


def by_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function for `trace`, which gives every argument as a keyword, in their order."""
    arguments = arguments_of(function)

    def call(**given: Any) -> Any:
        named = [k for k in given if k in arguments and arguments[k].kind == _KEYWORD_ONLY]
        keywords = {name: given.pop(name) for name in named}
        return function(*given.values(), **keywords)

    return call


def _texts(value: Any) -> list[str]:
    if isinstance(value, FormulaArray):
        return list(map(str, value.texts.flat))
    if isinstance(value, np.ndarray | list | tuple):
        entries = value.flat if isinstance(value, np.ndarray) else value
        return [text for each in entries for text in _texts(each)]
    return [_symbol_text(each) for each in ca.vertsplit(ca.vec(ca.SX(value)))]


def _symbol_text(expression: ca.SX) -> str:
    if expression.is_constant():
        if not np.isfinite(float(expression)):
            raise ValueError("a symbol was converted to a float")
        return f"({float(expression)!r})"
    if expression.is_symbolic():
        return str(expression.name())
    if expression.op() not in _CASADI_TEMPLATES:
        raise ValueError("it uses a function that formulas do not have")
    parts = (_symbol_text(expression.dep(k)) for k in range(expression.n_dep()))
    return _formatted(_CASADI_TEMPLATES[expression.op()], *parts)


def _require_same_values(
    function: Callable[..., Any], formulas: list[Formula], arguments: Mapping[str, str | list[str]]
) -> None:
    """Catch code that takes another path on symbols than on numbers."""
    rng, names = np.random.default_rng(0), [np.ravel(each) for each in arguments.values()]
    for k in range(8):
        point = {str(name): rng.uniform(-1, 1, 1)[0] for each in names for name in each}
        point["t"] = np.float64(k / 3)
        given = {key: np.vectorize(point.get)(each)[()] for key, each in arguments.items()}
        expected = np.asarray(function(**given), dtype=float).ravel()
        if not np.allclose([each(point) for each in formulas], expected, equal_nan=True):
            raise ValueError("it gives other values on numbers")


class FormulaArray(NDArrayOperatorsMixin):
    """An array of formula texts, on which NumPy code can run to write itself down.

    It serves where CasADi's symbols fail, as with `abs`, `np.where` and `np.clip` on some versions.
    """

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
        if method != "__call__" or ufunc.__name__ not in _NUMPY_TEMPLATES:
            return NotImplemented
        return _filled(_NUMPY_TEMPLATES[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*args, **{k: v for k, v in kwargs.items() if k != "axis"})


def _formatted(template: str, *parts: str) -> str:
    if len(text := template.format(*parts)) > limits.FORMULA_LENGTH:
        raise ValueError(f"its formula is longer than {limits.FORMULA_LENGTH} characters")
    return text


def _filled(template: str, *inputs: Any) -> FormulaArray:
    each = np.frompyfunc(partial(_formatted, template), len(inputs), 1)
    return FormulaArray(each(*(FormulaArray.of(part).texts for part in inputs)))


def _reduced(name: str, value: Any) -> FormulaArray:
    return FormulaArray(reduce(_NUMPY_TEMPLATES[name].format, FormulaArray.of(value).texts.flat))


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
