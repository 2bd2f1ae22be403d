"""Expectation propagation for a QAM on subcarriers of its own, with a prior for each of its two
axes.

This is the step of `priors`, on real and imaginary parts apart. A part that is in doubt then does
not weaken the other. All passes of a subcarrier run at once.
"""

from typing import Any

import numpy as np

from blocks.equalization.estimates import Estimates
from blocks.equalization.posteriors import decay
from blocks.equalization.priors import LEAST_VARIANCE, Refinement
from blocks.kernels.arrays import Array, Reals, precision, real_type
from blocks.kernels.complex_packs import pairs, unpacked
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    add,
    divide,
    filled,
    lanes_of,
    load_real,
    maximum,
    minimum,
    multiply,
    read_complex,
    store_real,
    subtract,
    where_less,
    write_complex,
    write_real,
)
from blocks.modulation.constellations import constellation


def levels_of(modulation: Any) -> Reals | None:
    """Return the amplitudes of each axis, if the constellation is a square QAM."""
    points = constellation(modulation)
    real, imag = (np.unique(axis.round(12)) for axis in (points.real, points.imag))
    return real if len(real) ** 2 == len(points) and np.array_equal(real, imag) else None


def propagated(step: Refinement, levels: Reals, passes: int, new: float) -> Estimates:
    """Return the estimates after so many passes of expectation propagation.

    `new` is the share of each new prior. The variance is the sum of the two axes'.
    """
    linear, covariance = step.packed
    frames, streams, _ = step.linear.shape
    real = real_type(kind := precision(linear))
    symbols = np.empty_like(linear)
    variance = np.empty_like(linear.real)
    limits = LEAST_VARIANCE[kind], 100 * float(np.finfo(real).eps)
    size = (0,) * (2 * streams)
    _propagate(
        linear, covariance, levels.astype(real), size, passes, new, limits, symbols, variance
    )
    return Estimates(unpacked(symbols, frames), unpacked(variance, frames))


@kernel
def _propagate(
    z: Array,
    e: Array,
    levels: Array,
    size: Any,
    passes: int,
    new: float,
    limits: tuple[float, float],
    out: Array,
    variance: Array,
) -> None:
    """Run all passes on each subcarrier.

    `size` has an entry for each axis. An axis's variance is held doubled, like a symbol's.
    """
    n = len(size)
    streams, subcarriers, frames = z.shape
    zero = filled(z, 0.0)
    one = filled(z, 1.0)
    half = filled(z, 0.5)
    errors = pairs(z, n * n)
    work = pairs(z, n * n + n)
    state = pairs(z, 3 * n)
    for k in range(subcarriers):
        for f in range(0, frames, lanes_of(z)):
            for i in range(streams):
                x, y = read_complex(z, (i * subcarriers + k) * frames + f)
                store_real(state, 2 * i, x)
                store_real(state, 2 * i + 1, y)
                for j in range(streams):
                    x, y = read_complex(
                        e, ((i * streams + j) * e.shape[2] + k % e.shape[2]) * frames + f
                    )
                    store_real(errors, 2 * i * n + 2 * j, x)
                    store_real(errors, 2 * i * n + 2 * j + 1, subtract(zero, y))
                    store_real(errors, (2 * i + 1) * n + 2 * j, y)
                    store_real(errors, (2 * i + 1) * n + 2 * j + 1, x)
            for i in range(n):  # the state: z, the priors' means and variances, the estimates'
                error = load_real(errors, i * (n + 1))
                store_real(state, n + i, zero)
                store_real(state, 2 * n + i, one)
                _note(state, n, i, load_real(state, i), subtract(one, error), error, limits[1])
            for _ in range(passes - 1):
                for i in range(n):
                    _prior(state, n, i, levels, new, limits[0])
                _step(errors, work, state, size, limits[1])
            for i in range(streams):
                at = (i * subcarriers + k) * frames + f
                part = 3 * n + 2 * i
                write_complex(out, at, (load_real(state, part), load_real(state, part + 1)))
                both = add(load_real(state, part + n), load_real(state, part + n + 1))
                write_real(variance, at, multiply(half, both))


