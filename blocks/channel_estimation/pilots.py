"""The two patterns of pilots: symbols within a frame, and blocks that sound a hop before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_last, precision


@dataclass(frozen=True, eq=False)
class Pilots:
    """The pilot symbols of a frame, laid out as NR's DMRS of type 1.

    Streams 1 and 2 share the even subcarriers, by the signs ++ and +-, and 3 and 4 the odd ones.
    """

    sequences: Samples  # (pilot blocks, half the subcarriers rounded up), of unit magnitude
    streams: int
    subcarriers: int
    blocks: tuple[int, ...]
    data_blocks: tuple[int, ...]

    @cached_property
    def signs(self) -> Reals:
        """Return the cover codes, (streams, subcarriers), each with the energy of a data symbol."""
        stream, subcarrier = np.ogrid[: self.streams, : self.subcarriers]
        signs = (subcarrier % 2 == stream // 2) * (-1.0) ** (stream * (subcarrier // 2))
        return signs * np.sqrt(self.subcarriers / np.abs(signs).sum(axis=1, keepdims=True))

    @cached_property
    def grid(self) -> Samples:
        """Return the transmitted pilots: (streams, pilot blocks, subcarriers)."""
        return self.signs[:, None] * self._shared

    @cached_property
    def in_time(self) -> Samples:
        return np.fft.ifft(self.grid, norm="ortho")

    def without_sequence(self, received: Samples) -> Array:
        """Divide the received pilots by their sequence, which leaves the cover codes.

        The result is (antennas, pilot blocks, subcarriers, frames).
        """
        stored = frames_last(received, kind := precision(received))
        return stored.reshape(-1, *self._shared.shape, len(received)) * self._shared.conj()[
            ..., None
        ].astype(kind)

    @cached_property
    def _shared(self) -> Samples:
        return self.sequences.repeat(2, axis=1)[:, : self.subcarriers]


def pilot_count(antennas: int, taps: int, samples: int) -> int:
    """Return the fewest blocks that keep all antennas apart: one holds samples // taps of them."""
    return -(-antennas // (samples // taps))


def pilot_blocks(antennas: int, taps: int, samples: int) -> Samples:
    """Return pilots of magnitude 1 that are orthogonal at all delays below `taps`.

    The result is (antennas, blocks, samples).

    Antennas differ in the cyclic shift of a Zadoff-Chu sequence, or in each block's phase.
    """
    count = pilot_count(antennas, taps, samples)
    n = np.arange(samples)
    sequence = np.exp(-1j * np.pi * n * (n + samples % 2) / samples)
    shifts, covers = np.divmod(np.arange(antennas), count)
    phases = np.exp(2j * np.pi * np.outer(covers, np.arange(count)) / count)
    return phases[:, :, None] * sequence[n - taps * shifts[:, None]][:, None]
