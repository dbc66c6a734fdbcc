"""A CasADi expression of named symbols: its derivatives, its kinks, and its values on arrays."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array

# CasADi's operations, on whole arrays.
_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: np.reciprocal,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_ATAN: np.arctan,
    ca.OP_LT: lambda a, b: 1.0 * (a < b),
    ca.OP_LE: lambda a, b: 1.0 * (a <= b),
    ca.OP_EQ: lambda a, b: 1.0 * (a == b),
    ca.OP_NE: lambda a, b: 1.0 * (a != b),
    ca.OP_NOT: lambda a: 1.0 * (a == 0),
    ca.OP_AND: lambda a, b: 1.0 * np.logical_and(a, b),
    ca.OP_OR: lambda a, b: 1.0 * np.logical_or(a, b),
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a != 0, b, 0.0),
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(np, name)
        for name in "exp log sqrt sin cos tan tanh sinh cosh sign fabs fmin fmax".split()  # noqa: SIM905
    },
}
_SWITCH_WHERE_EQUAL = (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX)
_SWITCH_AT_ZERO = (ca.OP_FABS, ca.OP_SIGN, ca.OP_IF_ELSE_ZERO, ca.OP_NOT)


class Expression:
    """`value` is a column that holds an array of the given `shape`, row by row.

    `inputs` names those of the `symbols` that occur in it.
    """

    def __init__(self, value: ca.SX, symbols: dict[str, ca.SX], shape: tuple[int, ...] = ()):
        self.value, self.symbols, self.shape = ca.densify(ca.SX(value)), symbols, shape
        self.inputs = [name for name, each in symbols.items() if ca.depends_on(self.value, each)]
        self.is_zero, self._size = bool(self.value.is_zero()), self.value.numel()
        self._derivatives: dict[str, Expression] = {}

    def depends_on(self, *names: str) -> bool:
        return any(name in self.inputs for name in names)

    def derivative(self, name: str) -> "Expression":
        """The derivative by one symbol, along a new last axis."""
        if name not in self._derivatives:
            symbol = self.symbols[name]
            jacobian = ca.vec(ca.jacobian(self.value, symbol).T)
            shape = (*self.shape, symbol.numel())
            self._derivatives[name] = Expression(jacobian, self.symbols, shape)
        return self._derivatives[name]

    def substituted(self, /, **values: ca.SX | float) -> ca.SX:
        """The value, with other expressions in place of some symbols."""
        old = ca.vertcat(*[self.symbols[name] for name in values])
        return ca.substitute(self.value, old, ca.SX(ca.vertcat(*values.values())))

    @cached_property
    def guards(self) -> "Expression":
        """The subexpressions that change sign where this one has a kink or a jump."""
        found, todo, seen = [], ca.vertsplit(self.value), set()
        while todo:
            node = todo.pop()
            if node.element_hash() in seen:
                continue
            seen.add(node.element_hash())
            operands = [node.dep(k) for k in range(node.n_dep())]
            if node.op() in _SWITCH_WHERE_EQUAL:
                found.append(operands[0] - operands[1])
            elif node.op() in _SWITCH_AT_ZERO:
                found.append(operands[0])
            todo += operands
        return Expression(ca.vertcat(ca.SX(0, 1), *found), self.symbols, (len(found),))

    def is_quadratic(self, names: Iterable[str]) -> bool:
        """Whether it is a polynomial of degree two at most in these symbols."""
        names = tuple(names)
        hessians = (self.derivative(a).derivative(b) for a in names for b in names)
        return not any(each.depends_on(*names) for each in (self.guards, *hessians))

    def __call__(self, values: Mapping[str, Array], lead: tuple[int, ...] = ()) -> Array:
        """Evaluate it. Each array has its symbol's entries along the last axis.

        NumPy runs CasADi's list of instructions, and broadcasts as it goes. So what depends only
        on x̄ is computed once per instant, and what depends only on parameters just once. The
        leading axes of the result are those of the `inputs`, broadcast with `lead`.
        """
        arrays = [values[name] for name in self.inputs]
        lead = np.broadcast_shapes(lead, *[each.shape[:-1] for each in arrays])
        result, registers = np.empty((*lead, self._size)), dict[int, Any]()
        with np.errstate(all="ignore"):  # a branch that is not taken is evaluated too
            for operation, operands, target, constant in self._instructions:
                if operation == ca.OP_INPUT:
                    registers[target] = arrays[operands[0]][..., operands[1]]
                elif operation == ca.OP_CONST:
                    registers[target] = constant
                elif operation == ca.OP_OUTPUT:
                    result[..., target] = registers[operands[0]]
                else:
                    registers[target] = _OPERATIONS[operation](*[registers[k] for k in operands])
        return result.reshape(lead + self.shape)

    @cached_property
    def _instructions(self) -> list[tuple[int, list[int], int, float]]:
        inputs = [self.symbols[name] for name in self.inputs]
        f = ca.Function("term", inputs, [self.value], {"cse": True})
        return [
            (
                f.instruction_id(k),
                f.instruction_input(k),
                f.instruction_output(k)[-1],
                f.instruction_constant(k),
            )
            for k in range(f.n_instructions())
        ]
