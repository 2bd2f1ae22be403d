"""The sequences of pilots and of scrambling (3GPP TS 38.211, 5.2)."""

import math

import numpy as np

from blocks.kernels.arrays import Bits, Samples

# Tables 5.2.2.2-1 to -4, for group 1: phases in eighths of a turn, under the sequence's length
_SHORT = {
    6: (-3, 3, -1, -1, 3, -3),
    12: (-3, 3, 1, -3, 1, 3, -1, -1, 1, 3, 3, 3),
    18: (3, -3, 3, -1, 1, 3, -3, -1, -3, -3, -1, -3, 3, 1, -1, 3, -3, 3),
    24: (-1, -3, 3, 1, 1, -3, 1, -3, -3, 1, -3, -1, -1, 3, -3, 3, 3, 3, -3, 1, 3, 3, -3, -3),
}


def gold(seed: int, length: int) -> Bits:
    """Return the Gold sequence for c_init = `seed` (TS 38.211, 5.2.1)."""
    return (_shifted(1, (0, 3), 1600 + length) ^ _shifted(seed, (0, 1, 2, 3), 1600 + length))[1600:]


def _shifted(state: int, taps: tuple[int, ...], length: int) -> Bits:
    """Return the output of a linear feedback shift register.

    Squaring the register's polynomial doubles its lags, and so the run that one step gives.
    """
    bits = np.zeros(2 * length + 62, np.uint8)
    known = 31
    lag = 1
    bits[:31] = state >> np.arange(31) & 1
    while known < length:
        lag *= 1 + (known >= 62 * lag)
        for start in (known - (31 - tap) * lag for tap in taps):
            bits[known : known + 28 * lag] ^= bits[start : start + 28 * lag]
        known += 28 * lag
    return bits[:length]


def low_papr(length: int) -> Samples:
    """Return the low-PAPR base sequence of group 1 (TS 38.211, 5.2.2)."""
    if length in _SHORT:
        return np.exp(0.25j * np.pi * np.array(_SHORT[length]))
    return zadoff_chu(length, 1)


def zadoff_chu(length: int, group: int = 0) -> Samples:
    """Return the Zadoff-Chu sequence of one of the 30 groups, cyclically extended from a prime
    length.
    """
    primes = (
        n for n in range(length - 1, 2, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    prime = 31 if length == 30 else next(primes, 3)
    root = max(math.floor(prime * (group + 1) / 31 + 0.5), 1)
    n = np.arange(length) + (length == 30)
    return np.exp(-1j * np.pi * (root * (n % prime) * (n % prime + 1) % (2 * prime)) / prime)
