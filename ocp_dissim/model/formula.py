"""Arithmetic formulas, read by an allow-list walk over their syntax tree. No code is run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import Any

import casadi as ca
import numpy as np

from ..base import limits
from ..base.arrays import shown
from ..base.errors import ProblemError
from ..base.threads import caught_warnings

# A formula is evaluated on arrays or on symbols, by one of these two tables.
Operations = Mapping[str, Callable[..., Any]]
_Evaluator = Callable[[Mapping[str, Any], Operations], Any]

_UNARY = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "atan", "sign")
NUMERIC: Operations = {
    **{name: getattr(np, name) for name in _UNARY},
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "constant": np.float64,
}
SYMBOLIC: Operations = {
    **{name: getattr(ca, name) for name in _UNARY},
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
    "where": ca.if_else,
    "constant": ca.SX,
}
_ARITY = {**dict.fromkeys((*_UNARY, "abs"), 1), "min": 2, "max": 2, "clip": 3, "where": 3}
WORDS = (*_ARITY, "pi")  # the names that mean the same in every formula
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda a: a,
    ast.Lt: lambda a, b: 1.0 * (a < b),
    ast.LtE: lambda a, b: 1.0 * (a <= b),
    ast.Gt: lambda a, b: 1.0 * (a > b),
    ast.GtE: lambda a, b: 1.0 * (a >= b),
}


@dataclass(frozen=True)
class Formula:
    """A formula's text; `label` names the field it came from, for error messages.

    `constants` are names in the text that stand for fixed numbers, and are no variables.
    """

    text: str
    label: str = field(compare=False)
    constants: tuple[tuple[str, float], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        limits.require_within(
            f"the length of {self.label}", len(self.text), limits.FORMULA_LENGTH, "shorten it"
        )
        try:
            _parse(self.text)
        except _Refused as cause:
            raise self.error(str(cause)) from None

    def __call__(self, variables: Mapping[str, Any], operations: Operations = NUMERIC) -> Any:
        if self.constants:
            fixed = {name: operations["constant"](value) for name, value in self.constants}
            variables = {**variables, **fixed}
        return _parse(self.text)[0](variables, operations)

    @property
    def names(self) -> set[str]:
        return _parse(self.text)[1]

    @property
    def variables(self) -> set[str]:
        return self.names.difference(name for name, _ in self.constants)

    def bound(self, parameters: Mapping[str, Any]) -> "Formula":
        """With those of the parameters that it names as its constants."""
        used = sorted(self.names & parameters.keys())
        for name in used:
            if np.ndim(parameters[name]):
                raise self.error(
                    f"uses the parameter {name}, which has a value per agent, though all agents "
                    f"share this formula; make {name} one number, or use running_cost"
                )
        return replace(self, constants=tuple((name, float(parameters[name])) for name in used))

    def substituted(self, variable: str, text: str) -> "Formula":
        return replace(self, text=re.sub(rf"\b{variable}\b", text, self.text))

    def require_variables(self, allowed: list[str]) -> None:
        unknown = sorted(self.variables - set(allowed))
        if unknown:
            raise self.error(f"has the unknown name {shown(unknown[0])}; use {', '.join(allowed)}")

    def error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self.label} = {shown(self.text)} {cause}")


class _Refused(Exception):
    """Why a text is no formula. `Formula` adds the field that it came from."""


def syntax_tree(text: str) -> ast.expr:
    # Replaced in the text, since Python gives ^ the wrong precedence for a power.
    source = " ".join(text.replace("^", "**").replace("−", "-").replace("–", "-").split())
    try:
        with caught_warnings():
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _Refused("is not a formula; write arithmetic such as 2 * exp(-1.5)") from None


def comparison_tree(text: str) -> ast.Compare | None:
    """The syntax tree of a text that is a comparison as a whole."""
    limits.require_within(
        "the length of a constraint", len(text), limits.FORMULA_LENGTH, "shorten it"
    )
    try:
        tree = syntax_tree(text.replace("≤", "<=").replace("≥", ">="))
        ast.unparse(tree)
    except (_Refused, RecursionError):
        return None
    return tree if isinstance(tree, ast.Compare) else None


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[_Evaluator, set[str]]:
    names: set[str] = set()
    return _walk(syntax_tree(text), names, 0), names


def _walk(node: ast.expr, names: set[str], depth: int) -> _Evaluator:
    """Build the function that evaluates a node, and add the variables it uses to `names`."""
    if depth > limits.FORMULA_DEPTH:
        raise _Refused(f"is nested deeper than the limit of {limits.FORMULA_DEPTH}; simplify it")

    def apply(op: ast.AST, *operands: ast.expr) -> _Evaluator:
        function = _OPERATORS[type(op)]
        parts = [_walk(operand, names, depth + 1) for operand in operands]
        return lambda values, ops: function(*[part(values, ops) for part in parts])

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise _Refused("holds a number that is too large; use a smaller one")
            return lambda _, ops: ops["constant"](float(value))
        case ast.Name(id="pi"):
            return lambda _, ops: ops["constant"](np.pi)
        case ast.Name(id=name):
            names.add(name)
            return lambda values, _: values[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return apply(sign, operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            if isinstance(op, ast.Pow):
                _require_small_exponent(right, depth + 1)
            return apply(op, left, right)
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            return apply(test, left, right)
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in _ARITY:
            return _call(name, [_walk(arg, names, depth + 1) for arg in args])
    raise _Refused(
        "holds something that is not allowed; use numbers, + - * / ^, comparisons and "
        + ", ".join(_ARITY)
    )


def _require_small_exponent(node: ast.expr, depth: int) -> None:
    # Walking nested powers twice would take exponential time; they only overflow to inf.
    if any(isinstance(part, ast.Pow) for part in ast.walk(node)):
        return
    names: set[str] = set()
    exponent = _walk(node, names, depth)
    with np.errstate(all="ignore"):
        if not (names or abs(exponent({}, NUMERIC)) <= limits.FORMULA_EXPONENT):
            raise _Refused(
                f"has an exponent above the limit of {limits.FORMULA_EXPONENT}; lower it"
            )


def _call(name: str, parts: list[_Evaluator]) -> _Evaluator:
    folds = name in ("min", "max")
    if len(parts) != _ARITY[name] and not (folds and len(parts) > 2):
        raise _Refused(f"gives {name} {len(parts)} arguments; give it {_ARITY[name]}")

    def evaluate(values: Mapping[str, Any], ops: Operations) -> Any:
        args = [part(values, ops) for part in parts]
        if name == "clip":
            return ops["min"](ops["max"](args[0], args[1]), args[2])
        return reduce(ops[name], args) if folds else ops[name](*args)

    return evaluate


def components(stem: str, vector: Any) -> dict[str, Any]:
    """`stem1`, `stem2`, … of a symbolic column or of an array's last axis; `stem` too if d = 1.

    `stem_1` is another spelling of `stem1`.
    """
    if isinstance(vector, ca.SX):
        parts = ca.vertsplit(vector)
    else:
        parts = [vector[..., k] for k in range(vector.shape[-1])]
    named = {f"{stem}{gap}{k + 1}": part for gap in ("", "_") for k, part in enumerate(parts)}
    return {stem: parts[0], **named} if len(parts) == 1 else named
