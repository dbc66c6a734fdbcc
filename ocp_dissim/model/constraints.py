"""Constraints as users write them: comparisons on the path or at T, and a limit on ω's rate.

Each comparison becomes one or two `Inequality`s. As for a cost, one of bare names applies to each
topic, and one of numbered names once.
"""

import ast
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, plain_array, shown, unboxed
from ..base.errors import ProblemError
from . import inputs, own_terms
from .evidence import TIME
from .formula import Formula, comparison_tree

PATH, TERMINAL, RATE_LIMIT = "constraints.path", "constraints.terminal", "constraints.rate_limit"
LIKE = {PATH: "running_cost", TERMINAL: "terminal_cost"}  # the term whose variables each may use
_SIGNS = {ast.LtE: "<=", ast.Lt: "<=", ast.GtE: ">=", ast.Gt: ">=", ast.Eq: "=="}


class Inequality(NamedTuple):
    """formula ≤ bound. A plain number stays out of the formula, so that it is data to an NLP."""

    formula: Formula
    bound: float
    text: str  # of the constraint that it stems from


@lru_cache(maxsize=256)
def inequalities(texts: tuple[str, ...], field: str) -> tuple[Inequality, ...]:
    found = []
    for text in texts:
        sides, signs = _split(text, field)
        for left, sign, right in zip(sides, signs, sides[1:], strict=False):
            pairs = {"<=": [(left, right)], ">=": [(right, left)]}
            for pair in pairs.get(sign, [(left, right), (right, left)]):
                found += [_inequality(*each, text, field) for each in _without_abs(*pair)]
    return tuple(found)


def _split(text: str, field: str) -> tuple[list[ast.expr], list[str]]:
    tree = comparison_tree(text)
    if tree is None or not all(type(sign) in _SIGNS for sign in tree.ops):
        raise ProblemError(
            f"{field} = {shown(text)} is no constraint; write a comparison with <=, >= or ==, such "
            "as x <= 0.3, and give several as a list"
        )
    return [tree.left, *tree.comparators], [_SIGNS[type(sign)] for sign in tree.ops]


def _without_abs(lower: ast.expr, upper: ast.expr) -> Iterator[tuple[ast.expr, ast.expr]]:
    """|a| ≤ b is a ≤ b and −a ≤ b, which have no kink."""
    match lower:
        case ast.Call(func=ast.Name(id="abs"), args=[inner], keywords=[]):
            yield from ((inner, upper), (ast.UnaryOp(ast.USub(), inner), upper))
        case _:
            yield lower, upper


def _inequality(lower: ast.expr, upper: ast.expr, text: str, field: str) -> Inequality:
    low, high = (Formula(ast.unparse(side), field) for side in (lower, upper))
    with np.errstate(all="ignore"):
        if not high.variables and np.isfinite(bound := float(high({}))):
            return Inequality(low, bound, text)
        if not low.variables and np.isfinite(bound := -float(low({}))):
            return Inequality(Formula(f"-({high.text})", field), bound, text)
    return Inequality(Formula(f"{low.text} - ({high.text})", field), 0.0, text)


def rewritten(text: str, field: str, rewrite: Callable[[Formula], Formula]) -> str:
    """The constraint with another clock in each of its sides."""
    sides, signs = _split(text, field)
    formulas = [Formula(ast.unparse(side), field) for side in sides]
    if not any(TIME in each.variables for each in formulas):
        return text
    first, *others = (rewrite(each).text for each in formulas)
    return first + "".join(f" {sign} {side}" for sign, side in zip(signs, others, strict=True))


def checked_constraints(
    value: Any, field: str, topics: int, parameters: Iterable[str]
) -> tuple[str, ...]:
    """The texts of one constraint or of a list, each given as text or as a callable."""
    value, scalars, texts = unboxed(() if value is None else value), [TIME, *parameters], []
    if hasattr(value, "shape"):
        value = plain_array(field, value).ravel().tolist()
    for each in value if isinstance(value, list | tuple) else [value]:
        if callable(each):
            each = own_terms.checked_formula(each, LIKE[field], field, topics, scalars).text
        text = " ".join(each.split()) if isinstance(each, str) else str(each)
        if field == PATH and "==" in _split(text, field)[1]:
            raise ProblemError(
                f"{field} = {shown(text)} is an equation, which only a terminal constraint may be; "
                "give a narrow band, as in abs(omega - x) <= 0.01"
            )
        for formula, _, _ in inequalities((text,), field):
            _require_variables(formula, text, field, topics, scalars)
        texts.append(text)
    return tuple(dict.fromkeys(texts))


def _require_variables(
    formula: Formula, text: str, field: str, topics: int, scalars: list[str]
) -> None:
    speech = [name for name in ("omega", "omegabar") if own_terms.uses(formula, name)]
    if speech and field == TERMINAL:
        raise ProblemError(
            f"{field} = {shown(text)} uses {speech[0]}, and only judgments count at T; drop it, or "
            "make it a path constraint"
        )
    try:
        own_terms.checked_formula(formula, LIKE[field], field, topics, scalars)
    except ProblemError as error:  # it would quote the formula, which the user has never seen
        raise ProblemError(str(error).replace(shown(formula.text), shown(text), 1)) from None
    if not (speech or own_terms.uses(formula, "x") or own_terms.uses(formula, "xbar")):
        raise ProblemError(
            f"{field} = {shown(text)} compares nothing that the agents can move; write it with x, "
            "xbar or omega"
        )


def checked_rate_limit(value: Any, x0: Array, names: Sequence[str]) -> float | Array | None:
    """One number for all, or an array by agent."""
    if value is None:
        return None
    limits = inputs.per_agent(RATE_LIMIT, value, x0)
    inputs.require_each(RATE_LIMIT, limits, limits > 0, names, "greater than 0")
    return limits if np.ptp(limits) else float(limits[0])


def penalised(cost: Formula, parts: Sequence[Inequality], price: str, topics: int) -> Formula:
    """The cost, plus the parameter `price` times each squared excess."""
    if not parts:
        return cost
    squares = (f"{price} * max({each.formula.text} - ({each.bound!r}), 0)^2" for each in parts)
    formulas = [cost] * own_terms.is_given(cost) + [Formula(text, cost.label) for text in squares]
    if topics > 1 and not all(map(own_terms.is_by_topic, formulas)):
        formulas = [one for each in formulas for one in _numbered(each, topics)]
    return Formula(" + ".join(f"({each.text})" for each in formulas), cost.label)


def _numbered(formula: Formula, topics: int) -> Iterator[Formula]:
    """A formula of bare names once for each topic, so that it can be added to a numbered one."""
    bare = formula.variables & set(own_terms.VECTORS["running_cost"])
    for k in range(topics if bare else 1):
        one = formula
        for name in bare:
            one = one.substituted(name, f"{name}_{k + 1}")
        yield one
