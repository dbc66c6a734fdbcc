"""An interpreter for CasADi's instructions, which evaluates any formula and its derivatives.

With it, a new formula needs no new compilation.
"""

# ruff: noqa: E701
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...base.native import Float1D, Int1D, Record, as_int64, inner

_NAMES = (
    "INPUT OUTPUT CONST ADD SUB MUL DIV NEG SQ TWICE INV POW CONSTPOW EXP LOG SQRT SIN COS TAN "
    "TANH SINH COSH ATAN SIGN FABS FMIN FMAX LT LE EQ NE NOT AND OR IF_ELSE_ZERO"
)
_KNOWN = {getattr(ca, f"OP_{name}") for name in _NAMES.split()}


class Tape(Record):
    """Programs, end to end. Each reads one array, and writes its results to another."""

    starts: Int1D  # each program's first instruction
    operations: Int1D
    targets: Int1D
    firsts: Int1D  # each instruction's first operand
    seconds: Int1D
    constants: Float1D
    registers: int  # how many it needs


def record(formulas: Sequence[Callable[..., ca.SX] | None], topics: int) -> Tape:
    """Record functions of a point and a time. None gives two empty programs.

    Program 2k gives formula k's value; 2k + 1 gives its value, gradient and Hessian.
    """
    z, t = ca.SX.sym("z", topics), ca.SX.sym("t")
    results: list[ca.SX] = []
    for formula in formulas:
        value = ca.SX(formula(z, t) if formula else 0)
        hessian, gradient = ca.hessian(value, z)
        both = ca.densify(value), ca.densify(ca.vertcat(value, gradient, ca.vec(hessian)))
        results += both if formula else [ca.SX(0, 1)] * 2
    return tape_of(ca.vertcat(z, t), results)


def tape_of(arguments: ca.SX, results: Sequence[ca.SX]) -> Tape:
    """One program per column of results. It writes only those that are not structural zeros."""
    code: list[tuple[int, ...]] = []
    starts = [0]
    constants = []
    registers = 1
    for result in results:
        function, rows = ca.Function("formula", [arguments], [result], {"cse": True}), result.row()
        for k in range(function.n_instructions()):
            op, target = function.instruction_id(k), function.instruction_output(k)[-1]
            assert op in _KNOWN, f"the tape lacks CasADi's operation {op}"
            operands = [0, *function.instruction_input(k)]
            first = operands[min(1, len(operands) - 1)]
            code.append((op, rows[target] if op == ca.OP_OUTPUT else target, first, operands[-1]))
            constants.append(function.instruction_constant(k) if op == ca.OP_CONST else 0.0)
        starts.append(len(code))
        registers = max(registers, function.sz_w())
    operations, targets, firsts, seconds = map(as_int64, np.reshape(code, (-1, 4)).T)
    values = np.array(constants, dtype=float)
    return Tape(as_int64(starts), operations, targets, firsts, seconds, values, registers)


@inner
def run(tape: Tape, program: int, registers: Array, z: Array, out: Array) -> None:
    for k in range(tape.starts[program], tape.starts[program + 1]):
        op, target = tape.operations[k], tape.targets[k]
        if op == ca.OP_INPUT:
            registers[target] = z[tape.seconds[k]]
        elif op == ca.OP_OUTPUT:
            out[target] = registers[tape.firsts[k]]
        elif op == ca.OP_CONST:
            registers[target] = tape.constants[k]
        else:
            registers[target] = _apply(op, registers[tape.firsts[k]], registers[tape.seconds[k]])


@inner
def _apply(op: int, a: float, b: float) -> float:
    # fmt: off
    if op == ca.OP_MUL: return a * b
    if op == ca.OP_ADD: return a + b
    if op == ca.OP_SUB: return a - b
    if op == ca.OP_DIV: return a / b
    if op == ca.OP_NEG: return -a
    if op == ca.OP_SQ: return a * a
    if op == ca.OP_TWICE: return 2 * a
    if op == ca.OP_INV: return 1 / a
    if op in (ca.OP_POW, ca.OP_CONSTPOW): return a**b
    if op == ca.OP_EXP: return np.exp(a)
    if op == ca.OP_LOG: return np.log(a)
    if op == ca.OP_SQRT: return np.sqrt(a)
    if op == ca.OP_SIN: return np.sin(a)
    if op == ca.OP_COS: return np.cos(a)
    if op == ca.OP_TAN: return np.tan(a)
    if op == ca.OP_TANH: return np.tanh(a)
    if op == ca.OP_SINH: return np.sinh(a)
    if op == ca.OP_COSH: return np.cosh(a)
    if op == ca.OP_ATAN: return np.arctan(a)
    if op == ca.OP_SIGN: return 1.0 * (a > 0) - 1.0 * (a < 0)
    if op == ca.OP_FABS: return abs(a)
    if op == ca.OP_FMIN: return min(a, b)
    if op == ca.OP_FMAX: return max(a, b)
    if op == ca.OP_LT: return 1.0 * (a < b)
    if op == ca.OP_LE: return 1.0 * (a <= b)
    if op == ca.OP_EQ: return 1.0 * (a == b)
    if op == ca.OP_NE: return 1.0 * (a != b)
    if op == ca.OP_NOT: return 1.0 * (a == 0)
    if op == ca.OP_AND: return 1.0 * (a != 0 and b != 0)
    if op == ca.OP_OR: return 1.0 * (a != 0 or b != 0)
    # fmt: on
    return b if a != 0 else 0.0  # IF_ELSE_ZERO
