"""The sequences of pilots and of scrambling (3GPP TS 38.211, 5.2)."""

import math
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Bits, Samples

_FIRST_COLUMNS = {6: 0, 12: 6, 18: 18, 24: 36}  # of each short length in the table of phases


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


def low_papr(length: int, group: int) -> Samples:
    """Return the low-PAPR base sequence of one of the 30 groups (TS 38.211, 5.2.2)."""
    if length not in _FIRST_COLUMNS:
        return zadoff_chu(length, group)
    phases = np.loadtxt(Path(__file__).with_name("low_papr_phases.txt"))
    return np.exp(0.25j * np.pi * phases[group, _FIRST_COLUMNS[length] :][:length])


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
