"""Arrays as compiled loops see them: an address and a shape, and no more.

Numba's own arrays take longer to compile and to run. These know `len`, `shape`, indices that are
not negative, and slices of their first axis.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    type_callable,
)

WORD = ir.IntType(64)


class Span(types.Type):
    def __init__(self, dtype: Any, rank: int) -> None:
        self.dtype, self.rank = dtype, rank
        super().__init__(f"{dtype}x{rank}")

    def under(self, index: Any) -> Any:
        """The type of self[index]."""
        if isinstance(index, types.SliceType):
            return self
        rank = self.rank - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return Span(self.dtype, rank) if rank else self.dtype


@register_model(Span)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, span: Span) -> None:
        sizes = [(f"size{axis}", types.int64) for axis in range(span.rank)]
        super().__init__(manager, span, [("data", types.CPointer(span.dtype)), *sizes])


def span_of(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, *shape])


def parts(builder: Any, span: Any) -> tuple[Any, list[Any]]:
    """Its address and its shape."""
    data, *shape = cgutils.unpack_tuple(builder, span)
    return data, shape


def flattened(builder: Any, shape: list[Any], indices: list[Any]) -> Any:
    """How many numbers come before the place of these leading indices."""
    total = indices[0]
    for axis, size in enumerate(shape[1:], 1):
        total = builder.mul(total, size, flags=["nsw"])
        if axis < len(indices):
            total = builder.add(total, indices[axis], flags=["nsw"])
    return total


def _place(context: Any, builder: Any, kind: Any, span: Any, index: Any) -> tuple[Any, list[Any]]:
    data, shape = parts(builder, span)
    if isinstance(kind, types.SliceType):
        bounds = context.make_helper(builder, kind, index)
        stop = builder.select(
            builder.icmp_signed("<", bounds.stop, shape[0]), bounds.stop, shape[0]
        )
        indices, left = [bounds.start], [builder.sub(stop, bounds.start), *shape[1:]]
    else:
        several = isinstance(kind, types.BaseTuple)
        pairs = (
            zip(kind, cgutils.unpack_tuple(builder, index), strict=True)
            if several
            else [(kind, index)]
        )
        indices = [context.cast(builder, value, each, types.int64) for each, value in pairs]
        left = shape[len(indices) :]
    return builder.gep(data, [flattened(builder, shape, indices)], inbounds=True), left


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda span, index: span.under(index) if isinstance(span, Span) else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda span, index, value: types.void if isinstance(span, Span) else None


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda span: types.int64 if isinstance(span, Span) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Span

    def resolve_shape(self, span: Span) -> Any:
        return types.UniTuple(types.int64, span.rank)


@lower_builtin(operator.getitem, Span, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, shape = _place(context, builder, signature.args[1], *values)
    return span_of(builder, data, shape) if shape else builder.load(data)


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (span, index, value), (data, shape) = (
        signature.args,
        _place(context, builder, signature.args[1], *values[:2]),
    )
    assert not shape, f"{index} picks more than one number of {span}"
    builder.store(context.cast(builder, values[2], value, span.dtype), data)
    return context.get_dummy_value()


@lower_builtin(len, Span)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_getattr(Span, "shape")
def _shape(context: Any, builder: Any, span: Span, value: Any) -> Any:
    return cgutils.pack_array(builder, parts(builder, value)[1])
