"""The models of a hop, random fading or recorded realizations, and those of all hops together."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.algebra import joined, power, product
from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, regrouped
from linklevel.channels.gaussian import complex_normal
from linklevel.channels.motion import Motion

# Each is (frames, receive, transmit, taps). One that moves has an axis of moments before its taps.
Hops = dict[str, Samples]


class Parts(NamedTuple):
    """A hop's scattered taps, and its line-of-sight ray, which has no axis of taps."""

    scattered: Samples
    ray: Samples | None = None
    origin: Any = None  # the random numbers behind them, from which other times follow

    @property
    def taps(self) -> Samples:
        """Return the taps with the line of sight added to the first."""
        if self.ray is None:
            return self.scattered
        taps = self.scattered.copy(order="K")
        taps[..., 0] += self.ray
        return taps


Drawn = dict[str, Parts]


@cache
def exponential(taps: int, decay: float, normalize: bool) -> tuple[float, ...]:
    """Return the variance of each tap."""
    powers = np.exp(-np.arange(taps) / decay) / decay
    return tuple((powers / powers.sum() if normalize else powers).tolist())


@dataclass(frozen=True)
class Fading:
    """Independent Gaussian taps, with the Kronecker correlation c^|i - j| between antennas.

    `ray` is the power of a line of sight on the first tap, and `ray_shift` its share of the
    greatest Doppler shift, unless that is random. With `delays`, the taps are paths that lie
    between the samples.
    """

    receive: int
    transmit: int
    powers: tuple[float, ...]
    correlation: float = 0.0
    ray: float = 0.0
    delays: tuple[float, ...] | None = None
    motion: Motion | None = None
    ray_shift: float | None = None

    least_frames = 1

    @cached_property
    def tap_powers(self) -> Reals:
        return np.array(self.powers) + self.ray * (np.arange(len(self.powers)) == 0)

    def window(self, first_frame: int, frames: int) -> "Fading":
        return self

    def draw(
        self, generator: np.random.Generator, first_frame: int, frames: int, kind: type
    ) -> Parts:
        taps = complex_normal(generator, (frames, *self._shape), self._deviations, kind)
        return self._parts(taps, generator.uniform(0, 2 * np.pi, (self._angles, frames)))

    @cached_property
    def normals(self) -> int:
        """Return how many complex Gaussians decide a realization, with those for a ray's angles."""
        return math.prod(self._shape) + self._angles

    def made_of(self, normals: Samples) -> Parts:
        """Return the realizations that these (normals, frames) Gaussians stand for."""
        parts = np.ascontiguousarray(normals[: (size := math.prod(self._shape))]).view(np.float64)
        parts = parts.reshape(*self._shape, -1) * self._deviations[:, None]
        return self._parts(frames_first(parts.view(np.complex128)), np.angle(normals[size:]))

    def aged(self, now: Parts, age: float, fresh: Parts, generator: np.random.Generator) -> Parts:
        """Return the taps `age` periods of the greatest Doppler shift earlier, by Jakes's model.

        The line of sight keeps its angles, and only turns.
        """
        from scipy.special import j0

        kept = float(j0(2 * np.pi * age))
        ray = now.ray
        if ray is not None:
            direction = generator.uniform(0, 2 * np.pi, (len(ray), *[1] * (ray.ndim - 1)))
            shift = np.cos(direction) if self.ray_shift is None else -self.ray_shift
            ray = ray * np.exp(2j * np.pi * age * shift)
        return Parts(kept * now.scattered + math.sqrt(1 - kept**2) * fresh.scattered, ray)

    def later(
        self, first: Parts, delays: tuple[float, ...], number: int, generator: np.random.Generator
    ) -> Parts:
        """Return the same realizations at a later time.

        `delays` are the times of all transmissions, in blocks without their prefix. Given
        generators in the same state, the taps at all of them are jointly Gaussian, with Jakes's
        correlation.
        """
        if not self.motion:
            return first
        normals, angles = first.origin
        root = self.motion.later_root(delays, number)
        shape = len(normals), *self._shape[:2], root.shape[1] - self._shape[2], len(self.powers)
        if shape[3]:
            fresh = complex_normal(generator, shape, self._deviations, normals.dtype.type)
            normals = joined([normals, fresh], axis=3)
        return self._parts(normals, angles, root, self.motion.doppler * delays[number])

    @cached_property
    def _deviations(self) -> Reals:
        return np.sqrt(self.powers)

    @cached_property
    def _shape(self) -> tuple[int, int, int, int]:
        parts = self.motion.root.shape[1] if self.motion else 1
        return self.receive, self.transmit, parts, len(self.powers)

    @property
    def _angles(self) -> int:
        return (4 if self.motion else 3) if self.ray else 0

    def _parts(
        self, taps: Samples, angles: Reals, root: Reals | None = None, periods: float = 0.0
    ) -> Parts:
        origin = taps, angles
        taps, antennas = regrouped(taps, self.receive, self.transmit, -1), taps.shape[1:3]
        if self.correlation:
            taps = product(product(self._root(self.receive), taps), self._root(self.transmit))
        ray = np.sqrt(self.ray) * _ray(angles[:3], *antennas) if self.ray else None
        if not self.motion:
            return Parts(taps, ray)
        root = self.motion.root if root is None else root
        parts = frames_last(taps, taps.dtype).reshape(*antennas, root.shape[1], -1)
        real = taps.real.dtype
        moved = (root.astype(real) @ parts.view(real)).view(taps.dtype)
        if ray is not None:  # it only turns, at the shift of its direction of travel
            shift = np.cos(angles[3]) if self.ray_shift is None else self.ray_shift
            phasors = np.outer(shift, self.motion.times + periods)
            ray = ray[..., None] * np.exp(2j * np.pi * phasors)[:, None, None]
        moved = moved.reshape(*antennas, -1, len(self.powers), len(taps))
        return Parts(frames_first(moved), ray, origin)

    def _root(self, antennas: int) -> Reals:
        index = np.arange(antennas)
        values, vectors = np.linalg.eigh(self.correlation ** np.abs(index[:, None] - index))
        # At full correlation, rounding must not bring the lost rank back.
        values[values < 1e-14] = 0
        return ((vectors * np.sqrt(values)) @ vectors.T)[None, :, :, None]


