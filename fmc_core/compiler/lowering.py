"""Emits LLVM for vector programs."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils
from numba.core.typing import Signature

from fmc_core.compiler.program import LANES, Layout, Program
from fmc_core.symbolic.evaluation import EXPONENT_BITS

Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its types, and what emits its code

DOUBLE, INDEX, WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
FUSE = ("contract",)  # multiply-adds may fuse; nothing may be reordered, and NaN keeps its meaning
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_LOGIC = {"and": "and_", "or": "or_", "not": "not_", "select": "select"}
_BUILT_INTO_LLVM = {"abs", "floor", "sqrt", "exp", "log", "sin", "cos"}  # the C library has the rest
_COMPARISONS = {"lt": "<", "le": "<="}


def pack(builder: ir.IRBuilder, scalars: Values) -> ir.Value:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, INDEX(lane))
    return vector


def unpack(builder: ir.IRBuilder, vector: ir.Value) -> list[ir.Value]:
    return [builder.extract_element(vector, INDEX(lane)) for lane in range(vector.type.count)]


def vector_at(builder: ir.IRBuilder, doubles: ir.Value, start: int, lanes: int) -> ir.Value:
    """A pointer to `lanes` doubles."""
    return builder.bitcast(builder.gep(doubles, [INDEX(start)]), ir.VectorType(DOUBLE, lanes).as_pointer())


def either(
    builder: ir.IRBuilder, condition: ir.Value, if_true: Callable[[], ir.Value], otherwise: ir.Value
) -> ir.Value:
    before = builder.block
    with builder.if_then(condition):
        value, last = if_true(), builder.block
    chosen = builder.phi(otherwise.type)
    chosen.add_incoming(value, last)
    chosen.add_incoming(otherwise, before)
    return chosen


def while_positive(
    builder: ir.IRBuilder, first: Values, turn: Callable[[Values, ir.Value], Values]
) -> list[ir.Value]:
    """A loop that has no number of turns. `turn` is told which lanes go on; the others keep their state."""
    places = [cgutils.alloca_once_value(builder, value) for value in first]

    def going() -> ir.Value:
        return builder.fcmp_ordered(">", builder.load(places[0]), first[0].type(None))

    with builder.if_then(any_lane(builder, [going()]), likely=False):
        again, end = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(again)
        builder.position_at_end(again)
        state, goes_on = list(map(builder.load, places)), going()
        for new, old, place in zip(turn(state, goes_on), state, places, strict=True):
            builder.store(builder.select(goes_on, new, old), place)
        builder.cbranch(any_lane(builder, [going()]), again, end)
        builder.position_at_end(end)
    return list(map(builder.load, places))


def call_math(builder: ir.IRBuilder, name: str, vector: ir.Value) -> ir.Value:
    signature = ir.FunctionType(vector.type, [vector.type])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{vector.type.count}f64"
    )
    return builder.call(function, [vector])


def run(
    builder: ir.IRBuilder, program: Program, layout: Layout, constants: ir.Value, points: Sequence[Values]
) -> list[ir.Value]:
    """The program's result vectors, for arguments that are each a list of vectors."""
    place = {axis: (part, lane) for part, axes in enumerate(layout) for lane, axis in enumerate(axes)}
    values: list[ir.Value] = []

    def coordinate(argument: int, axis: int) -> ir.Value:
        part, lane = place[axis]
        return builder.extract_element(points[argument][part], INDEX(lane))

    for op, operands in program.instructions:
        if op == "input":
            values.append(pack(builder, list(map(coordinate, operands[::2], operands[1::2]))))
        elif op in ("constant", "flag"):
            value = builder.load(vector_at(builder, constants, *operands), align=8)
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
            values.append(value if op == "constant" else builder.fcmp_ordered("!=", value, value.type(None)))
        else:
            values.append(operate(builder, op, [values[index] for index in operands]))
    return [values[index] for index in program.results]


def operate(builder: ir.IRBuilder, op: str, operands: list[ir.Value]) -> ir.Value:
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(*operands, flags=FUSE)
    if op in _LOGIC:
        return getattr(builder, _LOGIC[op])(*operands)
    if op in _COMPARISONS:
        return builder.fcmp_ordered(_COMPARISONS[op], *operands)
    if op == "neg":
        return builder.fneg(operands[0], flags=FUSE)
    if op == "binade":
        words = ir.VectorType(WORD, operands[0].type.count)
        masked = builder.and_(builder.bitcast(operands[0], words), words([EXPONENT_BITS] * words.count))
        return builder.bitcast(masked, operands[0].type)
    if op == "join":
        return pack(builder, [unpack(builder, single)[0] for single in operands])
    if op in _BUILT_INTO_LLVM:
        return call_math(builder, "fabs" if op == "abs" else op, operands[0])
    signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, op)
    lanes = zip(*(unpack(builder, operand) for operand in operands), strict=True)
    return pack(builder, [builder.call(function, lane, attrs=("readnone",)) for lane in lanes])


def merge_lanes(
    builder: ir.IRBuilder, vectors: Values, combine: Callable[[ir.Value, ir.Value], ir.Value]
) -> ir.Value:
    """Reduces every lane of every vector to one scalar, whole vectors first. Zero must change nothing."""
    by_width: dict[int, ir.Value] = {}
    for vector in vectors:
        if (width := vector.type.count) > 4:  # filled up with zeros, so that it can be halved
            width, places = LANES, [min(lane, vector.type.count) for lane in range(LANES)]
            vector = builder.shuffle_vector(vector, vector.type(None), ir.VectorType(INDEX, LANES)(places))
        by_width[width] = combine(by_width[width], vector) if width in by_width else vector
    scalars = []
    for vector in by_width.values():
        while (half := vector.type.count // 2) > 1 and vector.type.count % 2 == 0:
            halves = (ir.VectorType(INDEX, half)(list(range(first, first + half))) for first in (0, half))
            vector = combine(*(builder.shuffle_vector(vector, vector, each) for each in halves))
        scalars += unpack(builder, vector)
    while len(scalars) > 1:
        half = len(scalars) // 2
        scalars = [*map(combine, scalars[:half], scalars[half : 2 * half]), *scalars[2 * half :]]
    return scalars[0]


def any_lane(builder: ir.IRBuilder, flags: Values) -> ir.Value:
    """Narrow vectors are filled up with zeros, so that one test serves all."""
    lanes = max((vector.type.count for vector in flags), default=1)
    lanes = 1 << (lanes - 1).bit_length()
    merged = ir.VectorType(ir.IntType(1), lanes)(None)
    for vector in flags:
        places = ir.VectorType(INDEX, lanes)([min(lane, vector.type.count) for lane in range(lanes)])
        merged = builder.or_(merged, builder.shuffle_vector(vector, vector.type(None), places))
    return builder.icmp_unsigned("!=", builder.bitcast(merged, ir.IntType(lanes)), ir.IntType(lanes)(0))
