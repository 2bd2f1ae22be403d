"""A hop's spatial modes: the SVD of its response on every tone."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.fft import frequency_response, idft
from blocks.kernels.jit import helper, kernel

_TILE = 128  # matrices worked on together: long enough for SIMD, short enough for the L1 cache
_MAX_SWEEPS = 40
_ORTHOGONAL = 1e-26  # squared cosine between two columns
_RANK = 1e-29  # a squared singular value this far below their sum is rounding error
_LEAST_GAIN = 1e-60


class Modes(NamedTuple):
    """matrix ~ left @ diag(sqrt(gains)) @ right^H, strongest mode first.

    A mode beyond the matrix's rank has gain 0 and a left vector of 0.
    """

    left: Samples  # (frames, rows, modes, tones)
    gains: Reals  # (frames, modes, tones)
    right: Samples  # (frames, columns, modes, tones), always orthonormal


class Response:
    """A hop as a node knows it. What is worked out from its taps is kept, for other links too."""

    def __init__(self, taps: Samples, tones: int) -> None:
        self.taps, self._tones = taps, tones
        self._modes: dict[tuple[int, int], Modes] = {}

    @classmethod
    def of_tones(cls, tones: Samples) -> "Response":
        response = cls(idft(tones, "backward"), tones.shape[3])
        response.tones = tones
        return response

    @cached_property
    def tones(self) -> Samples:
        return frequency_response(self.taps, self._tones)

    def modes(self, streams: int, blind: bool = False) -> Modes:
        """A transmitter that is `blind` uses only its first antennas."""
        key = streams, streams if blind else self.taps.shape[2]
        if key not in self._modes:
            self._modes[key] = strongest_modes(self.tones[:, :, : key[1]], streams)
        return self._modes[key]


def strongest_modes(matrices: Samples, count: int) -> Modes:
    """The `count` strongest modes of (frames, rows, columns, tones) matrices."""
    frames, rows, columns, tones = matrices.shape
    if count > columns:
        raise ValueError(f"a matrix with {columns} columns does not have {count} modes")
    left = np.empty((rows, count, tones, frames), np.complex128)
    right = np.empty((columns, count, tones, frames), np.complex128)
    gains = np.empty((count, tones, frames))
    flat = (a.reshape(*a.shape[:-2], -1) for a in (frames_last(matrices), left, gains, right))
    _jacobi(*flat)
    return Modes(frames_first(left), frames_first(gains), frames_first(right))


@kernel
def _jacobi(matrices: Array, left: Array, gains: Array, right: Array) -> None:
    """One-sided Jacobi: rotate pairs of columns of [A; I] until those of A are orthogonal.

    With two columns the first rotation is the closed form, and a second one follows only where
    the matrix is so ill-conditioned that rounding needs it.
    """
    rows, columns, total = matrices.shape
    re, im = np.empty((columns, rows + columns, _TILE)), np.empty((columns, rows + columns, _TILE))
    negligible, scale = np.empty(_TILE), np.empty(_TILE)
    gram, turn = np.empty((4, _TILE)), np.empty((4, _TILE))
    for start in range(0, total, _TILE):
        size = min(_TILE, total - start)
        negligible[:] = 0
        for j in range(columns):
            for i in range(rows):
                values = matrices[i, j, start:]
                for n in range(size):
                    re[j, i, n], im[j, i, n] = values[n].real, values[n].imag
                    negligible[n] += _RANK * (values[n].real ** 2 + values[n].imag ** 2)
            for i in range(columns):
                for n in range(size):
                    re[j, rows + i, n], im[j, rows + i, n] = 1.0 if i == j else 0.0, 0.0

        for _ in range(_MAX_SWEEPS):
            settled = True
            for p in range(columns - 1):
                for q in range(p + 1, columns):
                    if _plan_rotation(re, im, p, q, rows, size, negligible, gram, turn):
                        _rotate(re, im, p, q, size, turn)
                        settled = False
            if settled:
                break

        for j in range(len(gains)):
            gain = gains[j, start:]
            scale[:] = 0
            for i in range(rows):
                for n in range(size):
                    scale[n] += re[j, i, n] ** 2 + im[j, i, n] ** 2
            for n in range(size):
                alive = scale[n] > max(negligible[n], _LEAST_GAIN)
                gain[n] = scale[n] if alive else 0.0
                scale[n] = 1 / math.sqrt(scale[n]) if alive else 0.0
            for i in range(rows):
                vector = left[i, j, start:]
                for n in range(size):
                    vector[n] = complex(re[j, i, n] * scale[n], im[j, i, n] * scale[n])
            for i in range(columns):
                vector = right[i, j, start:]
                for n in range(size):
                    vector[n] = complex(re[j, rows + i, n], im[j, rows + i, n])


@helper
def _plan_rotation(
    re: Array,
    im: Array,
    p: int,
    q: int,
    rows: int,
    size: int,
    negligible: Array,
    gram: Array,
    turn: Array,
) -> bool:
    """turn = (c, s), the top eigenvector of the Gram matrix [[a, g], [g*, b]] of columns p and q.

    Returns False if no matrix of the tile needs a rotation.
    """
    a, b, g_re, g_im = gram[0], gram[1], gram[2], gram[3]
    gram[:] = 0
    for i in range(rows):
        for n in range(size):
            a[n] += re[p, i, n] ** 2 + im[p, i, n] ** 2
            b[n] += re[q, i, n] ** 2 + im[q, i, n] ** 2
        for n in range(size):
            g_re[n] += re[p, i, n] * re[q, i, n] + im[p, i, n] * im[q, i, n]
            g_im[n] += re[p, i, n] * im[q, i, n] - im[p, i, n] * re[q, i, n]
    needed = 0
    for n in range(size):
        skew = g_re[n] ** 2 + g_im[n] ** 2 > _ORTHOGONAL * a[n] * b[n]
        need = (b[n] > negligible[n]) & (skew | (b[n] > a[n] * (1 + 1e-12)))
        needed += need
        # Where nothing is needed, a Gram matrix whose rotation is the identity.
        a[n] = 0.5 * (a[n] - b[n]) if need else 1.0
        g_re[n], g_im[n] = g_re[n] * need, g_im[n] * need
    if needed == 0:
        return False
    for n in range(size):
        coupling = g_re[n] ** 2 + g_im[n] ** 2
        large = abs(a[n]) + math.sqrt(a[n] ** 2 + coupling)
        norm = 1 / math.sqrt(large**2 + coupling)
        x, y, z = large * norm, g_re[n] * norm, g_im[n] * norm
        ordered = a[n] >= 0
        turn[0, n], turn[1, n] = x if ordered else y, 0.0 if ordered else z
        turn[2, n], turn[3, n] = y if ordered else x, -z if ordered else 0.0
    return True


@helper
def _rotate(re: Array, im: Array, p: int, q: int, size: int, turn: Array) -> None:
    for i in range(re.shape[1]):
        for n in range(size):
            c, s = complex(turn[0, n], turn[1, n]), complex(turn[2, n], turn[3, n])
            x, y = complex(re[p, i, n], im[p, i, n]), complex(re[q, i, n], im[q, i, n])
            x, y = c * x + s * y, c.conjugate() * y - s.conjugate() * x
            re[p, i, n], im[p, i, n], re[q, i, n], im[q, i, n] = x.real, x.imag, y.real, y.imag
