"""The linear MMSE detector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.equalization.csi import Csi, noise_shape, noise_whitener
from blocks.equalization.estimates import Estimates
from blocks.equalization.priors import Refinement
from blocks.kernels.algebra import apply, compose, inverse
from blocks.kernels.arrays import Reals, Samples, precision, shaped
from blocks.kernels.gram import gram_and_matched
from blocks.kernels.modes import strongest_modes
from blocks.kernels.whitening import Scaling, Whitener
from blocks.modulation.spreading import Spreading, spreading_of
from blocks.modulation.waveform import Waveform

_LARGE_ARRAY = 16  # antennas, from which H^H H is much cheaper than an SVD
_MOST_GRAM = 1e9  # Beyond that, its rounding would show beside the noise.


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
        _, antennas, streams, _ = self.csi.channel.shape
        lengths = map(max, self.csi.channel.shape[::3], noise_shape(self.csi)[::3])
        frames, count = (
            length if length > 1 else name
            for length, name in zip(lengths, ("frames", "tones"), strict=True)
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
        waveform = self.waveform or self.csi.waveform
        refine = Refinement(*self._linear(tones), waveform, self._spreading(shape))
        return refine(means.astype(kind), variances)

    def _linear(self, tones: Samples) -> tuple[Samples, Samples]:
        """Return the LMMSE filter's output, and its error covariance."""
        kind = precision(tones)
        channel: Samples = self.csi.channel.astype(precision(self.csi.channel), copy=False)
        _, antennas, streams, _ = channel.shape
        if antennas >= max(_LARGE_ARRAY, 2 * streams) and channel.shape[::3] == tones.shape[::2]:
            whiten = self._whiten
            if isinstance(whiten, Scaling) and whiten.gains.size == antennas:
                gram, matched = gram_and_matched(channel, tones, whiten.gains.ravel())
            else:
                whitened = whiten(channel), whiten(tones[:, :, None])[:, :, 0]
                gram, matched = gram_and_matched(*whitened, np.ones(antennas))
            if gram.real.max() < _MOST_GRAM:
                covariance = inverse(gram + np.eye(streams)[..., None])
                return apply(covariance, matched).astype(kind), covariance
        equalizer, covariance = self._filter
        return apply(equalizer.astype(kind, copy=False), tones), covariance

    @cached_property
    def _whiten(self) -> Whitener:
        return noise_whitener(self.csi)

    @cached_property
    def _filter(self) -> tuple[Samples, Samples]:
        return filter_of(self.csi)

    def _spreading(self, shape: tuple[int, int, int]) -> Spreading:
        frames, streams, count = shape
        waveform = self.waveform or self.csi.waveform
        blocks = self.csi.blocks
        return spreading_of(waveform, (frames, streams, blocks, count // blocks))


def filter_of(csi: Csi) -> tuple[Samples, Samples]:
    """Return the LMMSE filter and its error covariance, by an SVD, which holds at any rank."""
    whiten = noise_whitener(csi)
    whitened = whiten(csi.channel.astype(precision(csi.channel), copy=False))
    left, gains, right = strongest_modes(whitened, whitened.shape[2])
    equalizer = compose(right, np.sqrt(gains) / (1 + gains), whiten(left))
    return equalizer, compose(right, 1 / (1 + gains), right)
