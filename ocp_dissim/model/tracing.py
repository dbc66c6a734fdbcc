"""Turn a Python callable into a formula.

A formula can be differentiated, sent to a worker and stored in a result, and loading it runs no
code. So a callable is evaluated once on symbols and its expression is written down.
"""

import inspect
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ..base.errors import ProblemError
from ..base.threads import caught_warnings
from .evidence import TIME
from .formula import Formula, components
from .formula_arrays import TEMPLATES, FormulaArray, written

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
_TEMPLATES = {
    **{getattr(ca, f"OP_{op}"): TEMPLATES[name] for op, name in _NUMPY_NAMES.items()},
    **{getattr(ca, f"OP_{name.upper()}"): TEMPLATES[name] for name in _SAME_NAMES.split()},
    ca.OP_TWICE: "(2*{})",
    ca.OP_NOT: "where({},0,1)",
    ca.OP_IF_ELSE_ZERO: "where({},{},0)",
}


def requires_two(function: Callable[..., Any]) -> bool:
    """Whether it must be given exactly two arguments."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # CasADi's functions, and some built-in ones
        return False
    positional = (each for each in parameters if each.kind < each.VAR_POSITIONAL)
    return sum(each.default is each.empty for each in positional) == 2


def trace(
    function: Callable[..., Any], stem: str, topics: int, label: str, timed: bool = False
) -> Formula:
    """The formula, in `stem1` … `stem{topics}`, of a function of one vector; if `timed`, and t."""
    column = ca.vertcat(*[ca.SX.sym(f"{stem}{k + 1}") for k in range(topics)])
    as_array = np.empty(topics, dtype=object)
    for k in range(topics):
        as_array[k] = column[k]
    failure: Exception | None = None
    terms = FormulaArray([str(each) for each in as_array])
    t = ca.SX.sym(TIME)
    # Code for NumPy, for CasADi, and what those refuse.
    for arguments in ((as_array, t), (column, t), (terms, FormulaArray(TIME))):
        try:
            with caught_warnings(), np.errstate(all="ignore"):
                formula = Formula(_text(function(*arguments[: 1 + timed])), label)
                _require_same_values(function, formula, stem, topics, timed)
            return formula
        except Exception as error:  # whatever the user's code raises on symbols
            failure = failure or error
    raise ProblemError(
        f"{label}: the callable could not be evaluated on symbols ({str(failure)[:120]}); have it "
        "return one number, built from arithmetic and NumPy or CasADi functions, with no `if` "
        "and no `math` module, or give a formula"
    ) from failure


def _text(value: Any) -> str:
    if isinstance(value, FormulaArray):
        return str(value.texts.item())
    value = ca.SX(value.item() if isinstance(value, np.ndarray) else value)
    if not value.is_scalar():
        raise ValueError(f"it returned {value.numel()} numbers, not one")
    return _write(value)


def _write(expression: ca.SX) -> str:
    if expression.is_constant():
        if not np.isfinite(float(expression)):
            raise ValueError("a symbol was converted to a float")
        return f"({float(expression)!r})"
    if expression.is_symbolic():
        return str(expression.name())
    if expression.op() not in _TEMPLATES:
        raise ValueError("it uses a function that formulas do not have")
    parts = (_write(expression.dep(k)) for k in range(expression.n_dep()))
    return written(_TEMPLATES[expression.op()], *parts)


def _require_same_values(
    function: Callable[..., Any], formula: Formula, stem: str, topics: int, timed: bool
) -> None:
    """Catch code that takes another path on symbols than on numbers."""
    for k, point in enumerate(np.random.default_rng(0).uniform(-1, 1, (8, topics))):
        t = np.float64(k / 3)
        expected = np.asarray(function(*(point, t)[: 1 + timed]), dtype=float)
        if not np.allclose(formula({TIME: t, **components(stem, point)}), expected, equal_nan=True):
            raise ValueError("it gives other values on numbers")
