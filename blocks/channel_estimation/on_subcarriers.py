"""The least-squares and LMMSE estimators of the channel, from the pilots within a frame.

An estimator takes the subcarriers of the pilot blocks, (frames, antennas, pilot blocks x
subcarriers), and returns the channel from each stream: (frames, antennas, streams, data blocks x
subcarriers).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.channel_estimation.pilots import Pilots
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, precision


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """The least-squares estimate on each pilot, with linear interpolation between them.

    Beyond the outermost pilots, the estimate stays as it is. With a `reach`, it gives half the
    channel's change from that many blocks before each block to as many after it.
    """

    pilots: Pilots
    noise: float = 1.0
    reach: float | None = None

    def __call__(self, received: Samples) -> Samples:
        arrived = self.pilots.without_sequence(received)
        on_subcarriers = [
            sum(
                arrived.take(subcarriers, axis=2) * weights[:, None].astype(arrived.real.dtype)
                for subcarriers, weights in terms
            )
            for terms in self._terms
        ]
        return _over_time(self.in_time, np.stack(on_subcarriers, axis=1))

    @property
    def in_time(self) -> Reals:
        """Return the weight of each pilot block in each data block."""
        known = self.pilots.blocks
        wanted = np.array(self.pilots.data_blocks)
        if self.reach is None:
            return _lines(known, wanted)
        return (_lines(known, wanted + self.reach) - _lines(known, wanted - self.reach)) / 2

    @property
    def error(self) -> float:
        """Return the variance that the noise leaves in an estimate, on average."""
        in_time = (self.in_time**2).sum(axis=1).mean()
        return float(self.noise * in_time * sum((term**2).mean() for _, term in self._terms[0]))

    @cached_property
    def _terms(self) -> list[list[tuple[Array, Reals]]]:
        """Return, for each stream, the subcarriers and weights of its interpolation."""
        terms = []
        count = self.pilots.subcarriers
        for stream, signs in enumerate(self.pilots.signs):
            sending = np.flatnonzero(signs)
            together = 1 + (stream | 1 < self.pilots.streams)
            groups = sending[: len(sending) // together * together].reshape(-1, together)
            place = np.interp(np.arange(count), groups.mean(axis=1), np.arange(len(groups)))
            lower = place.astype(int)
            beyond = place % 1
            sides = (lower, 1 - beyond), (np.minimum(lower + 1, len(groups) - 1), beyond)
            terms.append(
                [(k, share / together / signs[k]) for n, share in sides for k in groups[n].T]
            )
        return terms


@dataclass(frozen=True, eq=False)
class WienerEstimator:
    """The LMMSE estimate, across subcarriers and blocks at once.

    A stream's channel has the covariance root root^H between subcarriers, times `correlation`
    between the frame's blocks.
    """

    pilots: Pilots
    root: Samples  # (subcarriers, rank), or that for each stream
    correlation: Reals  # (blocks, blocks)
    noise: float = 1.0

    def __call__(self, received: Samples, blocks: int | None = None) -> Samples:
        """Return the estimate for all data blocks, or for so many of the first."""
        into, strengths, back = self._in_frequency
        times, powers, onward = self._in_time
        parts: Array = into.astype(
            kind := precision(received), copy=False
        ) @ self.pilots.without_sequence(received)
        parts = np.einsum("pq,apif->aqif", times, parts)
        parts *= (strengths / (strengths**2 * powers[:, None] + self.noise))[..., None]
        return _over_time(onward[:blocks], back[:, None].astype(kind) @ parts[:, None].astype(kind))

    @cached_property
    def error(self) -> float:
        """Return the variance of an estimate's error, on average."""
        _, strengths, back = self._in_frequency
        _, powers, onward = self._in_time
        gains = strengths**2 / (strengths**2 * powers[:, None] + self.noise)
        known = (onward**2).mean(axis=0) @ gains @ (np.abs(back) ** 2).mean(axis=(0, 1))
        return max(float((np.abs(self.root) ** 2).sum(axis=-1).mean() - known), 0.0)

    @property
    def is_static(self) -> bool:
        """Return whether all data blocks get the same estimate."""
        return bool((self.correlation == 1).all())

    @property
    def freedom(self) -> float:
        """Return the degrees of freedom: how many dimensions of the pilots it fits."""
        signals = self._in_frequency[1] ** 2 * self._in_time[1][:, None]
        return float((signals / (signals + self.noise)).sum())

    @cached_property
    def _in_frequency(self) -> tuple[Samples, Reals, Samples]:
        """Return the SVD of the map from all streams' independent parts to the subcarriers that are
        received.
        """
        received = np.hstack(list(self.pilots.signs[:, :, None] * self.root))
        left, strengths, right = np.linalg.svd(received, full_matrices=False)
        back = self.root @ right.conj().T.reshape(self.pilots.streams, self.root.shape[-1], -1)
        return np.ascontiguousarray(left.conj().T), strengths, back

    @cached_property
    def _in_time(self) -> tuple[Reals, Reals, Reals]:
        known = self.correlation[:, self.pilots.blocks]
        powers, times = np.linalg.eigh(known[list(self.pilots.blocks)])
        times = times[:, powers > 1e-13]
        powers = powers[powers > 1e-13]
        return times, powers, known[list(self.pilots.data_blocks)] @ times


def _lines(known: tuple[int, ...], wanted: Array) -> Reals:
    return np.transpose([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


def _over_time(weights: Reals, parts: Array) -> Samples:
    """Interpolate (antennas, streams, parts, subcarriers, frames) values to the data symbols."""
    antennas, streams, count, _, frames = parts.shape
    flat = np.ascontiguousarray(parts).reshape(antennas, streams, count, -1)
    mixed = np.multiply if count == 1 else np.matmul  # BLAS is slow at sums of one term
    blocks = mixed(np.ascontiguousarray(weights, flat.real.dtype), flat.view(flat.real.dtype))
    return frames_first(blocks.view(flat.dtype).reshape(antennas, streams, -1, frames))
