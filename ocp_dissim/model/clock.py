"""Formulas of a clock that reads a large time, such as Unix time.

Near t = 1.7e9 a float moves in steps of 2e-7, so a formula of t is too rough to integrate, and its
jumps are blurred. Counting t from a recent moment, and cancelling the large terms exactly, gives
the same function without that rounding.
"""

import ast
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from .evidence import TIME
from .formula import Formula, syntax_tree

_TURN = 2 * Fraction("3.141592653589793238462643383279502884")
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TESTS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class _Term(NamedTuple):
    """The sum of a formula, which is empty for 0, and of an exact number."""

    text: str
    offset: Fraction

    def minus(self, number: Fraction = Fraction(0)) -> str:
        """The text of this term minus a number."""
        rest = self.offset - number
        if self.text and not rest:
            return self.text
        return f"({self.text} + {float(rest)!r})" if self.text else f"({float(rest)!r})"

    def times(self, factor: Fraction) -> "_Term":
        return _Term(self.text and f"({float(factor)!r} * {self.text})", factor * self.offset)


def counted_from(formula: Formula, epoch: float) -> Formula:
    """The formula g with g(t) = f(epoch + t), where f is `formula`."""
    if TIME not in formula.variables:
        return formula
    return replace(formula, text=_term(syntax_tree(formula.text), Fraction(epoch)).minus())


def _term(node: ast.expr, epoch: Fraction) -> _Term:
    match node:
        case ast.Constant(value=int() | float() as value):
            return _Term("", Fraction(value))
        case ast.Name(id="pi"):
            return _Term("", Fraction(math.pi))
        case ast.Name(id=name):
            return _Term(name, epoch if name == TIME else Fraction(0))
        case ast.UnaryOp(op=sign, operand=operand):
            return _term(operand, epoch).times(Fraction(-1 if isinstance(sign, ast.USub) else 1))
        case ast.BinOp(left=left, op=op, right=right):
            return _arithmetic(_term(left, epoch), _SIGNS[type(op)], _term(right, epoch))
        case ast.Compare(left=left, ops=[test], comparators=[right]):
            one, other = _term(left, epoch), _term(right, epoch)
            sides = one.minus(one.offset), _TESTS[type(test)], other.minus(one.offset)
            return _Term(f"({' '.join(sides)})", Fraction(0))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _called(name, [_term(each, epoch) for each in arguments])
    raise AssertionError("a formula holds nothing else")


def _arithmetic(one: _Term, sign: str, other: _Term) -> _Term:
    if sign in "+-":
        text = f"({one.text or 0} {sign} {other.text})" if other.text else one.text
        return _Term(text, one.offset + other.offset * (1 if sign == "+" else -1))
    if sign == "*" and not (one.text and other.text):
        return one.times(other.offset) if one.text else other.times(one.offset)
    if sign == "/" and not other.text and other.offset:
        return one.times(1 / other.offset)
    return _Term(f"({one.minus()} {sign} {other.minus()})", Fraction(0))


def _called(name: str, arguments: list[_Term]) -> _Term:
    first = arguments[0].offset
    if name in ("min", "max", "clip"):  # min(a + c, b + c) = min(a, b) + c
        return _Term(f"{name}({', '.join(each.minus(first) for each in arguments)})", first)
    turns = _TURN * round(first / _TURN) if name in ("sin", "cos", "tan") else Fraction(0)
    return _Term(f"{name}({', '.join(each.minus(turns) for each in arguments)})", Fraction(0))
