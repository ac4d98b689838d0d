"""The inner loop of `rows' rows`, with its sums held in vector registers.

Unlike a call to BLAS, it works on a few rows while they are still in the cache, and uses the widest
vectors of the processor whichever BLAS kernel is installed. Numba's vectoriser gives no control
over registers, so this one loop is given to LLVM directly, as portable vector operations.

Numba's disk cache of the calling module does not notice a change here: clear it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
_LANES = 16 if "+avx512f" in _FEATURES else 8
TILE_HEIGHT = _LANES // 2
TILE_WIDTH = 2 * _LANES


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    rows, sums = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
    )
    count, top, left = arguments[2:]
    stride = builder.extract_value(rows.shape, 1)
    vector = ir.VectorType(ir.FloatType(), _LANES)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)

    def address(array: Any, row: Any, column: Any, offset: int) -> Any:
        index = builder.add(builder.mul(row, stride), builder.add(column, column.type(offset)))
        return builder.gep(array.data, [index])

    def vector_at(array: Any, row: Any, offset: int) -> Any:
        return builder.bitcast(address(array, row, left, offset), vector.as_pointer())

    offsets = range(0, TILE_WIDTH, _LANES)
    tile = {
        (i, j): cgutils.alloca_once_value(builder, vector(None))
        for i in range(TILE_HEIGHT)
        for j in offsets
    }
    with cgutils.for_range(builder, count) as loop:
        right = {j: builder.load(vector_at(rows, loop.index, j), align=4) for j in offsets}
        for i in range(TILE_HEIGHT):
            scalar = builder.load(address(rows, loop.index, top, i))
            single = builder.insert_element(vector(None), scalar, ir.IntType(32)(0))
            repeated = builder.shuffle_vector(single, single, first_lane)
            for j in offsets:
                product = builder.fmul(repeated, right[j], flags=["contract"])
                total = builder.fadd(builder.load(tile[i, j]), product, flags=["contract"])
                builder.store(total, tile[i, j])
    for (i, j), register in tile.items():
        target = vector_at(sums, builder.add(top, top.type(i)), j)
        total = builder.fadd(builder.load(target, align=4), builder.load(register))
        builder.store(total, target, align=4)


def _type(_: Any, rows: Any, sums: Any, count: Any, top: Any, left: Any) -> Any:
    matrix = types.Array(types.float32, 2, "C")
    return types.void(matrix, matrix, types.intp, types.intp, types.intp), _emit


add_tile: Any = intrinsic(_type)
"""`add_tile(rows, sums, count, top, left)`, callable from compiled code only.

Adds one tile of `rows[:count].T @ rows[:count]` to `sums`, with its corner at (`top`, `left`).
Both arrays are float32 and equally wide. Nothing checks that the tile lies inside them.
"""
