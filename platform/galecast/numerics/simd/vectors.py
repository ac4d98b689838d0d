"""Vectors of `LANES` float32 values for compiled code, with `+`, `-` and `*` between them.

Numba's vectoriser gives no control over registers. These are LLVM's portable vectors, which take as
many registers as the processor needs for them. Nothing checks the bounds of a load or a store.

Numba's disk cache of a calling module does not notice a change in this folder: clear it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from galecast.numerics.arrays import FloatArray
from galecast.numerics.jit import jit

LANES = 16

_WORD = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_MATRIX = types.Array(types.float32, 2, "C")


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")
_register: Any = register_model
_register(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


@jit
def aligned_zeros(height: int, width: int) -> FloatArray:
    """A float32 matrix at least so wide, whose rows are whole vectors on whole cache lines."""
    width = -(-width // LANES) * LANES
    memory = np.zeros(height * width + LANES, np.float32)
    skip = -np.int64(memory.ctypes.data // 4) % LANES
    return memory[skip : skip + height * width].reshape(height, width)


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a function that emits LLVM code callable from compiled code, and only from there."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            first, *rest = arguments
            if signature.args[0] == _MATRIX:
                array = context.make_array(_MATRIX)(context, builder, first)
                row, column, *rest = rest
                start = builder.mul(row, builder.extract_value(array.shape, 1))
                address = builder.gep(array.data, [builder.add(start, column)])
                first = builder.bitcast(address, _FLOATS.as_pointer())
            return emit(builder, first, *rest)

        # Numba counts the parameters of the function that gives the types.
        found = signature, generate
        by_count = (lambda _, a: found, lambda _, a, b: found, lambda _, a, b, c: found)
        return intrinsic((*by_count, lambda _, a, b, c, d: found)[len(signature.args) - 1])

    return define


@_instruction(_VECTOR(_MATRIX, types.intp, types.intp))
def load(builder: Any, address: Any) -> Any:
    """`load(matrix, row, column)`: the values from there on."""
    return builder.load(address, align=4)


@_instruction(types.void(_MATRIX, types.intp, types.intp, _VECTOR))
def store(builder: Any, address: Any, vector: Any) -> None:
    """`store(matrix, row, column, vector)`."""
    builder.store(vector, address, align=4)


@_instruction(_VECTOR(types.float32))
def repeated(builder: Any, value: Any) -> Any:
    """`repeated(value)`: a number in every lane."""
    single = builder.insert_element(_FLOATS(None), value, _WORD(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_WORD, LANES)(None))


@_instruction(_VECTOR(_VECTOR, types.float32))
def with_first(builder: Any, vector: Any, value: Any) -> Any:
    """`with_first(vector, value)`: the vector with another number in its first lane."""
    return builder.insert_element(vector, value, _WORD(0))


@_instruction(types.float32(_VECTOR))
def total(builder: Any, vector: Any) -> Any:
    """`total(vector)`: the sum of the lanes."""
    kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _FLOATS])
    name = f"llvm.vector.reduce.fadd.v{LANES}f32"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [ir.FloatType()(-0.0), vector], fastmath=["reassoc"])


def _arithmetic(operation: Callable[..., Any], name: str) -> None:
    @_instruction(_VECTOR(_VECTOR, _VECTOR))
    def instruction(builder: Any, one: Any, other: Any) -> Any:
        return getattr(builder, name)(one, other, flags=["contract"])

    def choose(one, other):  # type: ignore[no-untyped-def]
        return (lambda one, other: instruction(one, other)) if one == other == _VECTOR else None

    overload(operation)(choose)


for _name in ("add", "sub", "mul"):
    _arithmetic(getattr(operator, _name), f"f{_name}")
    _arithmetic(getattr(operator, f"i{_name}"), f"f{_name}")
