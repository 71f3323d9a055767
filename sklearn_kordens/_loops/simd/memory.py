"""Moving `simd` vectors to and from arrays, with no bounds checks. Needs Numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._runtime import arrays
from ..._runtime.arrays import WIDTH
from ..jit import subroutine
from .vectors import (
    DOUBLES,
    MANTISSA_BITS,
    VECTOR,
    WORDS,
    indices,
    intrinsic,
    llvm,
    words,
)

aligned = subroutine(arrays.aligned)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """Emit the address of the element at a flat offset of an array."""
    data = context.data_model_manager[kind].get(builder, array, "data")
    return builder.gep(data, [offset])


def _load(builder: Any, address: Any, vector: Any) -> Any:
    """Emit a load of the LLVM type `vector`, from an address aligned to 8 bytes."""
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=8)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Load the `WIDTH` values that start at a flat offset of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load(builder, _address(context, builder, array, *values), DOUBLES)

    return VECTOR(array, types.intp), generate


@intrinsic
def strided(_: Any, array: Any, offset: Any, stride: Any, last: Any) -> Any:
    """Load lane i from the flat offset min(offset + i · stride, last)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, at, step, end = values
        lanes = DOUBLES(None)
        for lane in range(WIDTH):
            held = builder.select(builder.icmp_signed("<", at, end), at, end)
            value = builder.load(_address(context, builder, array, data, held))
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
            at = builder.add(at, step)
        return lanes

    return VECTOR(array, types.intp, types.intp, types.intp), generate


@intrinsic
def gather(_: Any, array: Any, offset: Any, places: Any, first: Any) -> Any:
    """Load lane i from the flat offset `offset + places[first + i]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin = _address(context, builder, array, *values[:2])
        place = _address(context, builder, places, *values[2:])
        lanes = DOUBLES(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            at = builder.load(builder.gep(place, [lane]))
            value = builder.load(builder.gep(origin, [at]))
            lanes = builder.insert_element(lanes, value, lane)
        return lanes

    return VECTOR(array, types.intp, places, types.intp), generate


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """Load the float at a flat offset, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return types.float64(array, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start fetching the cache line at a flat offset, which may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = ir.IntType(32)
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(
            builder.module, kind, "llvm.prefetch.p0"
        )
        address = builder.bitcast(_address(context, builder, array, *values), pointer)
        read = number(0)
        second_level = number(2)
        data = number(1)
        builder.call(function, [address, read, second_level, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write lanes at a flat offset of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        target = builder.bitcast(address, DOUBLES.as_pointer())
        builder.store(values[2], target, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, VECTOR), generate


@intrinsic(prefer_literal=True)
def split_bits(_: Any, t: Any, low_bits: Any) -> Any:
    """Find where t ≥ 0 falls in a table of cubics indexed by its leading bits.

    Returns two vectors for `cubic_at`: the cubic's flat offset 4·(t's bits >>
    low_bits), as raw bits, and the cubic's argument, which is what t's low bits add to
    a mantissa.
    """
    shift = low_bits.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], WORDS)
        offsets = builder.shl(builder.lshr(bits, words(shift)), words(2))
        low = builder.and_(bits, words(2**shift - 1))
        mantissa = builder.bitcast(
            builder.or_(low, words(1023 << MANTISSA_BITS)), DOUBLES
        )
        parts = (
            builder.bitcast(offsets, DOUBLES),
            builder.fsub(mantissa, DOUBLES([1.0] * WIDTH)),
        )
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(VECTOR, 2)(VECTOR, low_bits), generate


@intrinsic
def cubic_at(_: Any, table: Any, first: Any, places: Any, offset: Any) -> Any:
    """Evaluate cubics, one for each lane, from a table whose top row is number `first`.

    `places` holds the two results of `split_bits`, one after the other, from `offset`
    on. Coefficients are loaded in pairs and interleaved, which is several times faster
    than gathering each one.
    """
    word = ir.IntType(64)
    pair_type = ir.VectorType(ir.DoubleType(), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def past(address: Any, count: int) -> Any:
            return builder.gep(address, [word(count)])

        def join(parts: Any) -> Any:
            while len(parts) > 1:
                both = indices(range(2 * parts[0].type.count))
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [builder.shuffle_vector(a, b, both) for a, b in pairs]
            return parts[0]

        origin = _address(
            context, builder, table, values[0], builder.mul(values[1], word(-4))
        )
        place = _address(context, builder, places, *values[2:])
        rows = [
            builder.gep(origin, [_load(builder, past(place, i), word)])
            for i in range(WIDTH)
        ]
        coefficients = []
        for start in 0, 2:
            pairs = [_load(builder, past(row, start), pair_type) for row in rows]
            even = join(pairs[::2])
            odd = join(pairs[1::2])
            for half in 0, 1:
                picks = [i // 2 * 2 + half + i % 2 * WIDTH for i in range(WIDTH)]
                coefficients.append(builder.shuffle_vector(even, odd, indices(picks)))
        value = coefficients.pop()
        step = _load(builder, past(place, WIDTH), DOUBLES)
        while coefficients:
            value = llvm("fmuladd")(builder, value, step, coefficients.pop())
        return value

    return VECTOR(table, types.int64, places, types.intp), generate
