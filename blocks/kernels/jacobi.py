"""The SVD of many small matrices, by one-sided Jacobi.

Pairs of columns of [A; I] are rotated until those of A are orthogonal. With two columns the first
rotation is the closed form, and a second follows only where rounding needs it.
"""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from blocks.kernels.complex_packs import (
    conjugate,
    constant,
    get,
    minus,
    multiply_add,
    put,
    scaled,
    squared,
    times,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    REGISTER,
    add,
    divide,
    filled,
    lanes_of,
    less,
    maximum,
    multiply,
    packs,
    read_complex,
    root,
    subtract,
    where_less,
    write_complex,
    write_real,
)

_TILE = 16  # packs worked on in turn, so that their square roots overlap, within the L1 cache
_MAX_SWEEPS = 40
# For each type: the squared cosine below which two columns are orthogonal; the share of their sum
# below which a squared singular value is rounding error; the least one; and a factor just above 1
_LIMITS = {"d": (1e-26, 1e-29, 1e-60, 1 + 1e-12), "f": (1e-12, 1e-13, 1e-17, 1 + 1e-5)}


def singular_values(matrices: Array, left: Array, gains: Array, right: Array) -> None:
    """Fill in the strongest modes. All arrays are stored frames last, in whole packs."""
    rows, columns = matrices.shape[:2]
    # A tuple's length is part of its type, so the usual sizes get a kernel with unrolled loops.
    size = (0,) * (rows if rows == columns in (2, 3) else 1)
    work = packs(2 * _TILE * (columns * (rows + columns) + 3), gains.dtype.type, REGISTER)
    _jacobi(matrices, left, gains, right, work, size, _LIMITS[gains.dtype.char])


@kernel
def _jacobi(
    matrices: Array, left: Array, gains: Array, right: Array, work: Array, size: Any, limits: Any
) -> None:
    """Rotate the columns until they are orthogonal.

    Each pack has its columns in `work`, then the level that is negligible, then a rotation.
    """
    rows, columns = (len(size), len(size)) if len(size) > 1 else matrices.shape[:2]
    height = rows + columns
    total = gains[0].size
    modes = len(gains)
    spare = columns * height
    zero = filled(work, 0.0)
    turning = np.empty(_TILE + 1, np.intp)
    for start in range(0, total, _TILE * lanes_of(work)):
        count = min(_TILE, (total - start) // lanes_of(work))
        for n in range(count):
            base = n * (spare + 3)
            first = start + n * lanes_of(work)
            energy = zero
            for j in range(columns):
                for i in range(rows):
                    value = read_complex(matrices, (i * columns + j) * total + first)
                    put(work, base + j * height + i, value)
                    energy = add(energy, squared(value))
                for i in range(columns):
                    put(work, base + j * height + rows + i, constant(work, 1.0 * (i == j) + 0j))
            put(work, base + spare, (multiply(energy, filled(work, limits[1])), zero))

        for _ in range(_MAX_SWEEPS):
            settled = True
            for p in range(columns - 1):
                for q in range(p + 1, columns):
                    needed = 0
                    for n in range(count):
                        turning[np.uintp(needed)] = base = n * (spare + 3)
                        needed += _is_skew(
                            work, base + p * height, base + q * height, rows, base + spare, limits
                        )
                    for n in range(needed):
                        _plan(work, turning[n] + spare, limits[2] / 10)
                    for n in range(needed):
                        base = turning[n]
                        _rotate(work, base + p * height, base + q * height, height, base + spare)
                    settled &= needed == 0
            if settled:
                break

        for j in range(modes):
            for n in range(count):
                base = n * (spare + 3)
                first = start + n * lanes_of(work)
                gain = zero
                for i in range(rows):
                    gain = add(gain, squared(get(work, base + j * height + i)))
                least = maximum(get(work, base + spare)[0], filled(work, limits[2]))
                scale = where_less(least, gain, divide(filled(work, 1.0), root(gain)), zero)
                write_real(gains, j * total + first, where_less(least, gain, gain, zero))
                for i in range(rows):
                    value = scaled(get(work, base + j * height + i), scale)
                    write_complex(left, (i * modes + j) * total + first, value)
                for i in range(columns):
                    value = get(work, base + j * height + rows + i)
                    write_complex(right, (i * modes + j) * total + first, value)


@helper
def _is_skew(work: Array, p: int, q: int, rows: int, spare: int, limits: Any) -> bool:
    """Return whether two columns need a rotation, and store their Gram matrix [[a, g], [g*, b]]."""
    zero = filled(work, 0.0)
    one = filled(work, 1.0)
    a = zero
    b = zero
    g = constant(work, 0j)
    for i in range(rows):
        x = get(work, p + i)
        y = get(work, q + i)
        a = add(a, squared(x))
        b = add(b, squared(y))
        g = multiply_add(g, conjugate(x), y)
    need = where_less(multiply(a, filled(work, limits[3])), b, one, zero)
    need = where_less(multiply(multiply(a, b), filled(work, limits[0])), squared(g), one, need)
    need = where_less(get(work, spare)[0], b, need, zero)
    # Where nothing is needed, a Gram matrix whose rotation is the identity.
    put(
        work,
        spare + 1,
        (where_less(zero, need, multiply(subtract(a, b), filled(work, 0.5)), one), zero),
    )
    put(work, spare + 2, scaled(g, need))
    return less(zero, need) != 0


@helper
def _plan(work: Array, spare: int, least: float) -> None:
    """Replace the Gram matrix by its top eigenvector (c, s)."""
    half = get(work, spare + 1)[0]
    g = get(work, spare + 2)
    zero = filled(work, 0.0)
    large = add(maximum(half, subtract(zero, half)), root(add(multiply(half, half), squared(g))))
    large = maximum(large, filled(work, least))  # its square must not underflow
    norm = divide(filled(work, 1.0), root(add(multiply(large, large), squared(g))))
    x = multiply(large, norm)
    y, z = scaled(g, norm)
    put(work, spare + 1, (where_less(half, zero, y, x), where_less(half, zero, z, zero)))
    put(
        work,
        spare + 2,
        (where_less(half, zero, x, y), where_less(half, zero, zero, subtract(zero, z))),
    )


@helper
def _rotate(work: Array, p: int, q: int, height: int, spare: int) -> None:
    c = get(work, spare + 1)
    s = get(work, spare + 2)
    back = conjugate(c)
    across = minus(constant(work, 0j), conjugate(s))
    for i in range(height):
        x = get(work, p + i)
        y = get(work, q + i)
        put(work, p + i, multiply_add(times(c, x), s, y))
        put(work, q + i, multiply_add(times(back, y), across, x))
