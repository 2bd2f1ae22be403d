"""Conversions between float LLRs and the int16 arrays of the quasi-cyclic decoder."""

from typing import Any

import numpy as np
from numba import types

from blocks.coding.check_rule import MOST_GIVEN, UNIT
from blocks.kernels.arrays import Array, real_type
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import REGISTER, RUN, Pack, rows_at, zip_high, zip_low

_load, _store = rows_at(Pack(types.int16, RUN))
_TILE = 64


def with_slack(rows: int, columns: int) -> Array:
    """Return an empty int16 matrix, beyond whose end a kernel may read or write two registers."""
    return np.empty(rows * columns + REGISTER, np.int16)[:-REGISTER].reshape(rows, columns)


def rounded(llrs: Array) -> Array:
    """Quantize (codewords, values) LLRs to units of 1/32, in C order and `with_slack`."""
    last = llrs.flags.f_contiguous and min(llrs.shape) >= RUN
    values = np.require(llrs.T if last else llrs, real_type(llrs.dtype), ["C", "W"])
    out = with_slack(*llrs.shape)
    if _round_across(values, out) if last else _round(values.ravel(), out.ravel()):
        raise ValueError("the decoder's input holds NaN")
    return out


def transposed(values: Array) -> Array:
    """Transpose a contiguous int16 matrix. numpy takes ten times as long."""
    out = with_slack(*values.shape[::-1])
    if min(values.shape) < RUN:
        out[:] = values.T
    else:
        _transpose(values, out, 0)
    return out


@kernel
def _round(values: Array, out: Array) -> bool:
    """Quantize the LLRs, and return whether any was NaN."""
    invalid = False
    for n in range(len(out)):
        value = values[n]
        invalid |= value != value
        value = value if value < MOST_GIVEN / UNIT else np.float32(MOST_GIVEN / UNIT)
        value = value if value > -MOST_GIVEN / UNIT else np.float32(-MOST_GIVEN / UNIT)
        out[n] = np.int32(np.rint(value * np.float32(UNIT)))
    return invalid


@kernel
def _round_across(values: Array, out: Array) -> bool:
    """Quantize and transpose them, a few rows at a time, which stay in the cache."""
    rows, columns = values.shape
    height = min(_TILE, rows)
    some = np.empty((height, columns), np.int16)
    invalid = False
    for row in range(0, rows, height):
        top = min(row, rows - height)
        invalid |= _round(values[top : top + height].reshape(-1), some.reshape(-1))
        _transpose(some, out, top)
    return invalid


@kernel
def _transpose(values: Array, out: Array, first: int) -> None:
    """Transpose into the columns of `out` from `first` on, in tiles of whole cache lines.

    The last squares overlap.
    """
    rows, columns = values.shape
    for top in range(0, rows, _TILE):
        for left in range(0, columns, _TILE):
            for j in range(left, min(left + _TILE, columns), RUN):
                for i in range(top, min(top + _TILE, rows), RUN):
                    row = min(i, rows - RUN)
                    column = min(j, columns - RUN)
                    at = row * columns + column
                    to = column * out.shape[1] + first + row
                    square = _four(values, at, columns) + _four(values, at + 4 * columns, columns)
                    square = _zipped(_zipped(_zipped(square)))
                    for n in range(RUN):
                        _store(out, to + n * out.shape[1], square[n])


@helper
def _four(values: Array, at: int, gap: int) -> Any:
    first = _load(values, at), _load(values, at + gap)
    return first + (_load(values, at + 2 * gap), _load(values, at + 3 * gap))  # noqa: RUF005


@helper
def _zipped(rows: Any) -> Any:
    a, b, c, d, e, f, g, h = rows
    first = zip_low(a, e), zip_high(a, e), zip_low(b, f), zip_high(b, f)
    return first + (zip_low(c, g), zip_high(c, g), zip_low(d, h), zip_high(d, h))  # noqa: RUF005
