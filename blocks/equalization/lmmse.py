"""The linear MMSE detector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.equalization.csi import Csi
from blocks.equalization.estimates import Estimates
from blocks.equalization.priors import Refinement
from blocks.kernels.algebra import apply, compose, product
from blocks.kernels.arrays import Reals, Samples, precision, shaped
from blocks.kernels.modes import inverse_root, strongest_modes
from blocks.modulation.spreading import Spreading, spreading_of
from blocks.modulation.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Lmmse:
    """The linear detector with the least MSE, for any `waveform`. By default that is the `csi`'s.

    (frames, antennas, T) -> `Estimates`

    The call also takes the symbols' prior `means` and `variances`, which broadcast to (frames,
    streams, T). It cancels the means, and no estimate then owes anything to its own prior.

    >>> csi = Csi(channel=np.full((1, 1, 1, 2), 2.0), noise=np.ones((1, 1, 1, 1)))
    >>> symbols, variance = Lmmse(csi)(np.array([[[2.0, -1.0]]]))
    >>> symbols.real, variance
    (array([[[ 1. , -0.5]]]), array([[[0.25, 0.25]]]))
    """

    csi: Csi
    waveform: Waveform | None = None

    def __call__(
        self, tones: Samples, means: Samples | complex = 0, variances: Reals | float = 1.0
    ) -> Estimates:
        equalizer, covariance = self._filter
        _, antennas, streams, _ = self.csi.channel.shape
        frames, count = (
            length if length > 1 else name
            for length, name in zip(covariance.shape[::3], ("frames", "tones"), strict=True)
        )
        tones = shaped("the detector's input", tones, frames, antennas, count)
        shape = (len(tones), streams, tones.shape[2])
        kind = precision(tones)
        try:
            means = np.broadcast_to(means, shape)
            variances = np.broadcast_to(variances, shape)
        except ValueError:
            raise ValueError(f"the priors must broadcast to {shape}") from None
        if not (np.isfinite(means).all() and 0 <= variances.min() <= variances.max() < np.inf):
            raise ValueError("the priors must be finite, and their variances not negative")
        linear = apply(equalizer.astype(kind, copy=False), tones)
        refine = Refinement(
            linear, covariance, self.waveform or self.csi.waveform, self._spreading(shape)
        )
        return refine(means.astype(kind), variances)

    @cached_property
    def _filter(self) -> tuple[Samples, Samples]:
        return filter_of(self.csi)

    def _spreading(self, shape: tuple[int, int, int]) -> Spreading:
        frames, streams, count = shape
        waveform = self.waveform or self.csi.waveform
        blocks = self.csi.blocks
        return spreading_of(waveform, (frames, streams, blocks, count // blocks))


def filter_of(csi: Csi) -> tuple[Samples, Samples]:
    """Return the LMMSE filter and its error covariance, from an SVD that is accurate at
    any rank.
    """
    channel: Samples = csi.channel.astype(precision(csi.channel), copy=False)
    whitener = inverse_root(csi.noise, "the noise")
    left, gains, right = strongest_modes(product(whitener, channel), channel.shape[2])
    equalizer = compose(right, np.sqrt(gains) / (1 + gains), product(whitener, left))
    return equalizer, compose(right, 1 / (1 + gains), right)
