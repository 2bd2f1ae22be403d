"""Fourier transforms along the last axis.

scipy transforms two frames at once. With whole packs, the kernel here is two to three times as
fast. scipy takes the large prime factors.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import as_strided

from blocks.kernels.arrays import Array, Samples, aligned, frames_first, frames_last, precision
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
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
from blocks.kernels.simd import add, filled, lanes_of, prefetch, subtract, write_complex

Norm = Literal["ortho", "backward"]
Plan = tuple[Array, Array, Array]  # the steps, the roots of unity, and the place of each output
Span = tuple[int, int, int, int]
_LARGEST_RADIX = 31
_STRETCH = 64  # values of each lane that are copied in turn, within the L1 cache
_TILE = 256  # values that pass through all their steps together, within the L1 cache


def dft(signal: Array, norm: Norm = "ortho", length: int | None = None) -> Samples:
    """Return the DFT, unitary by default, of a signal that zeros extend to `length`."""
    return _transform(signal, length or signal.shape[-1], norm, inverse=False)


def idft(subcarriers: Array, norm: Norm = "ortho") -> Samples:
    """Return the inverse of `dft`."""
    return _transform(subcarriers, subcarriers.shape[-1], norm, inverse=True)


def centred_dft(signal: Array, subcarriers: int, norm: Norm = "ortho", length: int = 0) -> Samples:
    """Return the subcarriers from -(subcarriers // 2) upwards, of a signal that zeros extend to
    `length`.
    """
    return _transform(signal, length or signal.shape[-1], norm, False, kept=subcarriers)


def centred_idft(subcarriers: Array, length: int) -> Samples:
    """Return the signal of this length that has only these subcarriers."""
    return _transform(subcarriers, length, "ortho", True, below=subcarriers.shape[-1] // 2)


def wrapped(taps: Array, length: int) -> Array:
    """Return the taps with those beyond `length` added cyclically onto the first."""
    if taps.shape[-1] <= length:
        return taps
    padded = np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, -taps.shape[-1] % length)])
    return padded.reshape(*taps.shape[:-1], -1, length).sum(axis=-2)


def frequency_response(taps: Array, subcarriers: int) -> Samples:
    """Return the sum over n of taps[n] exp(-2 pi j k n / subcarriers), for each k."""
    return dft(wrapped(taps, subcarriers), "backward", subcarriers)


def _transform(
    signal: Array, length: int, norm: Norm, inverse: bool, below: int = 0, kept: int = 0
) -> Samples:
    """Transform an input that starts `below` index 0, and return `kept` outputs around 0."""
    plan = plan_of(length, inverse, kind := precision(signal))
    if plan is None or not 0 < signal.shape[-1] <= length:
        return _by_scipy(frames_last(signal, kind), length, norm, inverse, below, kept)
    frames, *outer, given = signal.shape
    scale = length**-0.5 if norm == "ortho" else 1 / length if inverse else 1.0
    if 4 * frames <= 3 * padded(frames, kind) and math.prod(outer) > 1:
        out = aligned((*outer, kept or length, frames), kind)
        lines = frames_last(signal, kind).reshape(-1, given, frames)
        _fft_of_lines(lines, out.reshape(len(lines), -1, frames), *plan, scale, below, kept // 2)
        return frames_first(out)
    rows, pitch = rows_of(signal, kind)
    out = aligned((*outer, kept or length, rows.shape[1]), kind)
    lines = out.reshape(-1, *out.shape[-2:])
    _fft(rows, pitch, given, lines, *plan, scale, below, kept // 2)
    return unpacked(out, len(signal))


def rows_of(signal: Array, kind: type) -> tuple[Array, int]:
    """Return a row of whole packs for each sample, and the rows from one transform to the next.

    Blocks whose prefix was dropped are read where they lie, with the prefixes between them.
    """
    frames = len(signal)
    given = signal.shape[-1]
    size = signal.itemsize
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
def plan_of(length: int, inverse: bool, kind: type) -> Plan | None:
    """Return the passes of an FFT, or None unless its length has only small prime factors."""
    passes = []
    size = length
    places = np.zeros(1, np.intp)
    for radix in (4, 2, *range(3, _LARGEST_RADIX + 1, 2)):
        while size > 1 and size % radix == 0:
            passes.append((radix, size, size // radix, length // size))
            size //= radix
            places = np.add.outer(size * np.arange(radix), places).ravel()
    if size != 1:
        return None
    tile = next((size for _, size, *_ in passes if size <= _TILE), 1)
    steps = [
        (radix, start, start + max(size, tile), gap, stride)
        for start in range(0, length, tile)
        for radix, size, gap, stride in passes
        if start % size == 0
    ]
    roots = np.exp((2j if inverse else -2j) * np.pi * np.arange(length) / length)
    return np.array(steps, np.intp).reshape(-1, 5), roots.astype(kind), places


@kernel
def _fft(
    rows: Array,
    pitch: int,
    given: int,
    out: Array,
    steps: Array,
    roots: Array,
    places: Array,
    scale: float,
    below: int,
    lower: int,
) -> None:
    length = len(roots)
    work = pairs(out, room_for(roots))
    count, kept, frames = out.shape
    for row in range(count):
        for first in range(0, frames, lanes_of(work)):
            split(rows, row * pitch, below, first, work, length - below)
            split(rows, row * pitch + below, given - below, first, work, 0)
            for n in range(given - below, length - below):
                put(work, n, constant(work, 0j))
            transform(work, steps, roots, scale)
            for k in range(kept):
                place = places[np.uintp(k - lower if k >= lower else k - lower + length)]
                to = (row * kept + k) * frames + first
                prefetch(out, to + 2 * lanes_of(work))
                write_complex(out, to, get(work, place))


@kernel
def _fft_of_lines(
    lines: Array,
    out: Array,
    steps: Array,
    roots: Array,
    places: Array,
    scale: float,
    below: int,
    lower: int,
) -> None:
    """Do the same for few frames, with the transforms of several lines in the lanes of a pack."""
    length = len(roots)
    work = pairs(out, room_for(roots))
    lanes = lanes_of(work)
    count, given, frames = lines.shape
    kept = out.shape[1]
    inputs = lines.reshape(-1)
    outputs = out.reshape(-1)
    for first in range(0, count * frames, lanes):
        used = min(lanes, count * frames - first)
        work[2 * (given - below) : 2 * (length - below)] = 0
        if used < lanes:
            work[:] = 0
        for start in range(0, given, _STRETCH):
            for lane in range(used):
                line, frame = divmod(first + lane, frames)
                for n in range(start, min(start + _STRETCH, given)):
                    value = inputs[np.uintp((line * given + n) * frames + frame)]
                    at = np.uintp(2 * (n - below if n >= below else n - below + length))
                    work[at, np.uintp(lane)] = value.real
                    work[at + np.uintp(1), np.uintp(lane)] = value.imag
        transform(work, steps, roots, scale)
        for start in range(0, kept, _STRETCH):
            for lane in range(used):
                line, frame = divmod(first + lane, frames)
                for k in range(start, min(start + _STRETCH, kept)):
                    at = np.uintp(
                        2 * places[np.uintp(k - lower if k >= lower else k - lower + length)]
                    )
                    outputs[np.uintp((line * kept + k) * frames + frame)] = complex(
                        work[at, np.uintp(lane)], work[at + np.uintp(1), np.uintp(lane)]
                    )


@helper
def room_for(roots: Array) -> int:
    """Return how many values `transform` works in."""
    return len(roots) + _LARGEST_RADIX


@helper
def transform(work: Array, steps: Array, roots: Array, scale: float) -> None:
    """Transform the first values of `work` by decimation in frequency.

    The plan has the output order.

    A step splits each stretch of radix x gap values, from `start` to `end`, into `radix` shorter
    ones. It takes one root in `stride`.
    """
    for step in range(len(steps)):
        radix = steps[step, 0]
        gap = steps[step, 3]
        span = (steps[step, 1], steps[step, 2], gap, steps[step, 4])
        gain = scale if gap == 1 else 1.0
        if radix == 4:
            _radix_4(work, span, roots, gain)
        elif radix == 2:
            _radix_2(work, span, roots, gain)
        elif radix == 3:  # as a constant, so that the loops unroll
            _odd_radix(work, span, roots, gain, 3)
        elif radix == 5:
            _odd_radix(work, span, roots, gain, 5)
        else:
            _odd_radix(work, span, roots, gain, radix)


@helper
def _radix_4(work: Array, span: Span, roots: Array, gain: float) -> None:
    start, end, gap, stride = span
    scale = filled(work, gain)
    # A quarter turn is -j forwards and +j backwards, which is the same as swapping two inputs.
    second, fourth = (gap, 3 * gap) if roots[gap * stride].imag < 0 else (3 * gap, gap)
    for p in range(gap):
        turn = np.uintp(p * stride)
        at = start + p
        w1 = constant(work, roots[turn])
        w2 = constant(work, roots[turn + turn])
        w3 = constant(work, roots[turn + turn + turn])
        while at < end:
            a = get(work, at)
            b = get(work, at + second)
            c = get(work, at + 2 * gap)
            d = get(work, at + fourth)
            even = plus(a, c)
            odd = plus(b, d)
            across = minus(a, c)
            turned = subtract(b[1], d[1]), subtract(d[0], b[0])  # -j (b - d)
            if p == 0:  # the twiddles are 1, as in all of the last pass
                put(work, at, scaled(plus(even, odd), scale))
                put(work, at + gap, scaled(plus(across, turned), scale))
                put(work, at + 2 * gap, scaled(minus(even, odd), scale))
                put(work, at + 3 * gap, scaled(minus(across, turned), scale))
            else:
                put(work, at, plus(even, odd))
                put(work, at + gap, times(plus(across, turned), w1))
                put(work, at + 2 * gap, times(minus(even, odd), w2))
                put(work, at + 3 * gap, times(minus(across, turned), w3))
            at += 4 * gap


@helper
def _radix_2(work: Array, span: Span, roots: Array, gain: float) -> None:
    start, end, gap, stride = span
    scale = filled(work, gain)
    for p in range(gap):
        twiddle = scaled(constant(work, roots[np.uintp(p * stride)]), scale)
        at = start + p
        while at < end:
            a = get(work, at)
            b = get(work, at + gap)
            put(work, at, scaled(plus(a, b), scale))
            put(work, at + gap, times(minus(a, b), twiddle))
            at += 2 * gap


@helper
def _odd_radix(work: Array, span: Span, roots: Array, gain: float, radix: int) -> None:
    """Run one pass of an odd radix.

    Inputs j and radix - j meet the same cosine and opposite sines, and so do the outputs.
    """
    start, end, gap, stride = span
    scale = filled(work, gain)
    spare = len(roots)
    half = radix // 2
    for p in range(gap):
        at = start + p
        while at < end:
            total = first = scaled(get(work, at), scale)
            for j in range(1, half + 1):
                a = get(work, at + j * gap)
                b = get(work, at + (radix - j) * gap)
                both = scaled(plus(a, b), scale)
                put(work, spare + j, both)
                put(work, spare + half + j, scaled(minus(a, b), scale))
                total = plus(total, both)
            put(work, at, total)
            for k in range(1, half + 1):
                even = first
                odd = constant(work, 0j)
                turn = 0
                for j in range(1, half + 1):
                    turn += k - radix * (turn + k >= radix)
                    cosine, sine = constant(work, roots[np.uintp(turn * gap * stride)])
                    even = plus(even, scaled(get(work, spare + j), cosine))
                    odd = plus(odd, scaled(get(work, spare + half + j), sine))
                up = subtract(even[0], odd[1]), add(even[1], odd[0])
                down = add(even[0], odd[1]), subtract(even[1], odd[0])
                twiddle = constant(work, roots[np.uintp(k * p * stride)])
                put(work, at + k * gap, times(up, twiddle))
                twiddle = constant(work, roots[np.uintp((radix - k) * p * stride)])
                put(work, at + (radix - k) * gap, times(down, twiddle))
            at += radix * gap
