"""Turbo equalization: soft interference cancellation around a decoder with soft outputs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.coding.interleaver import Interleaver
from blocks.equalization.passes import Refine
from blocks.equalization.priors import Refinement
from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    regrouped,
    shaped,
)
from blocks.kernels.jit import kernel
from blocks.modulation.constellations import constellation, label_length, turned
from blocks.modulation.demapper import Demapper
from blocks.modulation.spreading import spreading_of
from blocks.modulation.waveform import SINGLE_CARRIER

# No symbol counts as better known than this, which bounds the condition of E + (I - E) V.
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class TurboEqualizer:
    """Refine a linear equalizer's deinterleaved LLRs, `rounds` times.

    (frames, coded bits) -> (frames, coded bits)

    In a round, `decoder` gives extrinsic LLRs, these give each symbol's mean and variance, the
    means are cancelled from `equalized`, and an MMSE filter for the remaining variance gives new
    extrinsic LLRs. `equalized` is the linear MMSE equalizer's output, (frames, streams, samples).
    `error_covariance` is that equalizer's, (frames, streams, streams, subcarriers). Bits of the
    frame beyond the codeword are padding, about which nothing is assumed. With several `blocks`,
    the samples and the subcarriers are those of each in turn. `exact` is that of the `Demapper`.
    """

    equalized: Samples
    error_covariance: Samples
    interleaver: Interleaver
    decoder: Callable[[Reals], Reals]
    modulation: Any = "qpsk"
    rounds: int = 3
    blocks: int = 1
    exact: bool = field(default=False, kw_only=True)

    def __call__(self, llrs: Reals) -> Reals:
        equalized = shaped("equalized", self.equalized, "frames", "streams", "samples")
        frames, streams, subcarriers = equalized.shape
        covariance = shaped(
            "error_covariance", self.error_covariance, frames, streams, streams, subcarriers
        )
        llrs = shaped("the turbo equalizer's input", llrs, frames, len(self.interleaver.order))
        shape = streams, self.blocks, subcarriers // self.blocks
        spreading = spreading_of(SINGLE_CARRIER, (frames, *shape))
        linear = spreading.mapped(SINGLE_CARRIER.spread, equalized.astype(np.complex128))
        refine = Refinement(linear, covariance, SINGLE_CARRIER, spreading)
        code = self.interleaver, self.decoder
        loop = TurboLoop(
            refine, shape, np.complex128, *code, self.modulation, self.rounds, self.exact
        )
        return loop(llrs)


@dataclass(frozen=True, eq=False)
class TurboLoop:
    """The turbo loop, for any waveform and any soft-input detector, which is `refine`.

    `shape` is a frame's (streams, blocks, subcarriers), and `kind` the type of its symbols.
    """

    refine: Refine
    shape: tuple[int, int, int]
    kind: type
    interleaver: Interleaver
    decoder: Callable[[Reals], Reals]
    modulation: Any
    rounds: int
    exact: bool = False

    def __call__(self, llrs: Reals) -> Reals:
        points = constellation(self.modulation)
        deinterleaver = self.interleaver.inverse()
        streams, count, subcarriers = self.shape
        frames, length = llrs.shape
        symbols = streams * count * subcarriers
        width = label_length(points)
        priors = frames_first(np.zeros((symbols * width, frames)))
        # In Gray BPSK and QPSK no bit tells anything about another.
        is_separable = isinstance(self.modulation, str) and width <= 2
        for _ in range(self.rounds):
            priors[:, :length] = self.interleaver(self.decoder(llrs))
            means, variances = _soft_symbols(priors, points, symbols)
            means = turned(self.modulation, regrouped(means, *self.shape)).astype(self.kind)
            variances = frames_first(variances).astype(means.real.dtype)
            given = (regrouped(prior, streams, -1) for prior in (means, variances))
            biased, mse = self.refine(*given).biased()
            biased = turned(self.modulation, regrouped(biased, *self.shape), back=True)
            demapper = Demapper(points, mse, None if is_separable else priors, exact=self.exact)
            llrs = demapper(regrouped(biased, streams, -1))
            llrs = deinterleaver(llrs[:, :length])
        return llrs


def _soft_symbols(llrs: Reals, points: Samples, streams: int) -> tuple[Samples, Array]:
    """Return each symbol's mean, and each stream's mean variance as (streams, frames)."""
    frames = len(llrs)
    width = label_length(points)
    signs = np.tanh(0.5 * frames_last(llrs, np.float64)).reshape(streams, -1, width, frames)
    means = np.zeros((streams, signs.shape[1], frames), np.complex128)
    variance = np.zeros((streams, frames))
    _moments(signs, points, means, variance)
    return frames_first(means), np.maximum(variance / signs.shape[1], _LEAST_VARIANCE)


@kernel
def _moments(signs: Array, points: Array, means: Array, variance: Array) -> None:
    """Add up the symbols' means and variances.

    signs = tanh(LLR / 2), so that a bit is 0 with probability (1 + sign) / 2.
    """
    streams, count, width, frames = signs.shape
    chance = np.empty(frames)
    for m in range(streams):
        for n in range(count):
            for label in range(len(points)):
                chance[:] = 1
                for bit in range(width):
                    half = -0.5 if label >> (width - 1 - bit) & 1 else 0.5
                    for f in range(frames):
                        chance[f] *= 0.5 + half * signs[m, n, bit, f]
                x = points[label].real
                y = points[label].imag
                for f in range(frames):
                    means[m, n, f] += complex(chance[f] * x, chance[f] * y)
                    variance[m, f] += chance[f] * (x * x + y * y)
            for f in range(frames):
                variance[m, f] -= means[m, n, f].real ** 2 + means[m, n, f].imag ** 2
