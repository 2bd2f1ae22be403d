"""The one step of all iterative receivers: a linear estimate, improved by what is known already.

With E the linear MMSE filter's error covariance, z its output, and V the priors' variances, the
filter on a subcarrier is F = (E + (I - E) V)^-1. It acts on z - (I - E) mean. A symbol passes it
with the gain g = diag F (I - E), and is disturbed with the variance g d, where d = diag F E.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from blocks.equalization.estimates import Estimates
from blocks.kernels.arrays import Array, Reals, Samples, precision, real_type
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    minus,
    multiply_add,
    pairs,
    put,
    scaled,
    times,
    unpacked,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    add,
    divide,
    filled,
    lanes_of,
    maximum,
    multiply,
    read_complex,
    read_real,
    subtract,
    write_complex,
    write_real,
)
from blocks.modulation.spreading import Spreading
from blocks.modulation.waveform import Waveform

# No symbol counts as better known than this, which bounds the condition of E + (I - E) V.
LEAST_VARIANCE = {np.complex128: 1e-9, np.complex64: 1e-4}


@dataclass(frozen=True, eq=False)
class Refinement:
    """The LMMSE detector with priors, built on the linear equalizer's output.

    `linear` is z on the subcarriers, (frames, streams, blocks x subcarriers), and `covariance`
    is E.

    That is (frames, streams, streams, subcarriers), for each block in turn, or one for all.
    """

    linear: Samples
    covariance: Samples
    waveform: Waveform
    spreading: Spreading

    def __call__(self, means: Samples, variances: Reals) -> Estimates:
        """Return extrinsic estimates, given the priors of the symbols: (frames, streams,
        symbols).
        """
        linear, covariance = self.packed
        frames, streams, _ = self.linear.shape
        kind = precision(linear)
        real = real_type(linear.dtype)
        variances = np.maximum(self.spreading.on_subcarriers(variances), LEAST_VARIANCE[kind])
        filtered = np.empty_like(linear)
        # Where a symbol spreads evenly, the kernel averages as it goes.
        shares: Reals = np.zeros((2, streams, self._groups, linear.shape[2]), real)
        _filter(
            linear,
            covariance,
            in_packs(self.spreading.mapped(self.waveform.spread, means), kind),
            in_packs(variances, real),
            (0,) * streams,
            filtered,
            shares,
        )
        gain, disturbance = (self._of_symbols(unpacked(share, frames)) for share in shares)
        known = gain > 100 * np.finfo(real).eps
        scale = known / np.where(known, gain, 1)
        symbols = self.spreading.mapped(self.waveform.gather, unpacked(filtered, frames)) * scale
        symbols += means
        return Estimates(symbols, np.where(known, np.maximum(disturbance, 0) * scale, np.inf))

    @cached_property
    def packed(self) -> tuple[Array, Array]:
        kind = precision(self.linear)
        return in_packs(self.linear, kind), in_packs(self.covariance, kind, len(self.linear))

    @property
    def _groups(self) -> int:
        over = self.spreading.over
        return (
            1
            if over == "frame"
            else self.spreading.blocks
            if over == "block"
            else self.linear.shape[2]
        )

    def _of_symbols(self, shares: Reals) -> Reals:
        return (
            self.spreading.of_groups(shares)
            if self.spreading.even
            else self.spreading.averaged(shares)
        )


@kernel
def _filter(
    z: Array, e: Array, means: Array, v: Array, size: Any, out: Array, shares: Array
) -> None:
    """Apply the filter F on each subcarrier.

    `size` is a tuple with an entry for each stream, so that the loops over those unroll.

    `work` holds E + (I - E) V, which becomes F, then E, then the residual. `shares` gets the means
    of g and of d over each of its groups of subcarriers.
    """
    streams = len(size)
    _, subcarriers, frames = z.shape
    groups = shares.shape[2]
    errors = streams * streams
    residual = 2 * streams * streams
    one = filled(z, 1.0)
    weight = filled(z, groups / subcarriers)
    work = pairs(z, residual + streams)
    for k in range(subcarriers):
        group = k * groups // subcarriers
        place = k * v.shape[1] // subcarriers
        for f in range(0, frames, lanes_of(z)):
            for i in range(streams):
                at = (i * subcarriers + k) * frames + f
                total = minus(read_complex(z, at), read_complex(means, at))
                for j in range(streams):
                    entry = read_complex(
                        e, ((i * streams + j) * e.shape[2] + k % e.shape[2]) * frames + f
                    )
                    total = multiply_add(
                        total, entry, read_complex(means, (j * subcarriers + k) * frames + f)
                    )
                    variance = read_real(v, (j * v.shape[1] + place) * frames + f)
                    real, imag = scaled(entry, subtract(one, variance))
                    put(work, errors + i * streams + j, entry)
                    put(work, i * streams + j, (add(real, variance) if i == j else real, imag))
                put(work, residual + i, total)
            _invert(work, size)
            for i in range(streams):
                total = spent = constant(z, 0j)
                for j in range(streams):
                    row = get(work, i * streams + j)
                    total = multiply_add(total, row, get(work, residual + j))
                    spent = multiply_add(spent, row, get(work, errors + j * streams + i))
                write_complex(out, (i * subcarriers + k) * frames + f, total)
                at = (i * groups + group) * frames + f
                gain = subtract(get(work, i * (streams + 1))[0], spent[0])
                write_real(shares, at, add(read_real(shares, at), multiply(weight, gain)))
                at += streams * groups * frames
                write_real(shares, at, add(read_real(shares, at), multiply(weight, spent[0])))


@helper
def _invert(work: Array, size: Any) -> None:
    """Invert a matrix in place by Gauss-Jordan elimination. Its pivots are real and positive."""
    streams = len(size)
    for p in range(streams):
        pivot = get(work, p * (streams + 1))[0]
        factor = divide(filled(pivot, 1.0), maximum(pivot, filled(pivot, 1e-30)))
        put(work, p * (streams + 1), constant(work, 1 + 0j))
        for j in range(streams):
            put(work, p * streams + j, scaled(get(work, p * streams + j), factor))
        for i in range(streams):
            if i != p:
                share = get(work, i * streams + p)
                put(work, i * streams + p, constant(work, 0j))
                for j in range(streams):
                    at = i * streams + j
                    put(work, at, minus(get(work, at), times(share, get(work, p * streams + j))))
