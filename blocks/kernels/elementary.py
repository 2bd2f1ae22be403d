"""The logarithm and the exponential, good to 1e-14, in a form that vectorises. libm's do not."""

import math
from typing import Any

import numpy as np

from blocks.kernels.jit import helper

# Taylor series, highest power first
ATANH = tuple(1 / (2 * n + 1) for n in range(8, -1, -1))
_EXP = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# the bits of these floats
_ONE = 1023 << 52
_TWO_TO_52 = 1075 << 52


@helper
def as_float(whole: int | np.int64) -> float:
    """Convert a whole number from 0 to 2^52. Only AVX-512 has an instruction for that."""
    return np.int64(whole | _TWO_TO_52).view(np.float64) - 2.0**52


@helper
def log_parts(x: float) -> tuple[float, float]:
    """Split a positive, normal x into (1 + excess) 2^exponent, with the first within
    sqrt(2) of 1.
    """
    bits = np.float64(x).view(np.int64) + (_ONE - _ROOT_HALF)
    mantissa = np.int64((bits & (1 << 52) - 1) + _ROOT_HALF).view(np.float64)
    return mantissa - 1, as_float(bits >> 52 & 2047) - 1023


@helper
def polynomial(x: float, coefficients: Any) -> float:
    """Evaluate a polynomial by Horner's rule, highest power first, in the coefficients'
    precision.
    """
    total = coefficients[0]
    for n in range(1, len(coefficients)):
        total = total * x + coefficients[n]
    return total


@helper
def log(x: float) -> float:
    """Return the natural logarithm of a positive, normal x."""
    excess, exponent = log_parts(x)
    ratio = excess / (excess + 2)
    return 2 * ratio * polynomial(ratio * ratio, ATANH) + exponent * math.log(2)


@helper
def exp(x: float) -> float:
    """Return the exponential of x up to 700. Below -700 it stays at 1e-304."""
    x = max(x, -700.0)
    exponent = np.rint(x * (1 / math.log(2)))
    rest = x - exponent * math.log(2)
    series = 0.0
    for coefficient in _EXP:
        series = series * rest + coefficient
    power = np.float64(exponent + (2.0**52 + 1023)).view(np.int64) << 52
    return series * np.int64(power).view(np.float64)
