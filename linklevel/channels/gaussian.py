"""Complex Gaussian random numbers, by a Box-Muller transform that vectorises.

numpy's sampler would take a fifth of a frame's time, and libm's log, sin and cos do not vectorise.
"""

import math
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first
from blocks.kernels.elementary import as_float, log
from blocks.kernels.jit import helper, kernel

# Taylor series, highest power first, good to 1e-14 on the ranges that they are used on.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_U = np.uint64


def complex_normal(
    generator: np.random.Generator, shape: tuple[int, ...], deviations: Reals | None = None
) -> Samples:
    """(frames, ..., n) circular Gaussians, with n standard `deviations` or else unit variance.

    Each takes one 64-bit word: 40 bits for the magnitude and 24 for the phase. That cuts off the
    magnitudes whose total probability is 2^-41, or 5e-13. The last axis is drawn backwards and
    changes slowest, so that noise for a longer prefix only adds to that for a shorter one.
    """
    frames, length = shape[0], shape[-1]
    state: Any = generator.bit_generator.state
    if state["bit_generator"] != "SFC64":
        raise ValueError("the generator must be an SFC64")
    out = np.empty((math.prod(shape[1:-1]), length, frames), np.complex128)
    _box_muller(state["state"]["state"], np.ones(length) if deviations is None else deviations, out)
    generator.bit_generator.state = state
    return frames_first(out.reshape(*shape[1:], frames))


@kernel
def _box_muller(state: Array, deviations: Array, out: Array) -> None:
    """sqrt(-log u) exp(j phase), for u and the phase each at the middle of its cell.

    The words are those of numpy's SFC64, stepped here in a third of the time. Short loops let the
    processor work on several values at once.
    """
    rows, length, frames = out.shape
    words, radii = np.empty(frames, np.int64), np.empty(frames)
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for n in range(length - 1, -1, -1):
        for row in range(rows):
            for f in range(frames):
                words[f] = word = a + b + counter
                a, b, counter = b ^ b >> _U(11), c + (c << _U(3)), counter + _U(1)
                c = (c << _U(24) | c >> _U(40)) + word
            for f in range(frames):
                radii[f] = -log((as_float(words[f] >> 24 & (1 << 40) - 1) + 0.5) * 2.0**-40)
            deviation = deviations[n]
            for f in range(frames):
                out[row, n, f] = _turned(deviation * math.sqrt(radii[f]), words[f])
    state[0], state[1], state[2], state[3] = a, b, c, counter


@helper
def _turned(radius: float, word: int) -> complex:
    """23 bits give a phase in the right half-plane, and one more a sign."""
    phase = (as_float(word & (1 << 23) - 1) + 0.5) * (math.pi * 2.0**-23) - math.pi / 2
    sine = cosine = 0.0
    for n in range(len(_SINE)):
        sine = sine * (phase * phase) + _SINE[n]
        cosine = cosine * (phase * phase) + _COSINE[n]
    radius = -radius if word & 1 << 23 else radius
    return complex(radius * cosine, radius * phase * sine)
