"""The linear MMSE equalizer for inter-carrier interference (ICI).

Conjugate gradients solve each block's whole system, with a few FFTs a round. The same system with
only the leakage between near subcarriers is banded. Its factors guide the search, and give the
variances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from blocks.equalization.csi import Csi
from blocks.equalization.estimates import Estimates
from blocks.equalization.leakage import Leakage, Mixing
from blocks.equalization.priors import LEAST_VARIANCE
from blocks.kernels.algebra import apply, energy, product
from blocks.kernels.arrays import Array, Reals, Samples, precision, real_type
from blocks.kernels.banded import factorised, solve
from blocks.kernels.complex_packs import in_packs, minus, pairs, plus, scaled, unpacked
from blocks.kernels.jit import helper, kernel
from blocks.kernels.modes import inverse_root
from blocks.kernels.simd import (
    add,
    divide,
    filled,
    lanes_of,
    less,
    multiply,
    read_complex,
    read_real,
    where_less,
    write_complex,
    write_real,
)
from blocks.modulation.spreading import Spreading

# The residual that may remain, for each unknown. The stronger the leakage is over the noise, the
# more of an error a small residual can hide, so this is divided by 3 plus that ratio.
_TOLERANCE = 5e-3
_MOST_ROUNDS = 1000
# The noise counts as no weaker than these shares of the leakage and of the signal, in power.
_OF_LEAKAGE = 1e-5
_OF_SIGNAL = {np.complex128: 1e-12, np.complex64: 1e-6}


@dataclass(frozen=True, eq=False)
class IciEqualizer:
    """Like `Lmmse` on these `subcarriers`, with the `leakage` in place of the `csi`'s channel."""

    subcarriers: Samples
    csi: Csi
    leakage: Leakage
    spreading: Spreading
    reach: int  # of the band, in subcarriers on each side

    def __call__(self, means: Samples | None = None, variances: Reals | None = None) -> Estimates:
        weight, band = self._whitened
        spreading = self.spreading
        waveform = self.csi.waveform
        prior = np.ones_like(band[:, 0, 0].real)
        if variances is not None:
            on_subcarriers = np.maximum(
                spreading.on_subcarriers(variances), LEAST_VARIANCE[precision(band)]
            )
            prior *= spreading.of_groups(on_subcarriers) if spreading.even else on_subcarriers
        rest = self.subcarriers
        if means is not None:
            rest = rest - self.leakage(spreading.mapped(waveform.spread, means))
        factors, errors = factorised(band, certainty := 1 / prior, spreading.blocks)
        change = self._solved(self.leakage.back(apply(weight, rest)), certainty, factors)

        left = (errors * certainty).clip(0, 1)  # of each prior's variance
        known = spreading.averaged(1 - left) > 100 * np.finfo(prior.dtype).eps
        scale = known / np.where(known, spreading.averaged((1 - left) * certainty), 1)
        symbols = spreading.mapped(waveform.gather, change * certainty) * scale
        variance = np.where(known, spreading.averaged(left) * scale, np.inf)
        return Estimates(symbols if means is None else symbols + means, variance)

    @cached_property
    def _whitened(self) -> tuple[Samples, Samples]:
        """Return K^-1, and the band of K^-1/2 Q."""
        band = self.leakage.band(self.reach)
        kind = precision(self.subcarriers)
        signal = energy(band)
        floor = (
            _OF_LEAKAGE * (signal - energy(band[:, self.reach])).clip(0) + _OF_SIGNAL[kind] * signal
        )
        noise = self.csi.noise.copy(order="K")
        for antenna in range(noise.shape[1]):
            noise[:, antenna, antenna] += (floor / self.subcarriers[0].size)[:, None]
        root = noise.real**-0.5 if noise.shape[1] == 1 else inverse_root(noise, "the noise")
        whitener: Samples = root.astype(kind)
        still = Mixing(whitener, self.leakage.routes[0][0].band)
        return product(whitener, whitener), still.after(band)

    @cached_property
    def _enough(self) -> Reals:
        band = self._whitened[1]
        leakage = (energy(band) - energy(band[:, self.reach])) / band[0, 0, 0].size
        return _TOLERANCE * band.shape[3] * self.spreading.subcarriers / (3 + leakage)

    def _solved(self, given: Samples, certainty: Reals, factors: Array) -> Samples:
        """Solve (Q^H K^-1 Q + diag(certainty)) x = given, by conjugate gradients."""
        kind = precision(given)
        frames = len(given)
        weight = self._whitened[0]
        real = real_type(kind)
        residual = in_packs(given, kind)
        solution, way, turned = (np.zeros_like(residual) for _ in range(3))
        sizes: Reals = np.zeros((self.spreading.blocks, residual.shape[2]), real)
        constants = in_packs(certainty, real), factors, (0,) * len(residual)
        enough = in_packs(self._enough, real)
        for n in range(_MOST_ROUNDS):
            _round(*constants, n > 0, enough, turned, solution, residual, way, sizes)
            if (sizes <= enough).all():
                break
            received = apply(weight, self.leakage(unpacked(way, frames)))
            turned = in_packs(self.leakage.back(received), kind)
        return unpacked(solution, frames)


@kernel
def _round(
    certainty: Array,
    factors: Array,
    size: Any,
    started: bool,
    enough: Array,
    turned: Array,
    x: Array,
    residual: Array,
    way: Array,
    sizes: Array,
) -> None:
    """Take one conjugate-gradient step in place.

    `turned` is Q^H K^-1 Q times `way`, and is used up.

    `sizes` are the residuals' in each block. One that is small enough gets a `way` of zeros.
    """
    streams = len(size)
    _, count, frames = x.shape
    zero = filled(x, 0.0)
    subcarriers = count // len(sizes)
    lanes = lanes_of(x)
    work = pairs(x, subcarriers * streams)
    end = streams * count * frames
    for block in range(len(sizes)):
        for f in range(0, frames, lanes):
            first = block * subcarriers * frames + f
            along = zero
            new = zero
            old = read_real(sizes, block * frames + f)
            limit = read_real(enough, f)
            if started and not less(limit, old):
                continue
            for start in range(first, end, count * frames):
                for at in range(start, start + subcarriers * frames, frames):
                    p = read_complex(way, at)
                    q = plus(read_complex(turned, at), scaled(p, read_real(certainty, at)))
                    write_complex(turned, at, q)
                    along = add(along, _dot(p, q))
            step = where_less(limit, old, where_less(zero, along, divide(old, along), zero), zero)
            for start in range(first, end, count * frames):
                for at in range(start, start + subcarriers * frames, frames):
                    p = read_complex(way, at)
                    q = read_complex(turned, at)
                    write_complex(x, at, plus(read_complex(x, at), scaled(p, step)))
                    write_complex(residual, at, minus(read_complex(residual, at), scaled(q, step)))
            solve(factors[block, f // lanes], residual, first, size, work, turned)
            for start in range(first, end, count * frames):
                for at in range(start, start + subcarriers * frames, frames):
                    new = add(new, _dot(read_complex(turned, at), read_complex(residual, at)))
            kept = where_less(limit, old, divide(new, old), zero)
            going = where_less(limit, new, filled(x, 1.0), zero)
            write_real(sizes, block * frames + f, new)
            for start in range(first, end, count * frames):
                for at in range(start, start + subcarriers * frames, frames):
                    onward = plus(read_complex(turned, at), scaled(read_complex(way, at), kept))
                    write_complex(way, at, scaled(onward, going))


@helper
def _dot(a: Any, b: Any) -> Any:
    return add(multiply(a[0], b[0]), multiply(a[1], b[1]))