def _ray(angles: Reals, receive: int, transmit: int) -> Samples:
    """Return a ray's response between uniform linear arrays with a spacing of half a wavelength."""
    phase, arrival, departure = angles[:, :, None, None]
    steps = np.sin(arrival) * np.arange(receive)[:, None] + np.sin(departure) * np.arange(transmit)
    return np.exp(1j * (phase + np.pi * steps))


@dataclass(frozen=True, eq=False)
class Recorded:
    """Given channel realizations, which are used in order and then again."""

    taps: Samples
    tap_powers: Reals
    offset: int = 0  # the frame that uses the first draw
    delays: tuple[float, ...] | None = None  # as for `Fading`
    motion: Motion | None = None

    @classmethod
    def of(cls, taps: Samples) -> "Recorded":
        return cls(taps, power(taps).mean((0, 1, 2)))

    @property
    def least_frames(self) -> int:
        """Return how many frames it takes to see every draw."""
        return len(self.taps)

    def window(self, first_frame: int, frames: int) -> "Recorded":
        """Return the same model, cut down to what a worker needs for these frames."""
        if frames >= self.least_frames:
            return self
        return replace(self, taps=self._take(first_frame, frames), offset=first_frame)

    def draw(
        self, generator: np.random.Generator, first_frame: int, frames: int, kind: type
    ) -> Parts:
        return Parts(frames_first(frames_last(self._take(first_frame, frames), kind)))

    def later(
        self, first: Parts, delays: tuple[float, ...], number: int, generator: np.random.Generator
    ) -> Parts:
        return first

    normals = 0

    def made_of(self, normals: Samples) -> Parts:
        """Return the first realization for every frame, for a hop that does not fade."""
        return Parts(frames_first(frames_last(self.taps[:1], frames=normals.shape[1])))

    def _take(self, first_frame: int, frames: int) -> Samples:
        return self.taps[(np.arange(frames) + first_frame - self.offset) % self.least_frames]


@cache
def awgn(receive: int, transmit: int) -> Recorded:
    return Recorded.of(np.eye(receive, transmit, dtype=np.complex128)[None, :, :, None])


