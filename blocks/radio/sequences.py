"""The sequences of pilots and of scrambling (3GPP TS 38.211, 5.2)."""

import math

import numpy as np

from blocks.kernels.arrays import Samples


def zadoff_chu(length: int, group: int = 0) -> Samples:
    """Of one of the 30 groups: the longest sequence of a prime length below, extended cyclically.

    The standard has tables for lengths below 30. These follow the same rule as the longer ones.
    """
    primes = (
        n for n in range(length - 1, 2, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
    prime = 31 if length == 30 else next(primes, 3)
    root, n = max(math.floor(prime * (group + 1) / 31 + 0.5), 1), np.arange(length) + (length == 30)
    return np.exp(-1j * np.pi * (root * (n % prime) * (n % prime + 1) % (2 * prime)) / prime)
