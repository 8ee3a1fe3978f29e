"""Gauss-Jordan elimination for kernels, on points that are laid out in whole, aligned vectors."""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.lowering import DOUBLE, FUSE, WORD, Intrinsic, Values, pack
from fmc_core.compiler.native import NativeSystem, dimension
from fmc_core.compiler.points import data_of
from fmc_core.compiler.program import LANES

MUCH_BETTER = 4  # swapping only for such a pivot is as stable, and the branch is predictable


@intrinsic
def _sweep(
    _: Context, rows: types.Array, shares: types.Array, shape: types.UniTuple, pivot: types.UniTuple
) -> Intrinsic:
    """Clears the pivot's column, and adds to each row its share of the pivot's row, with a 1 there."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        vector, words = ir.VectorType(DOUBLE, LANES), ir.VectorType(WORD, LANES)
        data = builder.bitcast(data_of(context, builder, rows, args[0]), vector.as_pointer())
        (count, parts), (row, axis) = (cgutils.unpack_tuple(builder, each) for each in args[2:])

        def place(row: ir.Value, part: ir.Value) -> ir.Value:
            return builder.gep(data, [builder.add(builder.mul(row, parts), part)])

        with cgutils.for_range(builder, parts) as part:
            lane = builder.sub(axis, builder.mul(part.index, WORD(LANES)))
            is_axis = builder.icmp_signed("==", words(list(range(LANES))), pack(builder, [lane] * LANES))
            source = builder.select(
                is_axis, vector([1.0] * LANES), builder.load(place(row, part.index), align=8)
            )
            builder.store(vector(None), place(row, part.index), align=8)
            with cgutils.for_range(builder, count) as other:
                share = builder.load(builder.gep(data_of(context, builder, shares, args[1]), [other.index]))
                own = builder.select(
                    is_axis, vector(None), builder.load(place(other.index, part.index), align=8)
                )
                added = builder.fmul(pack(builder, [share] * LANES), source, flags=FUSE)
                builder.store(builder.fadd(own, added, flags=FUSE), place(other.index, part.index), align=8)
        return context.get_dummy_value()

    pair = types.UniTuple(types.intp, 2)
    return types.none(rows, shares, pair, pair), emit


class Elimination(NamedTuple):
    rows: np.ndarray  # one point for each of the axes
    axes: np.ndarray
    scales: np.ndarray  # by which the rows are compared, and a row of scratch space
    shares: np.ndarray
    swaps: np.ndarray

    @inlined
    def invert(self, system: NativeSystem, count: int) -> float:
        """With M the rows' square part on the axes, puts M⁻¹ there and M⁻¹ times the rest in the rest.

        Returns |det M|.
        """
        rows, shares, scales = self.rows, self.shares, self.scales[1]
        shape, determinant = (count, (dimension(system) + LANES - 1) // LANES), 1.0
        for j in range(count):
            scales[j] = self.scales[0, j]
        for j in range(count):
            axis, rivals = self.axes[j], 0
            enough = MUCH_BETTER * scales[j] * abs(rows[j, axis])
            for k in range(j + 1, count):
                rivals += scales[np.uint64(k)] * abs(rows[np.uint64(k), axis]) > enough
            self.swaps[j] = self.swap_in_the_best(j, count) if rivals else j
            determinant *= rows[j, axis]
            inverse = 1 / rows[j, axis]
            for k in range(count):
                shares[k] = -inverse * rows[k, axis]
            shares[j] = inverse
            _sweep(rows, shares, shape, (j, np.int64(axis)))
        for j in range(count - 1, -1, -1):
            one, other = self.axes[j], self.axes[self.swaps[j]]
            for k in range(count if one != other else 0):
                rows[k, one], rows[k, other] = rows[k, other], rows[k, one]
        return abs(determinant)

    @inlined
    def swap_in_the_best(self, j: int, count: int) -> int:
        rows, scales, axis, best = self.rows, self.scales[1], self.axes[j], j
        for k in range(j + 1, count):
            if scales[k] * abs(rows[k, axis]) > scales[best] * abs(rows[best, axis]):
                best = k
        scales[best] = scales[j]
        for i in range(rows.shape[1]):
            rows[j, i], rows[best, i] = rows[best, i], rows[j, i]
        return best


def make_elimination(size: int, axes: list[int], scales: np.ndarray) -> Elimination:
    count, width = len(axes), size + -size % LANES
    room = np.zeros(count * width + LANES)
    rows = room[-room.ctypes.data // 8 % LANES :][: count * width].reshape(count, width)  # on cache lines
    scratch = np.zeros(count), np.zeros(count, np.int64)
    return Elimination(rows, np.array(axes, np.uint64), np.array([scales] * 2), *scratch)