@helper
def _note(state: Array, n: int, i: int, passed: Any, gain: Any, spent: Any, least: float) -> None:
    """Store an axis's estimate and variance, from the filter's output and its gain."""
    zero = filled(gain, 0.0)
    limit = filled(gain, least)
    scale = where_less(limit, gain, divide(filled(gain, 1.0), gain), zero)
    store_real(state, 3 * n + i, add(load_real(state, n + i), multiply(passed, scale)))
    variance = maximum(multiply(spent, scale), filled(gain, 1e-25))
    store_real(state, 4 * n + i, where_less(limit, gain, variance, filled(gain, np.inf)))


@helper
def _prior(state: Array, n: int, i: int, levels: Array, new: float, least: float) -> None:
    z = load_real(state, 3 * n + i)
    zero = filled(state, 0.0)
    one = filled(state, 1.0)
    weight = divide(one, load_real(state, 4 * n + i))
    nearest = filled(z, np.inf)
    for level in levels:
        apart = subtract(z, filled(z, level))
        nearest = minimum(nearest, multiply(apart, apart))
    total = first = second = zero
    for level in levels:
        apart = subtract(z, filled(z, level))
        chance = decay(multiply(weight, maximum(subtract(multiply(apart, apart), nearest), zero)))
        total = add(total, chance)
        first = add(first, multiply(chance, filled(z, level)))
        second = add(second, multiply(chance, filled(z, level * level)))
    share = divide(one, total)
    mean = multiply(first, share)
    spread = subtract(multiply(second, share), multiply(mean, mean))
    sure = divide(one, maximum(add(spread, spread), filled(z, least)))
    taken = where_less(weight, sure, filled(z, new), zero)
    kept = divide(subtract(one, taken), load_real(state, 2 * n + i))
    variance = divide(one, add(kept, multiply(taken, subtract(sure, weight))))
    pull = multiply(taken, subtract(multiply(sure, mean), multiply(weight, z)))
    store_real(state, n + i, multiply(variance, add(pull, multiply(kept, load_real(state, n + i)))))
    store_real(state, 2 * n + i, variance)


@helper
def _step(errors: Array, work: Array, state: Array, size: Any, least: float) -> None:
    """Apply the LMMSE filter for the present priors.

    `work` holds E + (I - E) V, which becomes its inverse, and then the residual.
    """
    n = len(size)
    zero = filled(work, 0.0)
    one = filled(work, 1.0)
    for i in range(n):
        rest = subtract(load_real(state, i), load_real(state, n + i))
        for j in range(n):
            error = load_real(errors, i * n + j)
            variance = load_real(state, 2 * n + j)
            rest = add(rest, multiply(error, load_real(state, n + j)))
            entry = multiply(error, subtract(one, variance))
            store_real(work, i * n + j, add(entry, variance) if i == j else entry)
        store_real(work, n * n + i, rest)
    for p in range(n):
        factor = divide(one, maximum(load_real(work, p * (n + 1)), filled(one, 1e-30)))
        store_real(work, p * (n + 1), one)
        for j in range(n):
            store_real(work, p * n + j, multiply(load_real(work, p * n + j), factor))
        for i in range(n):
            if i != p:
                share = load_real(work, i * n + p)
                store_real(work, i * n + p, zero)
                for j in range(n):
                    taken = multiply(share, load_real(work, p * n + j))
                    store_real(work, i * n + j, subtract(load_real(work, i * n + j), taken))
    for i in range(n):
        passed = spent = zero
        for j in range(n):
            entry = load_real(work, i * n + j)
            passed = add(passed, multiply(entry, load_real(work, n * n + j)))
            spent = add(spent, multiply(entry, load_real(errors, j * n + i)))
        _note(state, n, i, passed, subtract(load_real(work, i * (n + 1)), spent), spent, least)
