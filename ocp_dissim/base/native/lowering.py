"""What Numba is taught: to read packed records, and the operations of `marks.py`."""

from typing import Any, ClassVar

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from .marks import LANES, add_product, clear, copy, local
from .records import Axes, Constant, Record, kinds_of, words
from .spans import WORD, Span, flattened, parts, span_of

_DOUBLE = ir.DoubleType()
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean, Constant: types.int64}


class Packed(types.Type):
    """A pointer to a record's fields, or to a loop's arguments."""

    topics: ClassVar[int]  # a process compiles for one number of them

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
        place = builder.gep(pointer, [WORD(first + word)], inbounds=True)
        value = builder.load(builder.bitcast(place, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, Axes):
        data = load(0, context.get_data_type(from_dtype(kind.dtype)).as_pointer())
        shape = [load(1 + axis, WORD) for axis in range(kind.rank)]
        for size in shape:
            size.set_metadata("range", builder.module.add_metadata([WORD(0), WORD(2**31)]))
        return span_of(builder, data, shape)
    if kind is Constant:
        return WORD(packed.topics)
    if kind is bool:
        return builder.icmp_signed("!=", load(0, WORD), WORD(0))
    if issubclass(kind, Record):
        return builder.gep(pointer, [WORD(first)], inbounds=True)
    return load(0, _DOUBLE if kind is float else WORD)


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
    return span_of(builder, data, list(values))


def _bytes(builder: Any, span: Any) -> tuple[Any, Any]:
    data, shape = parts(builder, span)
    return data, builder.mul(flattened(builder, shape, shape[:1]), WORD(8))


@lower_builtin(clear, Span)
def _clear(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cgutils.memset(builder, *_bytes(builder, values[0]), 0)
    return context.get_dummy_value()


@lower_builtin(copy, Span, Span)
def _copy(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cgutils.raw_memcpy(builder, parts(builder, values[1])[0], *_bytes(builder, values[0]), 1)
    return context.get_dummy_value()


@lower_builtin(add_product, Span, types.Integer, Span, types.Integer, Span)
def _add_product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """In vector instructions. The rows are too short for LLVM to find those by itself."""
    (target, _), (left, (rows, stride)), (right, (_, width)) = (
        parts(builder, span) for span in values[::2]
    )
    vector, lanes = ir.VectorType(_DOUBLE, LANES), ir.VectorType(cgutils.int32_t, LANES)
    first, weights = builder.and_(values[1], WORD(-LANES)), builder.gep(left, [values[3]])

    def at(data: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

    with cgutils.for_range_slice(builder, first, width, WORD(LANES)) as (column, _):
        total = cgutils.alloca_once_value(builder, builder.load(at(target, column), align=8))
        with cgutils.for_range(builder, rows) as loop:
            weight = builder.load(builder.gep(weights, [builder.mul(loop.index, stride)]))
            weight = builder.insert_element(vector(None), weight, cgutils.int32_t(0))
            spread = builder.shuffle_vector(weight, weight, lanes(None))
            row = at(right, builder.add(builder.mul(loop.index, width), column))
            term = builder.fmul(spread, builder.load(row, align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), at(target, column), align=8)
    return context.get_dummy_value()
