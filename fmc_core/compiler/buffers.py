"""A point that lives in memory, so that one compiled kernel serves every dimension.

Kernels allocate nothing, so a result takes the next of a ring of buffers. Hence two rules for kernels:

- A computed point lasts until BUFFERS more have been computed. Using it later raises an AssertionError.
  Store one that must outlast a loop over coordinates, and load it again.
- A loaded point is a view of its row, and changes when that row is stored to.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler import Flags
from numba.core.datamodel import DataModelManager
from numba.extending import models, register_model

from fmc_core.compiler.lowering import DOUBLE, WORD, Values
from fmc_core.compiler.points import ONE_AS_BITS, PointType

BUFFERS = 16
SIZE, TAKEN, FIRST_BUFFER = range(3)  # the words of a ring
_LASTS_FOR_EVER = 2**62
DOUBLES = DOUBLE.as_pointer()
_POINT = ir.LiteralStructType([DOUBLES, WORD.as_pointer(), WORD])  # its values, its ring, and when it expires
_NUMBA_TYPES = {DOUBLES: types.CPointer(types.float64), DOUBLE: types.float64, WORD: types.int64}


def word(builder: ir.IRBuilder, words: ir.Value, place: int) -> ir.Value:
    return builder.load(builder.gep(words, [WORD(place)]))


def view(builder: ir.IRBuilder, ring: ir.Value, values: ir.Value) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, [values, ring, WORD(_LASTS_FOR_EVER)])


def row_of(builder: ir.IRBuilder, ring: ir.Value, rows: ir.Value, index: ir.Value) -> ir.Value:
    return builder.gep(rows, [builder.mul(index, word(builder, ring, SIZE))])


def take(builder: ir.IRBuilder, ring: ir.Value) -> tuple[ir.Value, ir.Value]:
    """A new point, and where to write it."""
    taken = builder.add(word(builder, ring, TAKEN), WORD(1))
    builder.store(taken, builder.gep(ring, [WORD(TAKEN)]))
    buffers = builder.inttoptr(word(builder, ring, FIRST_BUFFER), DOUBLES)
    values = row_of(builder, ring, buffers, builder.urem(taken, WORD(BUFFERS)))
    expiry = builder.add(taken, WORD(BUFFERS - 1))
    return cgutils.make_anonymous_struct(builder, [values, ring, expiry]), values


def values_of(context: BaseContext, builder: ir.IRBuilder, point: ir.Value) -> ir.Value:
    values, ring, expiry = cgutils.unpack_tuple(builder, point, 3)
    with builder.if_then(builder.icmp_signed(">=", word(builder, ring, TAKEN), expiry), likely=False):
        context.call_conv.return_user_exc(builder, AssertionError, ("a point has outlived its buffer",))
    return values


def _copy(size: int, out: np.ndarray, a: np.ndarray) -> float:
    for axis in range(size):
        out[axis] = a[axis]
    return 0.0


def _add(size: int, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    for axis in range(size):
        out[axis] = a[axis] + b[axis]
    return 0.0


def _subtract(size: int, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    for axis in range(size):
        out[axis] = a[axis] - b[axis]
    return 0.0


def _multiply(size: int, out: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    for axis in range(size):
        out[axis] = a[axis] * b[axis]
    return 0.0


def _scale(size: int, out: np.ndarray, factor: float, a: np.ndarray) -> float:
    for axis in range(size):
        out[axis] = factor * a[axis]
    return 0.0


def _flip_signs(size: int, out: np.ndarray, a: np.ndarray, bits: int) -> float:
    for axis in range(size):
        out[axis] = a[axis] * (1 - 2 * (bits >> (axis & 63) & 1))
    return 0.0


def _scatter(size: int, out: np.ndarray, bits: int) -> float:
    """SplitMix64, by Steele, Lea and Flood (2014)."""
    for axis in range(size):
        mixed = np.uint64(bits) + np.uint64(axis) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        out[axis] = np.uint64(mixed >> np.uint64(12) | np.uint64(ONE_AS_BITS)).view(np.float64) - 1.5
    return 0.0


def _magnitude(size: int, a: np.ndarray) -> float:
    """Positive doubles are ordered as their bits, whose maximum vectorises."""
    largest = 0
    for axis in range(size):
        largest = max(largest, int(np.float64(abs(a[axis])).view(np.int64)))
    return np.int64(largest).view(np.float64)


def _dot(size: int, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for axis in range(size):
        total += a[axis] * b[axis]
    return total


_ARITHMETIC = {"fadd": _add, "fsub": _subtract, "fmul": _multiply}


def _run(context: BaseContext, builder: ir.IRBuilder, loop: Callable[..., float], given: Values) -> ir.Value:
    """Calls one of the loops above. The points among `given` become pointers, and give the size."""
    ring = next(builder.extract_value(each, 1) for each in given if each.type == _POINT)
    values = [values_of(context, builder, each) if each.type == _POINT else each for each in given]
    values = [word(builder, ring, SIZE), *values]
    signature, flags = types.float64(*(_NUMBA_TYPES[each.type] for each in values)), Flags()
    flags.fastmath = {"reassoc"} if loop is _dot else False
    compiled = context.compile_subroutine(builder, loop, signature, flags=flags)
    callee = context.declare_function(builder.module, compiled.fndesc)
    # Inlined, each loop would be vectorised again at every use. None of them raises.
    return context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, values, attrs=("noinline",)
    )[1]


def _computed(
    context: BaseContext, builder: ir.IRBuilder, loop: Callable[..., float], like: ir.Value, *given: ir.Value
) -> ir.Value:
    point, _ = take(builder, builder.extract_value(like, 1))
    _run(context, builder, loop, [point, *given])
    return point


class BufferPoint(PointType):
    def __init__(self) -> None:
        super().__init__(name="BufferPoint")

    def store(
        self, context: BaseContext, builder: ir.IRBuilder, rows: ir.Value, index: ir.Value, point: ir.Value
    ) -> None:
        _run(context, builder, _copy, [row_of(builder, builder.extract_value(point, 1), rows, index), point])

    def magnitude(self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value) -> ir.Value:
        return _run(context, builder, _magnitude, [point])

    def dot(self, context: BaseContext, builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
        return _run(context, builder, _dot, [first, second])

    def flip_signs(
        self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value, bits: ir.Value
    ) -> ir.Value:
        return _computed(context, builder, _flip_signs, point, point, bits)

    def scatter(
        self, context: BaseContext, builder: ir.IRBuilder, point: ir.Value, bits: ir.Value
    ) -> ir.Value:
        return _computed(context, builder, _scatter, point, bits)

    def operate(
        self, context: BaseContext, builder: ir.IRBuilder, instruction: str, left: ir.Value, right: ir.Value
    ) -> ir.Value:
        loop = _scale if left.type == DOUBLE else _ARITHMETIC[instruction]
        return _computed(context, builder, loop, right, left, right)


@register_model(BufferPoint)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, point: BufferPoint) -> None:
        super().__init__(manager, point, _POINT)
