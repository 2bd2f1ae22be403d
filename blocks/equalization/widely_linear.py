"""The widely linear detector, for symbols that are real apart from a known phase rotation.

The conjugate of a subcarrier that carries such symbols is another subcarrier, turned. So the
conjugate of what was received there is a second look at this one, as if from as many antennas
again.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from blocks.equalization.csi import Csi
from blocks.equalization.estimates import Estimates
from blocks.equalization.lmmse import Lmmse
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, taken
from blocks.modulation.constellations import constellation, turned
from blocks.modulation.waveform import Waveform


class Mirror(NamedTuple):
    """Subcarrier `partners[k]` is the conjugate of subcarrier k times that of `turns[k]`."""

    partners: Array
    turns: Samples


def is_real(modulation: Any) -> bool:
    """Return whether its points lie on one line through 0."""
    return bool(abs(np.mean(constellation(modulation) ** 2)) > 1 - 1e-9)


@lru_cache(maxsize=32)
def mirror_of(waveform: Waveform, modulation: Any, shape: tuple[int, int, int]) -> Mirror | None:
    """Return the pairs of conjugate subcarriers for a (streams, blocks, subcarriers) shape, or
    None.

    None where a subcarrier's conjugate is a mixture of subcarriers.
    """
    twice = turned(modulation, np.ones(shape, complex)) ** 2
    twice *= np.mean(constellation(modulation) ** 2)

    def conjugated(subcarriers: Array) -> Samples:
        symbols = waveform.gather(
            np.array(np.broadcast_to(subcarriers.reshape(shape[1:]), (1, *shape)))
        )
        return np.conj(waveform.spread(twice * np.conj(symbols))).reshape(shape[0], -1)

    places = np.arange(count := shape[1] * shape[2]) + 0j
    turns = conjugated(np.ones(count, complex))[0]
    partners = np.rint((conjugated(places)[0] * turns.conj()).real).astype(int) % count
    trial = np.exp(1j * places**2)
    if not np.allclose(conjugated(trial), turns * trial[partners], atol=1e-4):
        return None
    return Mirror(partners, turns[partners])


@dataclass(frozen=True, eq=False)
class WidelyLinear:
    """Like `Lmmse` on these `subcarriers`.

    The error lies on the symbols' line. The variance is that of circular noise with the same LLRs,
    which is twice as much.
    """

    subcarriers: Samples
    csi: Csi
    mirror: Mirror

    def __call__(self, means: Samples | complex = 0, variances: Reals | float = 1.0) -> Estimates:
        both = joined([self.subcarriers, self._mirrored(self.subcarriers)], axis=1)
        symbols, variance = self._detector(both, means, variances)
        return Estimates(symbols, 2 * variance)

    @cached_property
    def _detector(self) -> Lmmse:
        channel = self.csi.channel
        noise = self.csi.noise
        size = self.subcarriers.shape[1]
        turned_back = self._mirrored(channel) * self.mirror.turns.astype(channel.dtype)
        both = frames_first(np.zeros((2 * size, 2 * size, noise.shape[3], len(noise)), noise.dtype))
        both[:, :size, :size] = noise
        both[:, size:, size:] = self._mirrored(noise)
        channel = joined([channel, turned_back], axis=1)
        return Lmmse(Csi(channel, both, blocks=self.csi.blocks), self.csi.waveform)

    def _mirrored(self, values: Samples) -> Samples:
        return taken(values, self.mirror.partners).conj()
