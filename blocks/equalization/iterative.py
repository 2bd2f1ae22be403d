"""Turbo equalization: soft interference cancellation around a decoder with soft outputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.coding.interleaver import Interleaver
from blocks.equalization.estimates import Estimates
from blocks.equalization.passes import Refine
from blocks.equalization.priors import Refinement
from blocks.equalization.soft_symbols import SoftSymbols
from blocks.kernels.arrays import (
    Reals,
    Samples,
    frames_first,
    real_type,
    regrouped,
    shaped,
)
from blocks.modulation.constellations import constellation, label_length, turned
from blocks.modulation.demapper import Demapper
from blocks.modulation.spreading import spreading_of
from blocks.modulation.waveform import SINGLE_CARRIER

# No symbol counts as better known than this, which bounds the condition of E + (I - E) V.
_LEAST_VARIANCE = 1e-9
# From the priors to estimates, or to extrinsic LLRs
SoftDetector = Callable[[SoftSymbols], Estimates | Reals]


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
        detect = cancelling(refine, np.complex128)
        code = self.interleaver, self.decoder
        return TurboLoop(detect, shape, *code, self.modulation, self.rounds, self.exact)(llrs)


def cancelling(refine: Refine, kind: type) -> SoftDetector:
    """Return the detector that takes one LMMSE step from the priors."""

    def detect(priors: SoftSymbols) -> Estimates:
        means, variances = priors.moments()
        variances = np.maximum(variances, _LEAST_VARIANCE).astype(real_type(kind), copy=False)
        return refine(means.astype(kind, copy=False), variances)

    return detect


@dataclass(frozen=True, eq=False)
class TurboLoop:
    """The turbo loop, for any waveform and any detector with soft inputs.

    `shape` is a frame's (streams, blocks, subcarriers).
    """

    detect: SoftDetector
    shape: tuple[int, int, int]
    interleaver: Interleaver
    decoder: Callable[[Reals], Reals]
    modulation: Any
    rounds: int
    exact: bool = False

    def __call__(self, llrs: Reals) -> Reals:
        deinterleaver = self.interleaver.inverse()
        frames, length = llrs.shape
        bits = math.prod(self.shape) * label_length(constellation(self.modulation))
        priors = frames_first(np.zeros((bits, frames)))
        for _ in range(self.rounds):
            priors[:, :length] = self.interleaver(self.decoder(llrs))
            output = self.detect(SoftSymbols(priors, self.modulation, self.shape))
            llrs = self._demapped(output, priors) if isinstance(output, Estimates) else output
            llrs = deinterleaver(llrs[:, :length])
        return llrs

    def _demapped(self, estimates: Estimates, priors: Reals) -> Reals:
        points = constellation(self.modulation)
        # In Gray BPSK and QPSK no bit tells anything about another.
        is_separable = isinstance(self.modulation, str) and label_length(points) <= 2
        biased, mse = estimates.biased()
        biased = turned(self.modulation, regrouped(biased, *self.shape), back=True)
        demapper = Demapper(points, mse, None if is_separable else priors, exact=self.exact)
        return demapper(regrouped(biased, self.shape[0], -1))