class ChannelFile(NamedTuple):
    """A file as it was read for the hops that a setting gives it to."""

    setting: str
    hops: dict[str, Recorded]
    digest: str
    summary: str
    cautions: tuple[str, ...]


class HopModel(NamedTuple):
    """A hop's model, its gain, and the relative power of each of its users."""

    name: str
    source: Fading | Recorded
    gain: float
    user_powers: tuple[float, ...] = ()  # of the taps that the user's block makes of its draws
    levels: tuple[float, ...] = (1.0,)  # further gains: one for each user, who has draws of its own
    users_span: int | None = None  # the draws of a file over which the users' starts are spread

    def draw(self, generator: np.random.Generator, first: int, frames: int, kind: type) -> Parts:
        """Draw the hop's realizations. Users take those of a file from evenly spaced starts."""
        source = self.source
        users = len(self.levels)
        if users == 1 or isinstance(source, Fading):
            return source.draw(generator, first, users * frames, kind)
        span = source.least_frames if self.users_span is None else self.users_span
        starts = (first + user * span // users for user in range(users))
        taps = np.concatenate([source.draw(generator, n, frames, kind).taps for n in starts])
        return Parts(frames_first(frames_last(taps, kind)))


@dataclass(frozen=True)
class Model:
    """The channel models of all hops of a link."""

    hops: tuple[HopModel, ...]
    files: tuple[ChannelFile, ...] = field(default=(), compare=False)

    @cached_property
    def tap_powers(self) -> dict[str, Reals]:
        """Return each hop's power delay profile, with the hop's gain."""
        return {h.name: h.gain * np.array(h.user_powers or h.source.tap_powers) for h in self.hops}

    @cached_property
    def taps(self) -> int:
        """Return how many samples the longest hop spreads one sample over."""
        return max(self.spans.values())

    @cached_property
    def spans(self) -> dict[str, int]:
        return {name: math.ceil(self.lags(name).max()) + 1 for name in self.sources}

    @cached_property
    def sources(self) -> dict[str, Fading | Recorded]:
        return {hop.name: hop.source for hop in self.hops}

    def lags(self, hop: str) -> Reals:
        """Return the delays of a hop's taps, in samples."""
        return np.array(self.sources[hop].delays or range(len(self.tap_powers[hop])), float)

    def at_first(self, hops: Hops) -> Hops:
        """Return the taps, with those of time-varying hops averaged over the first block."""
        return {
            name: motion.means(taps, 1)[:, :, :, 0]
            if (motion := self.sources[name].motion)
            else taps
            for name, taps in hops.items()
        }

    @property
    def least_frames(self) -> int:
        return max(hop.source.least_frames for hop in self.hops)

    def window(self, first_frame: int, frames: int) -> "Model":
        """Return what a worker needs for these frames."""
        return Model(
            tuple(h._replace(source=h.source.window(first_frame, frames)) for h in self.hops)
        )

    def draw(
        self,
        generator: np.random.Generator,
        first_frame: int,
        frames: int,
        kind: type = np.complex128,
    ) -> Drawn:
        """Draw all hops without their gains.

        They are drawn in turn, so a further one changes no other.
        """
        return {hop.name: hop.draw(generator, first_frame, frames, kind) for hop in self.hops}

    @property
    def normals(self) -> int:
        return sum(hop.source.normals for hop in self.hops)

    def made_of(self, normals: Samples) -> Drawn:
        ends = accumulate(hop.source.normals for hop in self.hops)
        return {
            hop.name: hop.source.made_of(normals[end - hop.source.normals : end])
            for hop, end in zip(self.hops, ends, strict=True)
        }

    def with_gains(self, hops: Hops) -> Hops:
        gains = {hop.name: hop.gain for hop in self.hops}
        return {h: taps if gains[h] == 1 else gains[h] ** 0.5 * taps for h, taps in hops.items()}

    def with_levels(self, hops: Hops) -> Hops:
        """Scale each user's rows to that user's power."""
        changed = dict(hops)
        for name, levels in ((hop.name, hop.levels) for hop in self.hops):
            if name in hops and levels[-1] != 1:
                stored = frames_last(hops[name], hops[name].dtype)
                gains = np.sqrt(levels).repeat(len(hops[name]) // len(levels))
                changed[name] = frames_first(stored * gains.astype(stored.real.dtype))
        return changed
