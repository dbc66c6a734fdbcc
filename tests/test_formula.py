"""The formula reader: right values, and no code."""

import contextlib
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ocp_dissim as od
from ocp_dissim.model.formula import SYMBOLIC, Formula

X = 0.37
BINARY = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * {})": lambda a, b: a * b,
    "({} / (1 + ({})^2))": lambda a, b: a / (1 + b * b),
    "min({}, {})": min,
    "max({}, {})": max,
}
UNARY = {"sin({})": math.sin, "tanh({})": math.tanh, "abs({})": abs, "(-{})": lambda a: -a}


def combined(parts):
    """(text, value) pairs, built side by side."""
    return st.builds(
        lambda form, a, b: (form.format(a[0], b[0]), BINARY[form](a[1], b[1])),
        st.sampled_from(list(BINARY)),
        parts,
        parts,
    ) | st.builds(
        lambda form, a: (form.format(a[0]), UNARY[form](a[1])), st.sampled_from(list(UNARY)), parts
    )


LEAVES = st.just(("x", X)) | st.floats(0, 3).map(lambda value: (repr(value), value))


@given(st.recursive(LEAVES, combined, max_leaves=12))
def test_numbers_and_symbols_give_the_value(case):
    formula, x = Formula(case[0], "f"), ca.SX.sym("x")
    symbolic = ca.Function("f", [x], [formula({"x": x}, SYMBOLIC)])
    assert formula({"x": np.float64(X)}) == pytest.approx(case[1], abs=1e-9)
    assert float(symbolic(X)) == pytest.approx(case[1], abs=1e-9)


@given(st.text("x0123456789.+-*/^()<>, e[]_'\\\n\0λ", max_size=20))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(od.ProblemError):
        assert Formula(text, "f").text == text


def test_a_caret_is_a_power_with_its_usual_precedence():
    assert Formula("-2 * x^2 + 1", "f")({"x": 3.0}) == -17


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.__class__",
        "[x for x in (1, 2)]",
        "(lambda: 1)()",
        "open('f', 'w')",
        "'a' * 3",
        "x ** 1000",
        "x" + " + x" * 2000,
        "sin(" * 70 + "x" + ")" * 70,
        "sin(x, x)",
    ],
)
def test_code_and_excess_are_refused(text):
    with pytest.raises(od.ProblemError, match="the_field"):
        Formula(text, "the_field")
