"""What a receiver sees, Q s plus noise of covariance K on each tone, as scalar channels.

No matrix is inverted and no covariance is formed, so neither a lost rank nor 200 dB costs accuracy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blocks.equalization.csi import Csi
from blocks.kernels.algebra import adjoint, compose, energy, joined, power, product
from blocks.kernels.arrays import Reals, Samples
from blocks.kernels.modes import inverse_root, strongest_modes

# A mode this far below Q, in power, is what rounding has left of a lost one.
_ROUNDING, _SINGLE_ROUNDING = 1e-28, 1e-12


class Observation(NamedTuple):
    """left^H y is sqrt(signal) to_streams^H s, plus independent noises of variance `noise`.

    `observe` brings any pair Q, K into this form. The paper's precoders have it by construction.
    """

    to_streams: Samples  # (frames or 1, streams, modes, tones or 1), unitary
    left: Samples  # (frames, antennas, modes, tones)
    signal: Reals  # (frames, modes, tones)
    noise: Reals | float = 1.0
    feedback: tuple[Samples, Reals] | None = None  # the DFE's taps and MSEs, if they are known

    @property
    def mse(self) -> Reals:
        """Of each mode, behind an MMSE equalizer."""
        return self.noise / (self.signal + self.noise)

    def strongest(self, count: int) -> "Observation":
        """Only so many of the modes, of one whose noise is white."""
        return Observation(
            self.to_streams[:, :, :count], self.left[:, :, :count], self.signal[:, :count]
        )


class Slot(NamedTuple):
    """One time slot at a receiver: Q, and B with K = B B^H + I. None stands for K = I."""

    q: Samples
    b: Samples | None = None

    @property
    def energy(self) -> Reals:
        """Of all that arrives in each frame: the signal and the noise."""
        noise = self.q[0, :, 0].size + (0 if self.b is None else energy(self.b))
        return energy(self.q) + noise

    def through(self, response: Samples) -> "Slot":
        """At the next node, if all of this is sent on through `response`."""
        if self.b is None:
            return Slot(product(response, self.q), response)
        b = joined([product(response, self.b), response], axis=2)
        if b.shape[2] > 2 * b.shape[1]:  # a square root will do, and keeps the cost linear in hops
            _, gains, vectors = strongest_modes(adjoint(b), b.shape[1])
            b = vectors * np.sqrt(gains)[:, None]
        return Slot(product(response, self.q), b)

    def sent_by(self, relay: Samples) -> Reals:
        """The energy in each frame of a relay that passes all of this through its precoder."""
        parts = (product(relay, part) for part in self if part is not None)
        return sum(map(energy, parts), energy(relay))

    def disturbed(self, covariance: Samples) -> "Slot":
        """The same with `covariance` added to K."""
        _, squares, vectors = strongest_modes(covariance, covariance.shape[1])
        root = vectors * np.sqrt(np.sqrt(squares))[:, None]
        return Slot(self.q, root if self.b is None else joined([self.b, root], axis=2))


def observe(slots: Sequence[Slot], exact_rank: bool = False) -> Observation:
    """Whiten each slot, stack them, and take the modes."""
    whiteners = [None if b is None else _inverse_root(b) for _, b in slots]
    return _whitened(slots, whiteners, exact_rank)


def observe_csi(csi: Csi, exact_rank: bool, what: str) -> Observation:
    """For one that a user has stated, whose noise may have any covariance."""
    whitener = inverse_root(csi.noise, what).astype(csi.channel.dtype)
    return _whitened([Slot(csi.channel)], [whitener], exact_rank)


def _whitened(
    slots: Sequence[Slot], whiteners: Sequence[Samples | None], exact_rank: bool
) -> Observation:
    whitened = [
        q if w is None else product(w, q) for (q, _), w in zip(slots, whiteners, strict=True)
    ]
    left, gains, right = strongest_modes(joined(whitened, axis=1), slots[0].q.shape[2])
    if exact_rank:
        total = sum(power(q).sum(axis=(1, 2)) for q, _ in slots)
        gains *= gains > (
            _ROUNDING if gains.dtype == np.float64 else _SINGLE_ROUNDING
        ) * np.expand_dims(total, 1)
    parts = np.split(left, len(slots), axis=1)
    parts = [
        part if w is None else product(w, part) for part, w in zip(parts, whiteners, strict=True)
    ]
    return Observation(right, joined(parts, axis=1), gains)


def _inverse_root(b: Samples) -> Samples:
    """K^(-1/2). The right vectors of B^H are a whole basis, also where B has lost rank."""
    _, gains, vectors = strongest_modes(adjoint(b), b.shape[1])
    return compose(vectors, 1 / np.sqrt(1 + gains), vectors)
