"""A pack of 16 float32 as a numba value, for the trellis kernels.

A trellis step is too short a loop for the auto-vectoriser, and it cannot turn a comparison into a
bit mask. These operations emit portable LLVM vector code, which becomes AVX-512, AVX2 or NEON.
Nothing here checks bounds. numba's cache does not watch this file: after a change, delete
`__pycache__`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from blocks._arrays import Array

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Pack(types.Type):  # type: ignore[misc]
    """numba's type of a pack."""


register_model(_Pack)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_PACK = _Pack("Pack")


def packs(count: int) -> Array:
    """Room for `count` packs, as (count, LANES), each on its own cache line."""
    raw = np.empty((count + 1) * LANES, np.float32)
    start = -raw.ctypes.data % (4 * LANES) // 4
    return raw[start : start + count * LANES].reshape(count, LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _PACK(array, types.intp), emit


def _store(_: Any, array: Any, row: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.intp, _PACK), emit


def _fill(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack = _VECTOR(None)
        for lane in range(LANES):
            pack = builder.insert_element(pack, values[0], ir.IntType(32)(lane))
        return pack

    return _PACK(types.float32), emit


def _binary(name: str, result: Any, operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        return result(_PACK, _PACK), lambda _, builder, __, values: operation(builder, *values)

    typed.__name__ = name
    return intrinsic(typed)


load = intrinsic(_load)  # load(array, row): one row of a contiguous (rows, LANES) array
store = intrinsic(_store)  # store(array, row, pack)
fill = intrinsic(_fill)  # fill(value): the same value in every lane
add = _binary("add", _PACK, lambda ir_, a, b: ir_.fadd(a, b))
subtract = _binary("subtract", _PACK, lambda ir_, a, b: ir_.fsub(a, b))
minimum = _binary("minimum", _PACK, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", b, a), b, a))
# less(a, b): bit i of the result says whether a < b in lane i
less = _binary(
    "less",
    types.uint16,
    lambda ir_, a, b: ir_.bitcast(ir_.fcmp_ordered("<", a, b), ir.IntType(LANES)),
)
