"""Complex Gaussian random numbers, by a Box-Muller transform that vectorises.

numpy's sampler would take a fifth of a frame's time, and libm's log, sin and cos do not vectorise.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, aligned, frames_first
from blocks.kernels.elementary import ATANH, as_float, log_parts, polynomial
from blocks.kernels.jit import kernel

# Taylor series, highest power first, good to 1e-14 on the ranges that they are used on.
SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_U = np.uint64
_CELL = math.pi * 2.0**-23
_RUN = 256  # numbers that a vector loop needs to be worth starting


def complex_normal(
    generator: np.random.Generator,
    shape: tuple[int, ...],
    deviations: Reals | None = None,
    kind: type = np.complex128,
) -> Samples:
    """Return (frames, ..., n) complex Gaussians, with n standard `deviations` or else unit
    variance.

    Each takes one 64-bit word: 40 bits for the magnitude and 24 for the phase. That cuts off the
    magnitudes whose total probability is 2^-41, or 5e-13. The last axis is drawn backwards and
    changes slowest, so that noise for a longer prefix only adds to that for a shorter one.
    Single precision gives the same numbers, rounded.
    """
    return joined_normals([generator], shape, deviations, kind)


def joined_normals(
    generators: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    deviations: Reals | None = None,
    kind: type = np.complex128,
) -> Samples:
    """Return the frames of each generator's `complex_normal` in turn, without a copy to
    join them.
    """
    frames = shape[0]
    length = shape[-1]
    out = aligned((math.prod(shape[1:-1]), length, len(generators) * frames), kind)
    real = out.real.dtype
    deviations = np.ones(length, real) if deviations is None else deviations.astype(real)
    states: list[Any] = [generator.bit_generator.state for generator in generators]
    if any(state["bit_generator"] != "SFC64" for state in states):
        raise ValueError("the generator must be an SFC64")
    words = np.array([state["state"]["state"] for state in states])
    if out.size:
        order = _order(len(out), frames, out.shape[2])
        parts = out.view(real).reshape(len(out), -1)
        _box_muller(words, order, deviations, _series(real.char), parts)
    for generator, state, stepped in zip(generators, states, words, strict=True):
        state["state"]["state"] = stepped
        generator.bit_generator.state = state
    return frames_first(out.reshape(*shape[1:], out.shape[2]))


@cache
def _series(code: str) -> tuple[tuple[Any, ...], ...]:
    """Return the coefficients of the series for this precision, and then 2 and log 2."""
    real = np.dtype(code).type
    terms = (5, 6, 7) if code == "f" else (9, 10, 10)
    series = [factors[-count:] for factors, count in zip((ATANH, SINE, COSINE), terms, strict=True)]
    return tuple(tuple(map(real, factors)) for factors in (*series, (2, math.log(2))))


@lru_cache(maxsize=64)
def _order(rows: int, frames: int, width: int) -> Array:
    """Return where a generator's words go in a run of (rows, values along the last axis, all
    frames).
    """
    places = np.arange(rows * max(_RUN // width, 1) * width)
    return np.append(places.reshape(rows, -1, width)[:, ::-1, :frames].swapaxes(0, 1), -1)


@kernel
def _box_muller(states: Array, order: Array, deviations: Array, series: Any, out: Array) -> None:
    """Compute sqrt(-log u) exp(j phase), for u and the phase each at the middle of its cell.

    The words are those of numpy's SFC64, stepped here in a third of the time. 23 bits give a phase
    in the right half-plane, and one more a sign. Short loops let the processor work on several
    values at once.
    """
    rows = len(out)
    length = len(deviations)
    width = out.shape[1] // len(deviations) // 2
    atanh, sine, cosine, (two, log_2) = series
    run = (len(order) - 1) * len(states) // rows
    words = np.empty(rows * run, np.int64)
    parts = np.empty((5, run), out.dtype)
    radii = parts[0]
    exponents = parts[1]
    phases = parts[2]
    signs = parts[3]
    sizes = parts[4]
    for end in range(length, 0, -(run // width)):
        start = max(end - run // width, 0)
        count = (end - start) * width
        for g in range(len(states)):
            a = states[g, 0]
            b = states[g, 1]
            c = states[g, 2]
            counter = states[g, 3]
            of_group = words[g * width // len(states) :]
            i = np.uintp(0)
            while order[i] >= run - count:  # a loop of known length is unrolled, to twice the time
                of_group[np.uintp(order[i])] = word = a + b + counter
                i += np.uintp(1)
                a = b ^ b >> _U(11)
                b = c + (c << _U(3))
                counter = counter + _U(1)
                c = (c << _U(24) | c >> _U(40)) + word
            states[g, 0] = a
            states[g, 1] = b
            states[g, 2] = c
            states[g, 3] = counter
        for n in range(end - start):
            if end == length or deviations[start + n] != sizes[n * width]:
                sizes[n * width : (n + 1) * width] = deviations[start + n]
        for row in range(rows):
            drawn = words[(row + 1) * run - count :]
            filled = out[row][2 * start * width :]
            for f in range(count):
                u = (as_float(drawn[f] >> 24 & (1 << 40) - 1) + 0.5) * 2.0**-40
                radii[f], exponents[f] = log_parts(u)
                phases[f] = (as_float(drawn[f] & (1 << 23) - 1) + 0.5) * _CELL - math.pi / 2
                signs[f] = -sizes[f] if drawn[f] & 1 << 23 else sizes[f]
            for f in range(count):
                ratio = radii[f] / (radii[f] + two)
                logarithm = two * ratio * polynomial(ratio * ratio, atanh) + exponents[f] * log_2
                radii[f] = signs[f] * math.sqrt(-logarithm)
            for f in range(count):
                radius = radii[f]
                phase = phases[f]
                filled[2 * f] = radius * polynomial(phase * phase, cosine)
                filled[2 * f + 1] = radius * phase * polynomial(phase * phase, sine)
