"""LLRs as packs of int16, for the decoders that work on integers."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper
from blocks.kernels.simd import SHORT_LANES

_RUN = 256  # values of one codeword that are rounded together


class Llrs(NamedTuple):
    """(codewords, length) floats in either memory order, to be scaled by `unit` and clipped."""

    values: Array
    words: int
    frames_last: bool
    unit: float
    most: float

    @classmethod
    def of(cls, llrs: Array, unit: float, most: float) -> "Llrs":
        last = bool(llrs.flags.f_contiguous)
        values = np.require(llrs.ravel("F" if last else "C"), np.float64, "W")
        return cls(values, len(llrs), last, float(unit), float(most))


@helper
def quantize(llrs: Llrs, group: int, out: Array) -> None:
    """Fill a pack of `out` for each value of this group of codewords."""
    values, words, frames_last, unit, most = llrs
    length, first = len(values) // words, group * SHORT_LANES
    lanes, invalid, run = min(SHORT_LANES, words - first), 0, np.empty(_RUN, np.int16)
    if lanes < SHORT_LANES:
        out[:length] = np.int16(most)  # spare lanes hold a clean word of zeros
    if frames_last:
        for n in range(length):
            given = values[n * words + first :]
            for lane in range(lanes):
                invalid += given[lane] != given[lane]
                out[n, lane] = _rounded(given[lane] * unit, most)
    else:
        for start in range(0, length, _RUN):
            count, rows = min(_RUN, length - start), out[start:]
            for lane in range(lanes):
                given = values[(first + lane) * length + start :]
                for n in range(count):
                    invalid += given[n] != given[n]
                    run[n] = _rounded(given[n] * unit, most)
                for n in range(count):
                    rows[n, lane] = run[n]
    if invalid:
        raise ValueError("the decoder's input holds NaN")


@helper
def _rounded(value: float, most: float) -> np.int32:
    return np.int32(np.rint(min(max(value, -most), most)))
