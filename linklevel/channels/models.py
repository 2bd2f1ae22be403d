"""The two kinds of channel model: Rayleigh fading, and a list of recorded draws."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from blocks._algebra import power, product
from blocks._arrays import Reals, Samples, frames_first, frames_last
from linklevel.gaussian import complex_normal

Hops = tuple[Samples, Samples]  # G and H, each (frames, receive, transmit, taps)


@cache
def exponential(taps: int, decay: float, normalize: bool) -> tuple[float, ...]:
    """The variance of each tap."""
    powers = np.exp(-np.arange(taps) / decay) / decay
    return tuple((powers / powers.sum() if normalize else powers).tolist())


@dataclass(frozen=True)
class Fading:
    """Independent Gaussian taps, with the Kronecker correlation c^|i - j| between antennas."""

    antenna_counts: tuple[int, int, int]
    powers: tuple[float, ...]
    correlation: float

    least_frames = 1

    @property
    def taps(self) -> int:
        return len(self.powers)

    @cached_property
    def tap_powers(self) -> tuple[Reals, Reals]:
        """For each hop, the mean power of each tap."""
        return np.array(self.powers), np.array(self.powers)

    def window(self, first_frame: int, frames: int) -> "Fading":
        return self

    def draw(self, generator: np.random.Generator, first_frame: int, frames: int) -> Hops:
        source, relay, destination = self.antenna_counts
        deviations = np.sqrt(self.tap_powers[0])
        first = complex_normal(generator, (frames, relay, source, self.taps), deviations)
        second = complex_normal(generator, (frames, destination, relay, self.taps), deviations)
        if self.correlation:
            first, second = (
                product(product(self._root(hop.shape[1]), hop), self._root(hop.shape[2]))
                for hop in (first, second)
            )
        return first, second

    def _root(self, antennas: int) -> Reals:
        index = np.arange(antennas)
        values, vectors = np.linalg.eigh(self.correlation ** np.abs(index[:, None] - index))
        # At full correlation, rounding must not bring the lost rank back.
        values[values < 1e-14] = 0
        return ((vectors * np.sqrt(values)) @ vectors.T)[None, :, :, None]


@dataclass(frozen=True, eq=False)
class Recorded:
    """Given draws, used in order and then again. `digest` identifies them."""

    hops: Hops
    tap_powers: tuple[Reals, Reals]
    digest: str
    offset: int = 0  # the frame that uses the first draw

    @classmethod
    def of(cls, first: Samples, second: Samples, digest: str) -> "Recorded":
        mean = (0, 1, 2)
        return cls((first, second), (power(first).mean(mean), power(second).mean(mean)), digest)

    @property
    def antennas(self) -> str:
        (_, relay, source, _), (_, destination, _, _) = (hop.shape for hop in self.hops)
        return f"{source}x{relay}x{destination}"

    @property
    def taps(self) -> int:
        return max(hop.shape[3] for hop in self.hops)

    @property
    def least_frames(self) -> int:
        """How many frames it takes to see every draw."""
        return len(self.hops[0])

    def window(self, first_frame: int, frames: int) -> "Recorded":
        """The same model, cut down to what a worker needs for these frames."""
        if frames >= len(self.hops[0]):
            return self
        return replace(self, hops=self._take(first_frame, frames), offset=first_frame)

    def draw(self, generator: np.random.Generator, first_frame: int, frames: int) -> Hops:
        first, second = self._take(first_frame, frames)
        return frames_first(frames_last(first)), frames_first(frames_last(second))

    def _take(self, first_frame: int, frames: int) -> Hops:
        draws = (np.arange(frames) + first_frame - self.offset) % len(self.hops[0])
        return self.hops[0][draws], self.hops[1][draws]


Model = Fading | Recorded


@cache
def awgn(antenna_counts: tuple[int, int, int]) -> Recorded:
    source, relay, destination = antenna_counts
    first, second = np.eye(relay, source, dtype=complex), np.eye(destination, relay, dtype=complex)
    return Recorded.of(first[None, :, :, None], second[None, :, :, None], f"awgn{antenna_counts}")
