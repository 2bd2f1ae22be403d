"""A pack, 64 bytes of numbers with one frame in each lane, as a numba value.

The auto-vectoriser neither keeps sums in registers across an outer loop nor turns a comparison
into a bit mask, which the channel, FFT and decoder kernels need. These operations emit portable
LLVM vector code, which becomes AVX-512, AVX2 or NEON. Nothing here checks bounds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from blocks.kernels.arrays import Array

Operation = Callable[[Any, Any, Any], Any]

_BYTES = 64
SHORT_LANES = _BYTES // 2
LANES = _BYTES // 4
DOUBLE_LANES = _BYTES // 8
_COMPLEX_RUN = ir.VectorType(ir.DoubleType(), 2 * DOUBLE_LANES)


class _Pack(types.Type):  # type: ignore[misc]
    """numba's type of a pack of int16, float32 or float64."""

    def __init__(self, element: Any) -> None:
        self.bits = element.bitwidth
        super().__init__(f"Pack({element})")

    @property
    def vector(self) -> Any:
        lane = {16: ir.IntType(16), 32: ir.FloatType(), 64: ir.DoubleType()}[self.bits]
        return ir.VectorType(lane, 8 * _BYTES // self.bits)


register_model(_Pack)(lambda manager, pack: models.PrimitiveModel(manager, pack, pack.vector))


def packs(count: int, dtype: type = np.float32) -> Array:
    """Room for `count` packs, as (count, lanes), each on its own cache line."""
    raw = np.empty((count + 1) * _BYTES, np.uint8)
    start = -raw.ctypes.data % _BYTES
    return raw[start : start + count * _BYTES].reshape(count, _BYTES).view(dtype)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    vector = _Pack(kind.dtype).vector
    return _address(context, builder, kind, array, builder.mul(row, row.type(vector.count)), vector)


def _shuffle(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=4)

    return _Pack(array.dtype)(array, types.intp), emit


def _store(_: Any, array: Any, row: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.intp, _Pack(array.dtype)), emit


def _read(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = ir.VectorType(context.get_data_type(array.dtype), LANES)
        loaded = builder.load(_address(context, builder, array, values[0], values[1], run), align=4)
        return builder.fptrunc(loaded, signature.return_type.vector)

    return _Pack(types.float32)(array, types.intp), emit


def _zip(first: int) -> Operation:
    order = [first + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
    return lambda code, a, b: _shuffle(code, a, b, order)


def _read_complex(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = builder.load(
            _address(context, builder, array, values[0], values[1], _COMPLEX_RUN), align=8
        )
        parts = [_shuffle(builder, run, run, range(first, LANES, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_Pack(types.float64), 2)(array, types.intp), emit


def _write_complex(_: Any, array: Any, start: Any, real: Any, imag: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [lane // 2 + lane % 2 * DOUBLE_LANES for lane in range(LANES)]
        address = _address(context, builder, array, values[0], values[1], _COMPLEX_RUN)
        builder.store(_shuffle(builder, values[2], values[3], order), address, align=8)

    return types.none(array, types.intp, real, imag), emit


def _fill(element: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = signature.return_type.vector(None)
        first = builder.insert_element(empty, values[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * empty.type.count)

    return intrinsic(lambda _, value: (_Pack(element)(element), emit))


def _binary(name: str, operation: Operation, on_shorts: Operation | None = None) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return (on_shorts if on_shorts and left.bits == 16 else operation)(builder, *values)

        return left(left, left), emit

    typed.__name__ = name
    return intrinsic(typed)


def _is_less(builder: Any, a: Any, b: Any) -> Any:
    whole = isinstance(a.type.element, ir.IntType)
    return builder.icmp_signed("<", a, b) if whole else builder.fcmp_ordered("<", a, b)


def _less(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_is_less(builder, *values), ir.IntType(left.vector.count))

    return getattr(types, f"uint{left.vector.count}")(left, left), emit


def _where_less(_: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_is_less(builder, *values[:2]), *values[2:])

    return yes(left, left, yes, yes), emit


def _excess(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_unsigned(">", a, b), builder.sub(a, b), a.type(None))


load = intrinsic(_load)  # load(array, row): one row of an array from `packs`
store = intrinsic(_store)  # store(array, row, pack)
read = intrinsic(_read)  # read(vector, start): 16 values of a float vector, as float32
# read_complex(array, start): 8 values of a contiguous complex array, as (real, imaginary) packs
read_complex = intrinsic(_read_complex)
write_complex = intrinsic(_write_complex)  # write_complex(array, start, real, imaginary)
# The same value in every lane
fill_short, fill, fill_double = _fill(types.int16), _fill(types.float32), _fill(types.float64)
add = _binary("add", ir.IRBuilder.fadd, ir.IRBuilder.add)
subtract = _binary("subtract", ir.IRBuilder.fsub, ir.IRBuilder.sub)
multiply = _binary("multiply", ir.IRBuilder.fmul)
minimum = _binary("minimum", lambda code, a, b: code.select(_is_less(code, b, a), b, a))
maximum = _binary("maximum", lambda code, a, b: code.select(_is_less(code, a, b), b, a))
less = intrinsic(_less)  # less(a, b): bit i of the result says whether a < b in lane i
where_less = intrinsic(_where_less)  # where_less(a, b, yes, no)
# For float32: a[0], b[0], a[1], b[1], ... of the lower or the upper halves
zip_low, zip_high = _binary("zip_low", _zip(0)), _binary("zip_high", _zip(LANES // 2))
# For int16
xor, shift_right = _binary("xor", ir.IRBuilder.xor), _binary("shift_right", ir.IRBuilder.ashr)
excess = _binary("excess", _excess)  # max(a - b, 0), of numbers that are not negative
