"""The eigenmodes of a `Csi`: Q s plus noise of covariance K on each subcarrier, as scalar channels.

No matrix is inverted and no covariance is formed, so neither a lost rank nor 200 dB costs accuracy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blocks import Csi
from blocks.equalization.csi import noise_root
from blocks.kernels.algebra import joined, power
from blocks.kernels.arrays import Reals, Samples
from blocks.kernels.modes import strongest_modes
from blocks.kernels.whitening import Whitener, whitener_of, whitener_of_root

# A mode this far below Q, in power, is what rounding has left of a lost one.
_ROUNDING = 1e-28
_SINGLE_ROUNDING = 1e-12


class Eigenmodes(NamedTuple):
    """The scalar channels into which a `Csi` decomposes.

    left^H y is sqrt(signal) to_streams^H s, plus independent noises of variance `noise`.

    `eigenmodes_of` brings any pair Q, K into this form. The paper's precoders have it by
    construction.
    """

    to_streams: Samples  # (frames or 1, streams, modes, subcarriers or 1), unitary
    left: Samples  # (frames, antennas, modes, subcarriers)
    signal: Reals  # (frames, modes, subcarriers)
    noise: Reals | float = 1.0
    feedback: tuple[Samples, Reals] | None = None  # the DFE's taps and MSEs, if they are known

    @property
    def mse(self) -> Reals:
        """Return each mode's MSE behind an MMSE equalizer."""
        return self.noise / (self.signal + self.noise)

    def strongest(self, count: int) -> "Eigenmodes":
        """Return only so many of the modes, whose noise must be white."""
        return Eigenmodes(
            self.to_streams[:, :, :count], self.left[:, :, :count], self.signal[:, :count]
        )


def eigenmodes_of(csis: Sequence[Csi], exact_rank: bool = False) -> Eigenmodes:
    """Whiten each slot, stack them, and take the modes."""
    return _whitened(csis, [whitener_of_root(noise_root(csi)) for csi in csis], exact_rank)


def eigenmodes_of_user_csi(csi: Csi, exact_rank: bool, what: str) -> Eigenmodes:
    """Return the eigenmodes of a user's `Csi`, whose noise may have any covariance."""
    return _whitened([csi], [whitener_of(csi.noise, what, csi.channel.dtype.type)], exact_rank)


def _whitened(csis: Sequence[Csi], whiteners: Sequence[Whitener], exact_rank: bool) -> Eigenmodes:
    channels = [csi.channel for csi in csis]
    whitened = [whiten(q) for q, whiten in zip(channels, whiteners, strict=True)]
    left, gains, right = strongest_modes(joined(whitened, axis=1), csis[0].channel.shape[2])
    if exact_rank:
        total = sum(power(q).sum(axis=(1, 2)) for q in channels)
        gains *= gains > (
            _ROUNDING if gains.dtype == np.float64 else _SINGLE_ROUNDING
        ) * np.expand_dims(total, 1)
    parts = np.split(left, len(csis), axis=1)
    parts = [whiten(part) for part, whiten in zip(parts, whiteners, strict=True)]
    if right.shape[1] == 1:  # One stream needs no rotation.
        right = np.ones((1, 1, 1, 1), right.dtype)
    return Eigenmodes(right, joined(parts, axis=1), gains)
