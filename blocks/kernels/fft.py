"""Fourier transforms along the last axis.

scipy transforms two frames at once. With whole packs, the kernel here is two to three times as
fast. scipy takes the large prime factors.
"""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import as_strided

from blocks.kernels.arrays import Array, Samples, frames_first, frames_last, precision
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    join,
    minus,
    padded,
    pairs,
    plus,
    put,
    scaled,
    split,
    times,
    unpacked,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import add, filled, lanes_of, subtract

Norm = Literal["ortho", "backward"]
_LARGEST_RADIX = 31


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
    plan = plan_of(length, inverse, kind := precision(signal))
    if plan is None or not 0 < signal.shape[-1] <= length:
        return _by_scipy(frames_last(signal, kind), length, norm, inverse, below, kept)
    (rows, pitch), (*outer, given) = _rows(signal, kind), signal.shape[1:]
    out: Array = np.empty((*outer, kept or length, rows.shape[1]), kind)
    scale = length**-0.5 if norm == "ortho" else 1 / length if inverse else 1.0
    lines = out.reshape(-1, *out.shape[-2:])
    _stockham(rows, pitch, given, lines, *plan, scale, below, kept // 2)
    return unpacked(out, len(signal))


def _rows(signal: Array, kind: type) -> tuple[Array, int]:
    """A row of whole packs for each sample, and the rows from one transform to the next.

    Blocks whose prefix was dropped are read where they lie, with the prefixes between them.
    """
    frames, given, size = len(signal), signal.shape[-1], signal.itemsize
    if signal.ndim == 4 and signal.shape[2] == 1 and signal.dtype == kind:
        pitch, rest = divmod(signal.strides[1], frames * size)
        if (
            pitch > given
            and (rest, signal.strides[0], signal.strides[3]) == (0, size, frames * size)
            and padded(frames, kind) == frames
            and signal.flags.writeable
        ):
            shape = (signal.shape[1] - 1) * pitch + given, frames
            return as_strided(signal, shape, (frames * size, size)), pitch
    stored = in_packs(signal, kind)
    return stored.reshape(-1, stored.shape[-1]), given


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
def plan_of(length: int, inverse: bool, kind: type) -> tuple[Array, Array] | None:
    """The radices and the roots of unity, if the length has only small factors."""
    radices, rest = [], length
    for radix in (4, 2, *range(3, _LARGEST_RADIX + 1, 2)):
        while rest > 1 and rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        return None
    roots = np.exp((2j if inverse else -2j) * np.pi * np.arange(length) / length)
    return np.array(radices, np.intp), roots.astype(kind)


@kernel
def _stockham(
    rows: Array,
    pitch: int,
    given: int,
    out: Array,
    radices: Array,
    roots: Array,
    scale: float,
    below: int,
    lower: int,
) -> None:
    length, work, kept = len(roots), pairs(out, room_for(roots)), out.shape[1]
    for row in range(len(out)):
        for first in range(0, out.shape[2], lanes_of(work)):
            split(rows, row * pitch, below, first, work, length - below)
            split(rows, row * pitch + below, given - below, first, work, 0)
            for n in range(given - below, length - below):
                put(work, n, constant(work, 0j))
            old = transformed(work, radices, roots, scale)
            join(work, old + length - lower, out, row * kept, lower, first)
            join(work, old, out, row * kept + lower, kept - lower, first)


@helper
def room_for(roots: Array) -> int:
    """The values that `transformed` works in."""
    return 2 * len(roots) + _LARGEST_RADIX


@helper
def transformed(work: Array, radices: Array, roots: Array, scale: float) -> int:
    """Where in `work` the transform of its first values starts. Each pass changes halves."""
    length = len(roots)
    old, new, stride = 0, length, 1
    for radix in radices:
        gain = scale if stride * radix == length else 1.0
        if radix == 4:
            _radix_4(work, old, new, stride, roots, gain)
        elif radix == 2:
            _radix_2(work, old, new, stride, roots, gain)
        elif radix == 3:  # as a constant, so that the loops unroll
            _odd_radix(work, old, new, stride, roots, gain, 3)
        elif radix == 5:
            _odd_radix(work, old, new, stride, roots, gain, 5)
        else:
            _odd_radix(work, old, new, stride, roots, gain, radix)
        old, new, stride = new, old, stride * radix
    return old


@helper
def _radix_4(work: Array, old: int, new: int, stride: int, roots: Array, gain: float) -> None:
    gap = len(roots) // 4
    # A quarter turn is -j forwards and +j backwards, which is the same as swapping two inputs.
    second, fourth = (gap, 3 * gap) if roots[gap].imag < 0 else (3 * gap, gap)
    scale = filled(work, gain)
    for start in range(0, gap, stride):
        w1, w2 = constant(work, roots[start]), constant(work, roots[2 * start])
        w3 = constant(work, roots[3 * start])
        for q in range(stride):
            at, to = old + start + q, new + 4 * start + q
            a, b = get(work, at), get(work, at + second)
            c, d = get(work, at + 2 * gap), get(work, at + fourth)
            even, odd, across = plus(a, c), plus(b, d), minus(a, c)
            turned = subtract(b[1], d[1]), subtract(d[0], b[0])  # -j (b - d)
            if start == 0:  # the twiddles are 1, as in all of the last pass
                put(work, to, scaled(plus(even, odd), scale))
                put(work, to + stride, scaled(plus(across, turned), scale))
                put(work, to + 2 * stride, scaled(minus(even, odd), scale))
                put(work, to + 3 * stride, scaled(minus(across, turned), scale))
                continue
            put(work, to, plus(even, odd))
            put(work, to + stride, times(plus(across, turned), w1))
            put(work, to + 2 * stride, times(minus(even, odd), w2))
            put(work, to + 3 * stride, times(minus(across, turned), w3))


@helper
def _radix_2(work: Array, old: int, new: int, stride: int, roots: Array, gain: float) -> None:
    gap, scale = len(roots) // 2, filled(work, gain)
    for start in range(0, gap, stride):
        twiddle = scaled(constant(work, roots[start]), scale)
        for q in range(stride):
            a, b = get(work, old + start + q), get(work, old + start + q + gap)
            put(work, new + 2 * start + q, scaled(plus(a, b), scale))
            put(work, new + 2 * start + q + stride, times(minus(a, b), twiddle))


@helper
def _odd_radix(
    work: Array, old: int, new: int, stride: int, roots: Array, gain: float, radix: int
) -> None:
    """Inputs j and radix - j meet the same cosine and opposite sines, and so do the outputs."""
    spare, gap, half, scale = 2 * len(roots), len(roots) // radix, radix // 2, filled(work, gain)
    for start in range(0, gap, stride):
        for q in range(stride):
            at, to = old + start + q, new + radix * start + q
            total = first = scaled(get(work, at), scale)
            for j in range(1, half + 1):
                a, b = get(work, at + j * gap), get(work, at + (radix - j) * gap)
                both = scaled(plus(a, b), scale)
                put(work, spare + j, both)
                put(work, spare + half + j, scaled(minus(a, b), scale))
                total = plus(total, both)
            put(work, to, total)
            for k in range(1, half + 1):
                even, odd, turn = first, constant(work, 0j), 0
                for j in range(1, half + 1):
                    turn += k - radix * (turn + k >= radix)
                    cosine, sine = constant(work, roots[np.uintp(turn * gap)])
                    even = plus(even, scaled(get(work, spare + j), cosine))
                    odd = plus(odd, scaled(get(work, spare + half + j), sine))
                up = subtract(even[0], odd[1]), add(even[1], odd[0])
                down = add(even[0], odd[1]), subtract(even[1], odd[0])
                put(work, to + k * stride, times(up, constant(work, roots[np.uintp(k * start)])))
                twiddle = constant(work, roots[np.uintp((radix - k) * start)])
                put(work, to + (radix - k) * stride, times(down, twiddle))
