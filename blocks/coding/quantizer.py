"""LLRs as packs of int16, for the decoders that work on integers."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, real_type
from blocks.kernels.jit import allocating_helper, helper
from blocks.kernels.simd import (
    RUN,
    SHORT_LANES,
    fill_short,
    load,
    prefetch,
    read_rounded,
    store,
    where_less,
    zip_high,
    zip_low,
)

# A processor does not foresee reads that lie a whole row apart, so they are announced this early.
ROWS_AHEAD = 32
_LANES = np.arange(SHORT_LANES, dtype=np.int16)


class Llrs(NamedTuple):
    """(codewords, length) floats in either memory order, to be scaled by `unit` and clipped."""

    values: Array
    codewords: int
    frames_last: bool
    unit: float
    most: float

    @classmethod
    def of(cls, llrs: Array, unit: float, most: float) -> "Llrs":
        """Wrap an array of LLRs without copying it."""
        last = bool(llrs.flags.f_contiguous)
        values = np.require(llrs.ravel("F" if last else "C"), real_type(llrs.dtype), "W")
        return cls(values, len(llrs), last, float(unit), float(most))


@allocating_helper
def quantize(llrs: Llrs, group: int, out: Array) -> None:
    """Fill a pack of `out` for each value of this group of codewords."""
    values, codewords, frames_last, unit, most = llrs
    length = len(values) // codewords
    first = group * SHORT_LANES
    lanes = min(SHORT_LANES, codewords - first)
    done = 0
    invalid = False
    clean = fill_short(np.int16(most))  # a word of zeros, for the spare lanes
    if frames_last:
        done = max((len(values) - first - SHORT_LANES) // codewords + 1, 0)
        for n in range(length):
            for lane in (0, SHORT_LANES // 2):
                prefetch(values, (n + ROWS_AHEAD) * codewords + first + lane)
            pack, nan = (
                read_rounded(values, n * codewords + first, RUN, unit, most)
                if n < done
                else (clean, False)
            )
            store(out, n, where_less(load(_LANES, 0), fill_short(lanes), pack, clean))
            invalid |= nan
    elif lanes < SHORT_LANES:
        for n in range(length):
            store(out, n, clean)
    else:
        done = length - length % RUN
        square = np.empty((2 * RUN, SHORT_LANES), np.int16)
        for n in range(0, done, RUN):
            for lane in range(RUN):
                start = (first + lane) * length + n
                pack, nan = read_rounded(values, start, RUN * length, unit, most)
                store(square, lane, pack)
                invalid |= nan
            _transpose(square, out, n)
    for n in range(done, length):
        for lane in range(lanes):
            value = values[
                n * codewords + first + lane if frames_last else (first + lane) * length + n
            ]
            invalid |= value != value
            out[n, lane] = np.int32(np.rint(min(max(value * unit, -most), most)))
    if invalid:
        raise ValueError("the decoder's input holds NaN")


@helper
def _transpose(square: Array, out: Array, row: int) -> None:
    """Transpose each run's square by three rounds of zipping, in the second half of its array."""
    old = 0
    new = RUN
    for _ in range(3):
        for n in range(RUN // 2):
            upper = load(square, old + n)
            lower = load(square, old + n + RUN // 2)
            store(square, new + 2 * n, zip_low(upper, lower))
            store(square, new + 2 * n + 1, zip_high(upper, lower))
        old, new = new, old
    for n in range(RUN):
        store(out, row + n, load(square, old + n))
