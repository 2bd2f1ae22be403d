"""Fourier transforms along the last axis.

scipy transforms two frames at once. With whole packs, the kernel here is two to three times as
fast on powers of two, and level with it on others. scipy takes the large prime factors.
"""

from functools import lru_cache
from typing import Literal

import numpy as np

from blocks.kernels.arrays import Array, Samples, frames_first, frames_last
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    join,
    minus,
    multiply_add,
    pairs,
    plus,
    put,
    scaled,
    split,
    times,
    unpacked,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import DOUBLE_LANES, fill_double, subtract

Norm = Literal["ortho", "backward"]


def dft(signal: Array, norm: Norm = "ortho", length: int | None = None) -> Samples:
    """The DFT, unitary by default, of a signal that zeros extend to `length`."""
    return _transform(signal, length or signal.shape[-1], norm, inverse=False)


def idft(tones: Array, norm: Norm = "ortho") -> Samples:
    """The inverse of `dft`."""
    return _transform(tones, tones.shape[-1], norm, inverse=True)


def centred_dft(signal: Array, tones: int, norm: Norm = "ortho", length: int = 0) -> Samples:
    """The tones from -(tones // 2) upwards, of a signal that zeros extend to `length`."""
    return _transform(signal, length or signal.shape[-1], norm, False, kept=tones)


def centred_idft(tones: Array, length: int) -> Samples:
    """The signal of this length that has only these tones."""
    return _transform(tones, length, "ortho", True, below=tones.shape[-1] // 2)


def wrapped(taps: Array, length: int) -> Array:
    """Taps beyond the block wrap round."""
    if taps.shape[-1] <= length:
        return taps
    padded = np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, -taps.shape[-1] % length)])
    return padded.reshape(*taps.shape[:-1], -1, length).sum(axis=-2)


def frequency_response(taps: Array, tones: int) -> Samples:
    """sum_n taps[n] exp(-2 pi j k n / tones)."""
    return dft(wrapped(taps, tones), "backward", tones)


def _transform(
    signal: Array, length: int, norm: Norm, inverse: bool, below: int = 0, kept: int = 0
) -> Samples:
    """The input starts `below` index 0. Of the output, `kept` values around 0 are returned."""
    plan = _plan(length, inverse)
    if plan is None or not 0 < signal.shape[-1] <= length:
        return _by_scipy(frames_last(signal), length, norm, inverse, below, kept)
    stored = in_packs(signal)
    *outer, given, frames = stored.shape
    out = np.empty((*outer, kept or length, frames), np.complex128)
    scale = length**-0.5 if norm == "ortho" else 1 / length if inverse else 1.0
    rows = stored.reshape(-1, given, frames), out.reshape(-1, kept or length, frames)
    _stockham(*rows, *plan, scale, below, kept // 2)
    return unpacked(out, len(signal))


def _by_scipy(
    stored: Array, length: int, norm: Norm, inverse: bool, below: int, kept: int
) -> Samples:
    import scipy.fft

    if below:
        zeros = [(0, 0)] * (stored.ndim - 2) + [(0, length - stored.shape[-2]), (0, 0)]
        stored = np.roll(np.pad(stored, zeros), -below, axis=-2)
    out = (scipy.fft.ifft if inverse else scipy.fft.fft)(stored, length, axis=-2, norm=norm)
    return frames_first(out.take(np.arange(kept) - kept // 2, axis=-2) if kept else out)


@lru_cache(maxsize=32)
def _plan(length: int, inverse: bool) -> tuple[Array, Array] | None:
    """The radices and the roots of unity, if the length has only small factors."""
    radices, rest = [], length
    for radix in (4, 2, 3, 5):
        while rest > 1 and rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        return None
    return np.array(radices, np.intp), np.exp(
        (2j if inverse else -2j) * np.pi * np.arange(length) / length
    )


@kernel
def _stockham(
    signal: Array, out: Array, radices: Array, roots: Array, scale: float, below: int, lower: int
) -> None:
    """Each pass reads one half of `work` and writes the other. The last one also scales."""
    length, work, given, kept = len(roots), pairs(2 * len(roots)), signal.shape[1], out.shape[1]
    for row in range(len(signal)):
        for first in range(0, signal.shape[2], DOUBLE_LANES):
            old, new, stride = 0, length, 1
            split(signal, row * given, below, first, work, length - below)
            split(signal, row * given + below, given - below, first, work, 0)
            for n in range(given - below, length - below):
                put(work, n, constant(0j))
            for radix in radices:
                gain = scale if stride * radix == length else 1.0
                if radix == 4:
                    _radix_4(work, old, new, stride, roots, gain)
                else:
                    _small_radix(work, old, new, stride, roots, gain, radix)
                old, new, stride = new, old, stride * radix
            join(work, old + length - lower, out, row * kept, lower, first)
            join(work, old, out, row * kept + lower, kept - lower, first)


@helper
def _radix_4(work: Array, old: int, new: int, stride: int, roots: Array, gain: float) -> None:
    gap = len(roots) // 4
    # A quarter turn is -j forwards and +j backwards, which is the same as swapping two inputs.
    second, fourth = (gap, 3 * gap) if roots[gap].imag < 0 else (3 * gap, gap)
    scale = fill_double(gain)
    for start in range(0, gap, stride):
        w1, w2 = constant(gain * roots[start]), constant(gain * roots[2 * start])
        w3 = constant(gain * roots[3 * start])
        for q in range(stride):
            at, to = old + start + q, new + 4 * start + q
            a, b = get(work, at), get(work, at + second)
            c, d = get(work, at + 2 * gap), get(work, at + fourth)
            even, odd, across = plus(a, c), plus(b, d), minus(a, c)
            turned = subtract(b[1], d[1]), subtract(d[0], b[0])  # -j (b - d)
            put(work, to, scaled(plus(even, odd), scale))
            if start == 0:  # the twiddles are 1, as in all of the last pass
                put(work, to + stride, scaled(plus(across, turned), scale))
                put(work, to + 2 * stride, scaled(minus(even, odd), scale))
                put(work, to + 3 * stride, scaled(minus(across, turned), scale))
                continue
            put(work, to + stride, times(plus(across, turned), w1))
            put(work, to + 2 * stride, times(minus(even, odd), w2))
            put(work, to + 3 * stride, times(minus(across, turned), w3))


@helper
def _small_radix(
    work: Array, old: int, new: int, stride: int, roots: Array, gain: float, radix: int
) -> None:
    """For radix 2, 3 or 5. The sum stays in registers; the weights beyond the radix go unused."""
    length, gap = len(roots), len(roots) // radix
    for k in range(radix):
        u1, u2 = constant(roots[k * gap]), constant(roots[2 * k * gap % length])
        u3, u4 = constant(roots[3 * k * gap % length]), constant(roots[4 * k * gap % length])
        for start in range(0, gap, stride):
            twiddle = constant(gain * roots[k * start])
            for q in range(stride):
                at = old + start + q
                total = multiply_add(get(work, at), get(work, at + gap), u1)
                if radix > 2:
                    total = multiply_add(total, get(work, at + 2 * gap), u2)
                if radix > 3:
                    total = multiply_add(total, get(work, at + 3 * gap), u3)
                    total = multiply_add(total, get(work, at + 4 * gap), u4)
                put(work, new + radix * start + k * stride + q, times(total, twiddle))
