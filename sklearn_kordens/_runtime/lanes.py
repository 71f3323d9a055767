"""A Numba type for sixteen doubles that move together. Needs Numba.

The hot loops keep a running product over the columns. LLVM vectorises innermost loops
only, which would send that product through memory once a column; with `Lanes` it stays
in registers. Each lane is one row and no operation is reordered, so a row's result does
not depend on its neighbours, to the last bit.

Lanes take ``+ - * /`` and the functions below, mixed freely with floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# Four AVX2 registers a value: enough to hide the latency of a multiply-add.
WIDTH = 16

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="KordensLanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _DOUBLES)


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * WIDTH)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _indices([0] * WIDTH))


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_LANES(a), _emitter(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_LANES(a, b), _emitter(emit)))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c: (_LANES(a, b, c), _emitter(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, values)

    return emit


def _power_of_two(builder: Any, exponent: Any) -> Any:
    # Adding 2**52 leaves the biased exponent in the low bits of the mantissa.
    biased = builder.fadd(exponent, _DOUBLES([2.0**_MANTISSA_BITS + 1023] * WIDTH))
    shifted = builder.shl(builder.bitcast(biased, _WORDS), _words(_MANTISSA_BITS))
    return builder.bitcast(shifted, _DOUBLES)


spread = _unary(lambda builder, a: a)
negative = _unary(lambda builder, a: builder.fneg(a))
absolute = _unary(_llvm("fabs"))
nearest = _unary(_llvm("rint"))
power_of_two = _unary(_power_of_two)
minimum = _binary(lambda to, a, b: to.select(to.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda to, a, b: to.select(to.fcmp_ordered(">", a, b), a, b))
#: ``multiply_add(a, b, c)`` is a·b + c, fused where the processor can.
multiply_add = _ternary(_llvm("fmuladd"))
#: ``if_negative(a, b, c)`` is b where a < 0, and c elsewhere.
if_negative = _ternary(
    lambda to, a, b, c: to.select(to.fcmp_ordered("<", a, _DOUBLES(None)), b, c)
)


def _overload_operator(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    def choose(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    overload(getattr(operator, name))(choose)
    overload(getattr(operator, f"i{name}"))(choose)


_overload_operator("add", "fadd")
_overload_operator("sub", "fsub")
_overload_operator("mul", "fmul")
_overload_operator("truediv", "fdiv")


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [offset])


def _load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=8)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes that start at a flat offset of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load(builder, _address(context, builder, array, *values), _DOUBLES)

    return _LANES(array, types.intp), generate


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """The float at a flat offset, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return types.float64(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write lanes at a flat offset of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        target = builder.bitcast(address, _DOUBLES.as_pointer())
        builder.store(values[2], target, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), size = values, WIDTH
        while size > 1:
            size //= 2
            low = builder.shuffle_vector(value, value, _indices(range(size)))
            high = builder.shuffle_vector(value, value, _indices(range(size, 2 * size)))
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic(prefer_literal=True)
def split_bits(_: Any, t: Any, low_bits: Any) -> Any:
    """Where t ≥ 0 falls in a table of cubics that is indexed by its leading bits.

    The first result holds the bits of 4·(t's bits >> low_bits), for `cubic_at`. The
    second is what t's low bits add to a mantissa.
    """
    shift = low_bits.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _WORDS)
        offsets = builder.shl(builder.lshr(bits, _words(shift)), _words(2))
        low = builder.and_(bits, _words(2**shift - 1))
        mantissa = builder.bitcast(builder.or_(low, _words(1023 << _MANTISSA_BITS)), _DOUBLES)
        parts = builder.bitcast(offsets, _DOUBLES), builder.fsub(mantissa, _DOUBLES([1.0] * WIDTH))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(_LANES, low_bits), generate


@intrinsic
def cubic_at(_: Any, table: Any, first: Any, places: Any, offset: Any) -> Any:
    """Evaluate cubics, one for each lane, from a table whose top row is number `first`.

    `places` holds the two results of `split_bits`, one after the other, from `offset`
    on. Coefficients are loaded in pairs and interleaved, which is several times faster
    than gathering each one.
    """
    word, pair_type = ir.IntType(64), ir.VectorType(ir.DoubleType(), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def past(address: Any, count: int) -> Any:
            return builder.gep(address, [word(count)])

        def join(parts: Any) -> Any:
            while len(parts) > 1:
                both = _indices(range(2 * parts[0].type.count))
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [builder.shuffle_vector(a, b, both) for a, b in pairs]
            return parts[0]

        origin = _address(context, builder, table, values[0], builder.mul(values[1], word(-4)))
        place = _address(context, builder, places, *values[2:])
        rows = [builder.gep(origin, [_load(builder, past(place, i), word)]) for i in range(WIDTH)]
        coefficients = []
        for start in 0, 2:
            pairs = [_load(builder, past(row, start), pair_type) for row in rows]
            even, odd = join(pairs[::2]), join(pairs[1::2])
            for half in 0, 1:
                picks = [i // 2 * 2 + half + i % 2 * WIDTH for i in range(WIDTH)]
                coefficients.append(builder.shuffle_vector(even, odd, _indices(picks)))
        value, step = coefficients.pop(), _load(builder, past(place, WIDTH), _DOUBLES)
        while coefficients:
            value = _llvm("fmuladd")(builder, value, step, coefficients.pop())
        return value

    return _LANES(table, types.int64, places, types.intp), generate
