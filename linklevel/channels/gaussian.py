"""Complex Gaussian random numbers, by a Box-Muller transform that vectorises.

numpy's sampler would take a fifth of a frame's time, and libm's log, sin and cos do not vectorise.
"""

import math

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first
from blocks.kernels.jit import helper, kernel

# Taylor series, highest power first, good to 1e-14 on the ranges that they are used on.
_ATANH = tuple(1 / (2 * n + 1) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def complex_normal(
    generator: np.random.Generator, shape: tuple[int, ...], deviations: Reals | None = None
) -> Samples:
    """(frames, ..., n) circular Gaussians, with n standard `deviations` or else unit variance.

    Each takes one 64-bit word: 40 bits for the magnitude and 24 for the phase. That cuts off the
    magnitudes whose total probability is 2^-41, or 5e-13. The last axis is drawn backwards and
    changes slowest, so that noise for a longer prefix only adds to that for a shorter one.
    """
    frames, length = shape[0], shape[-1]
    words = generator.bit_generator.random_raw((length, math.prod(shape[1:-1]), frames))
    out = np.empty((words.shape[1], length, frames), np.complex128)
    _box_muller(words.view(np.int64), np.ones(length) if deviations is None else deviations, out)
    return frames_first(out.reshape(*shape[1:], frames))


@kernel
def _box_muller(words: Array, deviations: Array, out: Array) -> None:
    rows, length, frames = out.shape
    for n in range(length):
        for row in range(rows):
            deviation, own = deviations[n], words[length - 1 - n, row]
            for f in range(frames):
                out[row, n, f] = _transform(own[f], deviation)


@helper
def _transform(word: int, deviation: float) -> complex:
    """sqrt(-log u) exp(j phase), for u and the phase each at the middle of its cell."""
    u = ((word >> 24 & (1 << 40) - 1) + 0.5) * 2.0**-40
    # u = mantissa 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2)
    bits = np.float64(u).view(np.int64)
    exponent = bits - _ROOT_HALF_BITS >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH:
        series = series * (ratio * ratio) + coefficient
    radius = deviation * math.sqrt(-2 * ratio * series - exponent * math.log(2))

    # 23 bits give a phase in the right half-plane, and one more a sign.
    phase = ((word & (1 << 23) - 1) + 0.5) * (math.pi * 2.0**-23) - math.pi / 2
    sine = cosine = 0.0
    for n in range(len(_SINE)):
        sine = sine * (phase * phase) + _SINE[n]
        cosine = cosine * (phase * phase) + _COSINE[n]
    radius = -radius if word & 1 << 23 else radius
    return complex(radius * cosine, radius * phase * sine)
