"""Complex exponentials of many phases. numpy's take five times as long in double precision."""

import math

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples
from blocks.kernels.elementary import polynomial
from blocks.kernels.jit import kernel
from linklevel.channels.gaussian import COSINE, SINE


def phasors(cycles: Reals, kind: type) -> Samples:
    """Return exp(2 pi j cycles).

    >>> bool(abs(phasors(np.array([-7.75]), complex)[0] - 1j) < 1e-13)
    True
    """
    out: Samples = np.empty(cycles.shape, kind)
    _phasors(np.ravel(cycles), out.ravel().view(out.real.dtype))
    return out


@kernel
def _phasors(cycles: Array, parts: Array) -> None:
    """Square the phasor of half the angle, on whose range the series hold."""
    for n in range(len(cycles)):
        half = math.pi * (cycles[n] - np.rint(cycles[n]))
        cosine = polynomial(half * half, COSINE)
        sine = half * polynomial(half * half, SINE)
        parts[2 * n] = cosine * cosine - sine * sine
        parts[2 * n + 1] = 2 * cosine * sine
