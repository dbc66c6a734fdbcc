"""A CasADi expression of named symbols: its derivatives, its kinks, and its values on arrays."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import casadi as ca
import numpy as np

from ..base.arrays import Array

_BATCHES = (64, 1024)  # points per call of CasADi. Each size is a function that has to be built
_SWITCH_WHERE_EQUAL = (ca.OP_LT, ca.OP_LE, ca.OP_FMIN, ca.OP_FMAX)
_SWITCH_AT_ZERO = (ca.OP_FABS, ca.OP_SIGN, ca.OP_IF_ELSE_ZERO, ca.OP_NOT)


class Expression:
    """`value` is a column that holds an array of the given `shape`, row by row.

    `inputs` names those of the `symbols` that occur in it.
    """

    def __init__(self, value: ca.SX, symbols: dict[str, ca.SX], shape: tuple[int, ...] = ()):
        self.value, self.symbols, self.shape = ca.densify(ca.SX(value)), symbols, shape
        self.inputs = [name for name, each in symbols.items() if ca.depends_on(self.value, each)]
        self.is_zero = bool(self.value.is_zero())
        self._derivatives: dict[str, Expression] = {}
        self._batches: dict[int, ca.Function] = {}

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

    def substituted(self, **values: ca.SX | float) -> ca.SX:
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

        The leading axes of the result are those of the `inputs`, broadcast with `lead`. So what
        depends only on parameters is computed once, and not at every instant.
        """
        arrays = [values[name] for name in self.inputs]
        lead = np.broadcast_shapes(lead, *[each.shape[:-1] for each in arrays])
        if self.is_zero or 0 in lead:
            return np.zeros(lead + self.shape)
        count, width = int(np.prod(lead)), sum(each.shape[-1] for each in arrays)
        size = _BATCHES[count > 4 * _BATCHES[1]]
        calls = -(-count // size)
        points, column = np.zeros((calls * size, width)), 0
        filled = points[:count].reshape(*lead, width)
        for each in arrays:
            filled[..., column : column + each.shape[-1]] = each
            column += each.shape[-1]
        results = np.empty((calls * size, self.value.numel()))
        buffer, run = self._batch(size).buffer()
        for first in range(0, count, size):
            buffer.set_arg(0, points[first : first + size].ravel().data)
            buffer.set_res(0, results[first : first + size].ravel().data)
            run()
        return results[:count].reshape(lead + self.shape)

    def _batch(self, size: int) -> ca.Function:
        if size not in self._batches:
            point = ca.vertcat(ca.SX(0, 1), *[self.symbols[name] for name in self.inputs])
            function = ca.Function("term", [point], [self.value], {"cse": True})
            self._batches[size] = function.map(size)
        return self._batches[size]
