"""Row operations on small matrices, in vector instructions.

Rows here are too short for the compiler to vectorise a loop over them by itself.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...base.arrays import Array
from .jit import inlined

_LANES = 8


def padded(rows: int, columns: int) -> Array:
    """Zeros, with columns added to fill the last vector of each row."""
    columns += -columns % _LANES
    room = np.zeros(rows * columns + _LANES)
    start = -room.ctypes.data // room.itemsize % _LANES  # so that no vector straddles a cache line
    return room[start : start + rows * columns].reshape(rows, columns)


@inlined
def add_rows(target: Array, first: int, weights: Array, source: Array) -> None:
    """target += weights @ source[: len(weights)], from the column `first` or a few before it.

    `target` is a row of a padded matrix, and `source` a padded matrix that is no wider.
    """
    for column in range(first & -_LANES, source.shape[1], _LANES):
        _add_vectors(target, column, weights, source)  # type: ignore[call-arg]


@intrinsic
def _add_vectors(typing: Any, row: Any, column: Any, weights: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, weights, source = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 2, 3)
        )
        vector, column = ir.VectorType(ir.DoubleType(), _LANES), values[1]

        def at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(at(target.data, column), align=8))
        stride, width = (
            builder.extract_value(weights.strides, 0),
            builder.extract_value(source.shape, 1),
        )
        with cgutils.for_range(builder, weights.nitems) as loop:
            weight = builder.load(
                cgutils.pointer_add(builder, weights.data, builder.mul(loop.index, stride))
            )
            spread = vector(ir.Undefined)
            for lane in range(_LANES):
                spread = builder.insert_element(spread, weight, cgutils.int32_t(lane))
            row = builder.load(
                at(source.data, builder.add(builder.mul(loop.index, width), column)), align=8
            )
            term = builder.fmul(spread, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), at(target.data, column), align=8)

    return types.void(row, types.int64, weights, source), generate
