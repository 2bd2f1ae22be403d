"""Packs of eight float32 for the polar decoder, whose lanes are words or the paths of a list."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from blocks.kernels.simd import REGISTER, Pack, called, loaded, rows_of

EIGHT = 8
_PACK = Pack(types.float32, EIGHT)


def _absolute(_: Any, pack: Any) -> Any:
    return pack(pack), lambda context, builder, signature, values: called(builder, "fabs", *values)


def _with_sign(_: Any, size: Any, sign: Any) -> Any:
    return size(size, size), lambda _, builder, __, values: called(builder, "copysign", *values)


def _shuffled(_: Any, pack: Any, order: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        places = loaded(context, builder, order, values[1], word(0), ir.VectorType(word, EIGHT))
        if REGISTER >= 4 * EIGHT:  # LLVM would not find AVX2's instruction by itself
            kind = ir.FunctionType(_PACK.vector, [_PACK.vector, places.type])
            permute = get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")
            return builder.call(permute, [values[0], places])
        out = _PACK.vector(None)
        for lane in map(word, range(EIGHT)):
            value = builder.extract_element(values[0], builder.extract_element(places, lane))
            out = builder.insert_element(out, value, lane)
        return out

    return pack(pack, order), emit


get, put = rows_of(lambda _: _PACK)  # get(array, row), put(array, row, pack)
absolute = intrinsic(_absolute)
with_sign = intrinsic(_with_sign)
shuffled = intrinsic(_shuffled)  # shuffled(pack, order): lane i gets that of the uint32 order[i]
