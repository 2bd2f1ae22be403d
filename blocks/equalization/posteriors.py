"""What an estimate says of a symbol, given its constellation."""

from functools import lru_cache
from typing import Any

import numpy as np

from blocks.equalization.estimates import Estimates
from blocks.kernels.arrays import Array, Reals, Samples, precision, real_type
from blocks.kernels.complex_packs import constant, in_packs, plus, scaled, squared, unpacked
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    REGISTER,
    add,
    divide,
    filled,
    lanes_of,
    load_real,
    maximum,
    minimum,
    multiply,
    packs,
    read_complex,
    read_real,
    store_real,
    subtract,
    write_complex,
    write_real,
)
from blocks.modulation.constellations import constellation, turned


def posterior(estimates: Estimates, modulation: Any) -> tuple[Samples, Reals]:
    """Return the mean and the variance of each symbol of one block or more, all points being as
    likely.

    pi/2-bpsk counts its symbols along the last axis.
    """
    symbols, variance = estimates
    kind = precision(symbols)
    shape = symbols.shape
    real = real_type(kind)
    points, ends = _parts(constellation(modulation).tobytes())
    given = in_packs(turned(modulation, symbols, back=True), kind)
    variance = in_packs(np.asarray(variance), real)
    means = np.empty_like(given)
    spreads: Reals = np.empty_like(given, real)
    rows = (-1, shape[-1], given.shape[-1])
    _moments(
        given.reshape(rows),
        variance.reshape(-1, *variance.shape[-2:]),
        points.astype(kind),
        ends,
        packs(len(points), real, REGISTER),
        means.reshape(rows),
        spreads.reshape(rows),
    )
    return turned(modulation, unpacked(means, shape[0])), unpacked(spreads, shape[0])


@lru_cache(maxsize=16)
def _parts(stored: bytes) -> tuple[Samples, Array]:
    """Split a constellation into parts whose points add up, such as a QAM's two axes, and give
    their ends.
    """
    points = np.frombuffer(stored, np.complex128)
    real, imag = (np.unique(axis.round(12)) for axis in (points.real, points.imag))
    if len(real) * len(imag) != len(points):
        return points, np.array([0, len(points)])
    return np.concatenate([real, 1j * imag]), np.cumsum([0, len(real), len(imag)])


@kernel
def _moments(
    z: Array, variance: Array, points: Array, ends: Array, costs: Array, means: Array, out: Array
) -> None:
    rows, count, frames = z.shape
    zero = filled(z, 0.0)
    one = filled(z, 1.0)
    for row in range(rows):
        for n in range(count):
            at = (row * count + n) * frames
            of_symbol = (row * variance.shape[1] + min(n, variance.shape[1] - 1)) * frames
            for f in range(0, frames, lanes_of(z)):
                x, y = read_complex(z, at + f)
                weight = divide(one, maximum(read_real(variance, of_symbol + f), filled(z, 1e-20)))
                mean = constant(z, 0j)
                spread = zero
                for part in range(len(ends) - 1):
                    least = filled(z, np.inf)
                    for p in range(ends[part], ends[part + 1]):
                        a, b = point = constant(z, points[p])
                        along = add(multiply(x, a), multiply(y, b))
                        cost = subtract(squared(point), add(along, along))
                        store_real(costs, p, cost)
                        least = minimum(least, cost)
                    total = zero
                    first = constant(z, 0j)
                    second = zero
                    for p in range(ends[part], ends[part + 1]):
                        chance = decay(multiply(weight, subtract(load_real(costs, p), least)))
                        total = add(total, chance)
                        point = constant(z, points[p])
                        first = plus(first, scaled(point, chance))
                        second = add(second, multiply(chance, squared(point)))
                    share = divide(one, total)
                    first = scaled(first, share)
                    mean = plus(mean, first)
                    spread = add(spread, subtract(multiply(second, share), squared(first)))
                write_complex(means, at + f, mean)
                write_real(out, at + f, maximum(spread, zero))


@helper
def decay(x: Any) -> Any:
    """Return exp(-x) for x >= 0, to within 4e-6, and never below 4e-18."""
    small = multiply(minimum(x, filled(x, 40.0)), filled(x, -1 / 64))
    value = filled(x, 1 / 24)
    for term in (1 / 6, 0.5, 1.0, 1.0):
        value = add(multiply(value, small), filled(x, term))
    for _ in range(6):
        value = multiply(value, value)
    return value
