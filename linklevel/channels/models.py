"""The two kinds of channel model: random fading, and a list of recorded draws."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np

from blocks.kernels.algebra import power, product
from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last
from linklevel.channels.gaussian import complex_normal

Hop = Literal["first_hop", "second_hop", "direct_hop"]
Hops = dict[Hop, Samples]  # each (frames, receive, transmit, taps)
Shapes = tuple[tuple[Hop, int, int], ...]  # each hop with its receive and transmit antennas
ARRAY_NAMES: dict[Hop, str] = {"first_hop": "G", "second_hop": "H", "direct_hop": "F"}


class Parts(NamedTuple):
    """A hop's taps without its line of sight, and that: (frames, receive, transmit) or None."""

    scattered: Samples
    ray: Samples | None = None

    @property
    def taps(self) -> Samples:
        if self.ray is None:
            return self.scattered
        taps = self.scattered.copy(order="K")
        taps[..., 0] += self.ray
        return taps

    def scaled(self, amplitude: float) -> "Parts":
        return Parts(amplitude * self.scattered, None if self.ray is None else amplitude * self.ray)

    def aged(self, age: float, fresh: Samples, generator: np.random.Generator) -> "Parts":
        """`age` periods of the greatest Doppler shift away, by Jakes's model.

        The line of sight keeps its angles. It turns at the shift of a random direction of travel.
        """
        from scipy.special import j0

        kept, ray = float(j0(2 * np.pi * age)), self.ray
        if ray is not None:
            direction = generator.uniform(0, 2 * np.pi, (len(ray), 1, 1))
            ray = ray * np.exp(2j * np.pi * age * np.cos(direction))
        return Parts(kept * self.scattered + np.sqrt(1 - kept**2) * fresh, ray)


Drawn = dict[Hop, Parts]


@cache
def exponential(taps: int, decay: float, normalize: bool) -> tuple[float, ...]:
    """The variance of each tap."""
    powers = np.exp(-np.arange(taps) / decay) / decay
    return tuple((powers / powers.sum() if normalize else powers).tolist())


@dataclass(frozen=True)
class Fading:
    """Independent Gaussian taps, with the Kronecker correlation c^|i - j| between antennas.

    `ray` is the power of a line of sight on the first tap.
    """

    shapes: Shapes
    powers: tuple[float, ...]
    correlation: float
    ray: float = 0.0

    least_frames = 1

    @property
    def taps(self) -> int:
        return len(self.powers)

    @cached_property
    def tap_powers(self) -> dict[Hop, Reals]:
        """For each hop, the mean power of each tap."""
        powers = np.array(self.powers) + self.ray * (np.arange(self.taps) == 0)
        return {hop: powers for hop, _, _ in self.shapes}

    def window(self, first_frame: int, frames: int) -> "Fading":
        return self

    def draw(self, generator: np.random.Generator, first_frame: int, frames: int) -> Drawn:
        """The hops are drawn in turn, so that a further one leaves the others as they were."""
        drawn = {}
        for hop, receive, transmit in self.shapes:
            shape = frames, receive, transmit, self.taps
            taps, ray = complex_normal(generator, shape, np.sqrt(self.powers)), None
            if self.correlation:
                taps = product(product(self._root(receive), taps), self._root(transmit))
            if self.ray:
                ray = np.sqrt(self.ray) * _ray(generator, frames, receive, transmit)
            drawn[hop] = Parts(taps, ray)
        return drawn

    def _root(self, antennas: int) -> Reals:
        index = np.arange(antennas)
        values, vectors = np.linalg.eigh(self.correlation ** np.abs(index[:, None] - index))
        # At full correlation, rounding must not bring the lost rank back.
        values[values < 1e-14] = 0
        return ((vectors * np.sqrt(values)) @ vectors.T)[None, :, :, None]


def _ray(generator: np.random.Generator, frames: int, receive: int, transmit: int) -> Samples:
    """Between linear arrays with half a wavelength from antenna to antenna, at uniform angles."""
    phase, arrival, departure = generator.uniform(0, 2 * np.pi, (3, frames, 1, 1))
    steps = np.sin(arrival) * np.arange(receive)[:, None] + np.sin(departure) * np.arange(transmit)
    return np.exp(1j * (phase + np.pi * steps))


@dataclass(frozen=True, eq=False)
class Recorded:
    """Given draws, used in order and then again. `digest` identifies them."""

    hops: Hops
    tap_powers: dict[Hop, Reals]
    digest: str
    offset: int = 0  # the frame that uses the first draw
    doubts: tuple[str, ...] = ()  # about the file that they came from

    @classmethod
    def of(cls, hops: Hops, digest: str) -> "Recorded":
        return cls(hops, {hop: power(taps).mean((0, 1, 2)) for hop, taps in hops.items()}, digest)

    @property
    def taps(self) -> int:
        return max(taps.shape[3] for taps in self.hops.values())

    @property
    def least_frames(self) -> int:
        """How many frames it takes to see every draw."""
        return len(self.hops["first_hop"])

    def window(self, first_frame: int, frames: int) -> "Recorded":
        """The same model, cut down to what a worker needs for these frames."""
        if frames >= self.least_frames:
            return self
        return replace(self, hops=self._take(first_frame, frames), offset=first_frame)

    def draw(self, generator: np.random.Generator, first_frame: int, frames: int) -> Drawn:
        taken = self._take(first_frame, frames)
        return {hop: Parts(frames_first(frames_last(taps))) for hop, taps in taken.items()}

    def _take(self, first_frame: int, frames: int) -> Hops:
        draws = (np.arange(frames) + first_frame - self.offset) % self.least_frames
        return {hop: taps[draws] for hop, taps in self.hops.items()}


Model = Fading | Recorded


@cache
def awgn(shapes: Shapes, antenna_counts: tuple[int, int, int]) -> Recorded:
    hops: Hops = {
        hop: np.eye(*shape, dtype=np.complex128)[None, :, :, None] for hop, *shape in shapes
    }
    return Recorded.of(hops, f"awgn{antenna_counts}")
