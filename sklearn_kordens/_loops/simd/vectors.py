"""A Numba type for SIMD vectors of sixteen doubles. Needs Numba.

The hot loops keep a running product over the columns. LLVM vectorises innermost loops
only, which would send that product through memory once a column; in a vector it stays
in registers. Each lane is one row and no operation is reordered, so a row's result does
not depend on its neighbours, to the last bit.

Vectors take ``+ - * /`` and the functions below, mixed freely with floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ..._runtime.arrays import WIDTH

# Its type stub counts the typing context as an argument of each call.
intrinsic: Any = extending.intrinsic

#: LLVM's type for a vector of `WIDTH` doubles.
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
#: LLVM's type for a vector of `WIDTH` 64-bit integers, which holds the bits of doubles.
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
#: The stored mantissa bits of an IEEE double. Above them is the exponent, plus 1023.
MANTISSA_BITS = 52


class _VectorType(types.Type):
    """Numba's type for a vector of `WIDTH` doubles."""

    def __init__(self) -> None:
        super().__init__(name="KordensVector")


#: The Numba type of a vector, for use in signatures.
VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a vector as one LLVM value of type `DOUBLES`."""

    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, DOUBLES)


def indices(values: Any) -> Any:
    """Return a constant vector of 32-bit lane numbers, as a shuffle takes them."""
    values = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def words(value: int) -> Any:
    """Return a constant vector with one 64-bit integer in every lane."""
    return ir.Constant(WORDS, [value] * WIDTH)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit code that copies a number into every lane. A vector is left as it is."""
    if kind == VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, indices([0] * WIDTH).type(None))


def _emitter(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a Numba code generator that calls `emit` on broadcast arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    """Make a vector function of one argument from `emit(builder, a)`."""
    return intrinsic(lambda _, a: (VECTOR(a), _emitter(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    """Make a vector function of two arguments from `emit(builder, a, b)`."""
    return intrinsic(lambda _, a, b: (VECTOR(a, b), _emitter(emit)))


def _ternary(emit: Callable[..., Any]) -> Any:
    """Make a vector function of three arguments from `emit(builder, a, b, c)`."""
    return intrinsic(lambda _, a, b, c: (VECTOR(a, b, c), _emitter(emit)))


def llvm(name: str) -> Callable[..., Any]:
    """Return a function that emits a call to the LLVM vector intrinsic `name`."""

    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(DOUBLES, [DOUBLES] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, values)

    return emit


def _power_of_two(builder: Any, exponent: Any) -> Any:
    """Emit 2^exponent, for lanes that hold whole numbers from −1022 to 1023."""
    # Adding 2**52 leaves the biased exponent in the low bits of the mantissa.
    biased = builder.fadd(exponent, DOUBLES([2.0**MANTISSA_BITS + 1023] * WIDTH))
    shifted = builder.shl(builder.bitcast(biased, WORDS), words(MANTISSA_BITS))
    return builder.bitcast(shifted, DOUBLES)


def _exponent(builder: Any, x: Any) -> Any:
    """Emit floor(log₂ x) from the exponent bits, for normal numbers x > 0."""
    biased = builder.lshr(builder.bitcast(x, WORDS), words(MANTISSA_BITS))
    large = builder.or_(biased, words((1023 + MANTISSA_BITS) << MANTISSA_BITS))
    bias = DOUBLES([2.0**MANTISSA_BITS + 1023] * WIDTH)
    return builder.fsub(builder.bitcast(large, DOUBLES), bias)


#: ``broadcast(a)`` has the number a in every lane.
broadcast = _unary(lambda builder, a: a)
negative = _unary(lambda builder, a: builder.fneg(a))
absolute = _unary(llvm("fabs"))
#: ``nearest(a)`` rounds each lane to the nearest whole number.
nearest = _unary(llvm("rint"))
square_root = _unary(llvm("sqrt"))
power_of_two = _unary(_power_of_two)
floor_of_log2 = _unary(_exponent)
minimum = _binary(lambda to, a, b: to.select(to.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda to, a, b: to.select(to.fcmp_ordered(">", a, b), a, b))
#: ``multiply_add(a, b, c)`` is a·b + c, fused where the processor can.
multiply_add = _ternary(llvm("fmuladd"))
#: ``if_negative(a, b, c)`` is b where a < 0, and c elsewhere.
if_negative = _ternary(
    lambda to, a, b, c: to.select(to.fcmp_ordered("<", a, DOUBLES(None)), b, c)
)


def _define_operator(function: Any, instruction: str) -> None:
    """Let an operator apply an LLVM instruction to vectors."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: VECTOR if VECTOR in (a, b) else None

    generate = _emitter(lambda builder, a, b: getattr(builder, instruction)(a, b))
    lower_builtin(function, VECTOR, VECTOR)(generate)
    for number in types.Number, types.Boolean:
        lower_builtin(function, VECTOR, number)(generate)
        lower_builtin(function, number, VECTOR)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.isub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.imul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_operator(operator.itruediv, "fdiv")


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        size = WIDTH
        while size > 1:
            size //= 2
            low = builder.shuffle_vector(value, value, indices(range(size)))
            high = builder.shuffle_vector(value, value, indices(range(size, 2 * size)))
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(VECTOR), generate


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """Return the greatest of the lanes, none of which may be NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        step = WIDTH
        while step := step // 2:
            partners = indices(lane ^ step for lane in range(WIDTH))
            other = builder.shuffle_vector(value, value, partners)
            value = builder.select(
                builder.fcmp_ordered(">", value, other), value, other
            )
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(VECTOR), generate


@intrinsic
def lanes_above(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit i is set if a > b in lane i."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        flags = builder.fcmp_ordered(">", left, right)
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(a, b), _emitter(emit)


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """Return the position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
