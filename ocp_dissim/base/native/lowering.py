"""Numba extensions for the arrays, records and operations of `declarations.py`.

Compiled loops see an array as a `Span`: an address and a shape, and no more. Numba's own arrays
take longer to compile and to run. A span knows `len`, `shape`, indices that are not negative, and
slices of its first axis.
"""

import operator
from typing import Any, ClassVar

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from .declarations import (
    LANES,
    Axes,
    Constant,
    Record,
    add_product,
    clear,
    copy,
    kinds_of,
    local,
    words,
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


def _span_of(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, *shape])


def _parts(builder: Any, span: Any) -> tuple[Any, list[Any]]:
    """The span's address and its shape."""
    data, *shape = cgutils.unpack_tuple(builder, span)
    return data, shape


def _flattened(builder: Any, shape: list[Any], indices: list[Any]) -> Any:
    """How many numbers come before the entry with these leading indices."""
    total = indices[0]
    for axis, size in enumerate(shape[1:], 1):
        total = builder.mul(total, size, flags=["nsw"])
        if axis < len(indices):
            total = builder.add(total, indices[axis], flags=["nsw"])
    return total


def _locate(context: Any, builder: Any, kind: Any, span: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address and the shape of span[index], where the index has the type `kind`."""
    data, shape = _parts(builder, span)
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
    return builder.gep(data, [_flattened(builder, shape, indices)], inbounds=True), left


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
    data, shape = _locate(context, builder, signature.args[1], *values)
    return _span_of(builder, data, shape) if shape else builder.load(data)


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    span, index, value = signature.args
    data, shape = _locate(context, builder, index, *values[:2])
    assert not shape, f"{index} picks more than one number of {span}"
    builder.store(context.cast(builder, values[2], value, span.dtype), data)
    return context.get_dummy_value()


@lower_builtin(len, Span)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_getattr(Span, "shape")
def _shape(context: Any, builder: Any, span: Span, value: Any) -> Any:
    return cgutils.pack_array(builder, _parts(builder, value)[1])


_DOUBLE = ir.DoubleType()
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean, Constant: types.int64}


class Packed(types.Type):
    """A pointer to a record's fields, or to a loop's arguments."""

    topics: ClassVar[int]  # a process compiles for one number of topics

    def __init__(self, annotated: Any) -> None:
        self.kinds = kinds_of(annotated)
        super().__init__(f"{annotated.__module__}.{annotated.__name__}")

    def type_of(self, name: str) -> Any:
        kind = self.kinds[name]
        if isinstance(kind, Axes):
            return Span(from_dtype(kind.dtype), kind.rank)
        return Packed(kind) if issubclass(kind, Record) else _NUMBERS[kind]


@register_model(Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, packed: Packed) -> None:
        super().__init__(manager, packed, WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Packed

    def generic_resolve(self, packed: Packed, name: str) -> Any:  # type: ignore[override]
        return packed.type_of(name) if name in packed.kinds else None


@lower_getattr_generic(Packed)
def _field(context: Any, builder: Any, packed: Packed, pointer: Any, name: str) -> Any:
    kind, kinds = packed.kinds[name], [*packed.kinds.values()]
    first = sum(map(words, kinds[: [*packed.kinds].index(name)]))

    def load(word: int, as_type: Any) -> Any:
        address = builder.gep(pointer, [WORD(first + word)], inbounds=True)
        value = builder.load(builder.bitcast(address, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    def load_count(word: int) -> Any:
        count = load(word, WORD)
        count.set_metadata("range", builder.module.add_metadata([WORD(0), WORD(2**31)]))
        return count

    if isinstance(kind, Axes):
        data = load(0, context.get_data_type(from_dtype(kind.dtype)).as_pointer())
        return _span_of(builder, data, [load_count(1 + axis) for axis in range(kind.rank)])
    if kind is Constant:
        return WORD(packed.topics)
    if kind is bool:
        return builder.icmp_signed("!=", load(0, WORD), WORD(0))
    if issubclass(kind, Record):
        return builder.gep(pointer, [WORD(first)], inbounds=True)
    return load(0, _DOUBLE) if kind is float else load_count(0)


@intrinsic
def unpacked(typing: Any, packed: Any) -> Any:
    """All fields, as a tuple."""
    fields = types.Tuple([packed.type_of(name) for name in packed.kinds])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = [_field(context, builder, packed, values[0], name) for name in packed.kinds]
        return context.make_tuple(builder, fields, each)

    return fields(packed), generate


type_callable(local)(lambda context: lambda size: Span(types.float64, 1))
type_callable(clear)(lambda context: lambda array: types.void)
type_callable(copy)(lambda context: lambda source, target: types.void)
type_callable(add_product)(lambda context: lambda target, first, left, column, right: types.void)


@lower_builtin(local, types.Integer)
def _local(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = cgutils.alloca_once(builder, _DOUBLE, 1 + Packed.topics + Packed.topics**2)
    return _span_of(builder, data, list(values))


def _bytes(builder: Any, span: Any) -> tuple[Any, Any]:
    data, shape = _parts(builder, span)
    return data, builder.mul(_flattened(builder, shape, shape[:1]), WORD(8))


@lower_builtin(clear, Span)
def _clear(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cgutils.memset(builder, *_bytes(builder, values[0]), 0)
    return context.get_dummy_value()


@lower_builtin(copy, Span, Span)
def _copy(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cgutils.raw_memcpy(builder, _parts(builder, values[1])[0], *_bytes(builder, values[0]), 1)
    return context.get_dummy_value()


@lower_builtin(add_product, Span, types.Integer, Span, types.Integer, Span)
def _add_product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit vector instructions. The rows are too short for LLVM to find those by itself."""
    (target, _), (left, (rows, stride)), (right, (_, width)) = (
        _parts(builder, span) for span in values[::2]
    )
    vector, lanes = ir.VectorType(_DOUBLE, LANES), ir.VectorType(cgutils.int32_t, LANES)
    first, weights = builder.and_(values[1], WORD(-LANES)), builder.gep(left, [values[3]])

    def at(data: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

    # Several sums at once keep the processor busy, since each addition waits for the one before.
    for count in (4, 2, 1):
        block = WORD(count * LANES)
        last = builder.sub(width, builder.srem(builder.sub(width, first), block))
        with cgutils.for_range_slice(builder, first, last, block) as (column, _):
            columns = [builder.add(column, WORD(k * LANES)) for k in range(count)]
            places = [at(target, each) for each in columns]
            totals = [cgutils.alloca_once_value(builder, builder.load(p, align=8)) for p in places]
            with cgutils.for_range(builder, rows) as loop:
                weight = builder.load(builder.gep(weights, [builder.mul(loop.index, stride)]))
                weight = builder.insert_element(vector(None), weight, cgutils.int32_t(0))
                spread = builder.shuffle_vector(weight, weight, lanes(None))
                for each, total in zip(columns, totals, strict=True):
                    row = at(right, builder.add(builder.mul(loop.index, width), each))
                    term = builder.fmul(spread, builder.load(row, align=8), flags=["contract"])
                    summed = builder.fadd(builder.load(total), term, flags=["contract"])
                    builder.store(summed, total)
            for place, total in zip(places, totals, strict=True):
                builder.store(builder.load(total), place, align=8)
        first = last
    return context.get_dummy_value()
