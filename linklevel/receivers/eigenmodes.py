"""The eigenmodes of a `Csi`: Q s plus noise of covariance K on each subcarrier, as scalar channels.

No matrix is inverted and no covariance is formed, so neither a lost rank nor 200 dB costs accuracy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blocks import Csi
from blocks.equalization.csi import noise_root
from blocks.kernels.algebra import adjoint, joined, power, product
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


def eigenmodes_of_slots(slots: Sequence[Eigenmodes | Csi]) -> Eigenmodes:
    """Return what `eigenmodes_of` does, but sooner, since some slots' own modes are known.

    Their noises are independent already, so whitening them takes no SVD.
    """
    rows, whiteners = zip(*map(_with_white_noise, slots), strict=True)
    left, gains, right = strongest_modes(joined(rows, axis=1), rows[0].shape[2])
    parts = np.split(left, np.cumsum([part.shape[1] for part in rows[:-1]]), axis=1)
    parts = [whiten(part) for part, whiten in zip(parts, whiteners, strict=True)]
    return Eigenmodes(right, joined(parts, axis=1), gains)


def _with_white_noise(slot: Eigenmodes | Csi) -> tuple[Samples, Whitener]:
    """Return a slot's channel under white noise, and the map from its rows back to the antennas."""
    if isinstance(slot, Csi):
        whiten = whitener_of_root(noise_root(slot))
        return whiten(slot.channel), whiten
    scale = 1 / np.sqrt(
        np.broadcast_to(slot.noise, slot.signal.shape).astype(slot.signal.dtype, copy=False)
    )
    rows = (
        adjoint(slot.to_streams).astype(slot.left.dtype, copy=False)
        * (np.sqrt(slot.signal) * scale)[:, :, None]
    )
    return rows, lambda vectors: product(slot.left, vectors * scale[:, :, None])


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
