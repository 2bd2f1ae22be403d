"""The random number streams of a batch of frames, and the work on them that links can share."""

import zlib
from collections.abc import Callable, Hashable, Mapping
from enum import IntEnum
from functools import cached_property, partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Bits, Reals, Samples, frames_first, frames_last, in_a_row
from blocks.radio.sharing import Sharing
from linklevel.channels.drawn import ChannelRealizations, joined_channels, joined_rows
from linklevel.channels.gaussian import complex_normal, joined_normals
from linklevel.channels.models import Drawn, Fading, Hops, Model, Parts, Recorded
from linklevel.link import Link
from linklevel.link.harq import of_frames
from linklevel.settings.memory import needed_bytes
from linklevel.settings.network import Hop
from linklevel.settings.sizes import MOST_BYTES, decoder_bytes, frame_bytes

T = TypeVar("T")

# Multiples of the SIMD width, but no large power of two: its rows would share a few cache sets.
_BATCH_SIZES = (240, 112, 48, 16, 8, 4, 2)
_LATER = 1 << 20  # no frame is sent so many blocks before another
_ARRAYS_BYTES = 200e6
_BATCH_CELLS = 130_000  # entries of one matrix filter over a whole batch


class Stream(IntEnum):
    """Each purpose has its own generator, so that using one never shifts another."""

    CHANNELS = 0
    FIRST_HOP = 1  # its noise
    SECOND_HOP = 2
    DATA = 3
    FILLER = 4
    CSI_ERROR = 5
    USER = 6
    DIRECT_HOP = 7
    AGEING = 8
    SOUNDING = 9
    RARE_EVENTS = 10
    OTHER_HOPS = 11
    PHASE_NOISE = 12
    INTERFERERS_CHANNELS = 13
    NUMPY_GLOBAL = 14  # what the user's code draws from np.random
    LATER_CHANNELS = 15  # what is new in them at the retransmissions


def noise_stream(hop: Hop) -> tuple[int, ...]:
    """Return the key of the random number stream for a hop's noise."""
    if hop.name.upper() in Stream.__members__:
        return (Stream[hop.name.upper()],)
    return Stream.OTHER_HOPS, zlib.crc32(hop.name.encode())


def batch_size(link: Link, model: Model) -> int:
    """Return the frames of a batch, which fixes each frame's random numbers.

    Long frames get fewer.
    """
    grid = link.grid
    samples = link.users * grid.blocks * max(grid.size, grid.prefix, model.taps)
    if link.has_large_arrays:
        return _batch_size_of_arrays(link, model)
    cells = max(*link.antenna_counts, 2) ** 2 * samples
    cached = next((size for size in _BATCH_SIZES if size * cells <= _BATCH_CELLS), _BATCH_SIZES[-1])
    if grid.blocks == 1 and not (grid.fft_size or link.across_tones):
        return cached
    # Such frames outgrow the caches anyway, and a decoder needs enough of them for its lanes.
    room = (MOST_BYTES - decoder_bytes(link)) / 2
    fitting = (size for size in _BATCH_SIZES if size * frame_bytes(link) <= room)
    return min(max(cached, 16), next(fitting, 2))


def _batch_size_of_arrays(link: Link, model: Model) -> int:
    """Return the frames of a batch between large arrays, of which one may fill the memory.

    Stored counts depend on it, and so on the estimate of that memory.
    """
    fitting = (size for size in _BATCH_SIZES if needed_bytes(link, model, size) <= _ARRAYS_BYTES)
    return next(fitting, 1)


def draw_key(link: Link, model: Model) -> Hashable:
    """Return what decides a link's random numbers.

    Links with the same key, seed and batch index can share one `Draw`.
    """
    chosen_for = link if link.estimation.steers else None
    knowledge = link.csi_error_db, link.csi_age, bool(link.pilot_interval)
    sizes = link.grid.band, link.grid.blocks, batch_size(link, model)
    return model, link.arithmetic, link.transmissions > 1, sizes, knowledge, chosen_for


class Draw:
    """The random numbers of batch number `index` of a seed, cut to its first `frames` frames.

    A whole batch is always drawn, so a frame is the same however many frames follow it.
    """

    together = False  # whether the frames depend on each other, and so are one sample
    user_seed: int | None = None  # for the user's code, in place of the seed of all else
    transmission = 1  # under HARQ, which one these frames are in
    vouched: Mapping[str, float] = MappingProxyType({})  # see `Steering`

    def __init__(self, link: Link, model: Model, seed: int, index: int, frames: int) -> None:
        self.model = model
        self.frames = frames
        self.size = batch_size(link, model)
        self._seed = seed
        self.index = index
        self._back = tuple[int, ...]()
        self._chosen: Array | None = None  # its frames, unless they are the batch's first
        self._first = index * self.size  # among a file's draws
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}
        self._link = link
        self._whole: Draw | None = None  # the draw of which these frames are `some`
        self._follows: Draw | None = None  # the first transmission, if its channels go on

    @property
    def frame_numbers(self) -> Array:
        """Return the number of each frame within its point, counted from 0."""
        within_batch = np.arange(self.frames) if self._chosen is None else self._chosen
        return self.index * self.size + within_batch

    def earlier(self, link: Link, blocks: int) -> "Draw":
        """Return the draw of independent frames that are transmitted so many frames before
        these.
        """
        return self._other(link, blocks, self._chosen)

    def again(self, link: Link, number: int, frames: Array) -> "Draw":
        """Return the draw of a retransmission of some frames.

        Each is the same whichever go with it.
        """
        draw = self._other(link, _LATER + number, frames)
        draw.transmission = number + 1
        if link.harq_interval_ms is None:
            draw._first += int(draw.generator(Stream.CHANNELS, 0).integers(self.model.least_frames))
        else:
            draw._follows = self
        return draw

    def some(self, link: Link, frames: Array) -> "Draw":
        """Return the draw of some of these frames, for a link that differs only in its code."""
        draw = Draw(link, self.model, self._seed, self.index, len(frames))
        draw.size = self.size
        draw._chosen = frames
        draw._whole = self
        vars(draw)["_drawn"] = self._drawn
        return draw

    def first_frame_repeated(self, copies: int) -> "Draw":
        """Return frames that all have the first one's bits, channels and noise."""
        draw = Draw(self._link, self.model, self._seed, self.index, copies)
        draw._chosen = np.zeros(copies, int)
        return draw

    def _other(self, link: Link, mark: int, chosen: Array | None) -> "Draw":
        frames = self.frames if chosen is None else len(chosen)
        draw = Draw(link, self.model, self._seed, self.index, frames)
        draw.size = self.size
        draw._back = (*self._back, mark)
        draw._chosen = chosen
        draw._first = self._first
        draw.transmission = self.transmission
        return draw

    def generator(self, stream: int, *more: int) -> np.random.Generator:
        """Return a new generator of one random number stream."""
        key = self.index, stream, *more, *self._back
        is_users = self.user_seed is not None and stream in (Stream.USER, Stream.NUMPY_GLOBAL)
        seeds = np.random.SeedSequence(self.user_seed if is_users else self._seed, spawn_key=key)
        return np.random.Generator(np.random.SFC64(seeds))

    def bits(self, stream: Stream, count: int) -> Bits:
        """Return random bits, in a row for each user and frame."""
        return self.shared((stream, count), None, lambda: self._bits(stream, count))

    def noise(self, antennas: int, samples: int, stream: int, *more: int) -> Samples:
        make = partial(self._noise, antennas, samples, stream, *more)
        return self.shared(("noise", stream, more), samples, make)

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        """Return complex Gaussians of unit power, which no other purpose or hop shares."""
        stream = Stream.__members__.get(purpose.upper()) or zlib.crc32(purpose.encode())
        return self.noise(*shape, stream, *noise_stream(hop))

    def users_noise(self, antennas: int, samples: int, stream: int, *more: int) -> Samples:
        """Return noise of unit power, in a row for each user and frame."""
        each = self.noise(self._link.users * antennas, samples, stream, *more)
        return Sharing(self._link.users).unstacked(each)

    def shared(self, kind: Hashable, key: Hashable, make: Callable[[], T]) -> T:
        """Return a cached result. Each kind is kept until another of its kind is asked for."""
        if kind not in self._kept or self._kept[kind][0] != key:
            self._kept.pop(kind, None)
            self._kept[kind] = key, make()
        return self._kept[kind][1]

    @property
    def _uncut(self) -> bool:
        return self._chosen is None and self.frames == self.size

    def cut(self, array: Array) -> Array:
        """Cut an array of the whole batch down to this draw's frames."""
        if self._uncut:
            return array
        if self._chosen is not None or len(array) > self.size:
            frames = np.arange(self.frames) if self._chosen is None else self._chosen
            rows = Sharing(len(array) // self.size).rows(frames, self.size)
            return frames_first(frames_last(array, array.dtype).take(rows, axis=-1))
        return frames_first(frames_last(array[: self.frames], array.dtype))

    def candidate(self, generator: np.random.Generator) -> Drawn:
        """Return a whole batch of the model's taps."""
        return self.model.draw(generator, self._first, self.size, self._link.dtype)

    @cached_property
    def channels(self) -> ChannelRealizations:
        return self.channels_of(self.moments)

    @cached_property
    def moments(self) -> list[Hops]:
        """Return the taps without the hops' gains: now and, with `csi_age`, at the
        design's time.
        """
        hops = self._drawn[0]
        age = self._link.csi_age
        moments = [hops]
        if age:  # drawn backwards, so that the frames meet the same taps at any age
            fresh = self.candidate(generator := self.generator(Stream.AGEING))
            aged = {
                name: source.aged(hops[name], age, fresh[name], generator)
                for name, source in self.model.sources.items()
                if isinstance(source, Fading)
            }
            moments.append(hops | aged)
        return [{h: self.cut(parts.taps) for h, parts in moment.items()} for moment in moments]

    def channels_of(self, moments: list[Hops]) -> ChannelRealizations:
        """Return the true channels for these taps, and the estimates that the nodes have
        of them.
        """
        link = self._link
        powers = self.model.tap_powers
        true = list(map(self.model.with_gains, moments))
        estimates = link.csi_error_db is not None
        if link.pilot_interval or estimates:
            true = [
                {h: _as_expected(h, taps, powers[h]) for h, taps in moment.items()}
                for moment in true
            ]
        moving = {hop: taps for hop, taps in true[0].items() if self.model.sources[hop].motion}
        true = list(map(self.model.at_first, true))
        estimated = [{}] if link.pilot_interval else true
        if link.csi_error_db is not None:
            ratio = 10 ** (link.csi_error_db / 10)
            estimated = list[Hops]()
            for moment, more in zip(true, ((), (1,)), strict=False):
                generator = self.generator(Stream.CSI_ERROR, *more)
                known = {}
                for hop, taps in moment.items():
                    shape = len(taps) // self.frames * self.size, *taps.shape[1:]
                    deviations = np.sqrt(ratio * powers[hop])
                    known[hop] = taps + self.cut(
                        complex_normal(generator, shape, deviations, link.dtype)
                    )
                estimated.append(known)
        each = (true[0], estimated[0], true[-1], estimated[-1])
        weights = self._drawn[1]
        channels = ChannelRealizations(
            *each, weights[: self.frames], moving, self.model, link.grid.size
        )
        return channels.changed(self.model.with_levels) if link.user_step_db else channels

    def interferers(self, hop: Hop, count: int) -> Samples:
        """Return the interferers' taps.

        Each has the first antenna of its own realization of the hop.
        """
        source = self.model.sources[hop.name]
        kind = self._link.dtype
        first = self._follows or self
        taps = []
        for n in range(count):
            generator = first.generator(Stream.INTERFERERS_CHANNELS, *noise_stream(hop), n)
            parts = self._moved(source, source.draw(generator, 0, self.size, kind), generator)
            taps.append(parts.taps[:, :, :1])
        return self.cut(joined(taps, axis=2))

    def _moved(self, source: Fading | Recorded, first: Parts, generator: Generator) -> Parts:
        """Return the first transmission's realizations at the time of this one."""
        if not self._follows:
            return first
        return source.later(first, self._link.harq_delays, self.transmission - 1, generator)

    def _bits(self, stream: Stream, count: int) -> Bits:
        rows = self._link.users * self.size
        words = self.generator(stream).bit_generator.random_raw(-(-count * rows // 64))
        bits = np.unpackbits(words.astype("<u8").view(np.uint8), count=count * rows)
        return self.cut(bits.reshape(count, rows).T)

    def _noise(self, antennas: int, samples: int, stream: int, *more: int) -> Samples:
        if self._whole and self._chosen is not None:
            return of_frames(self._whole.noise(antennas, samples, stream, *more), self._chosen)
        shape = self.size, antennas, samples
        return self.cut(
            complex_normal(self.generator(stream, *more), shape, None, self._link.dtype)
        )

    @cached_property
    def _drawn(self) -> tuple[Drawn, Reals]:
        """Return the hops, and each frame's weight."""
        if not self._follows:
            return self.candidate(self.generator(Stream.CHANNELS)), np.ones(self.size)
        generator = self._follows.generator(Stream.LATER_CHANNELS)
        first, weights = self._follows._drawn
        sources = self.model.sources
        return {hop: self._moved(sources[hop], first[hop], generator) for hop in first}, weights


def _as_expected(hop: str, taps: Samples, powers: Reals) -> Samples:
    """Fit the user's taps to the fixed number that a channel estimate has."""
    if (missing := len(powers) - taps.shape[-1]) < 0:
        raise ValueError(
            f"the block '{hop}_taps' returned {taps.shape[-1]} taps, but at most {len(powers)} in "
            "its trial: where channels are estimated, always return the same number"
        )
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, missing)]) if missing else taps


class JoinedDraw(Draw):
    """The frames of several batches, computed as one.

    A batch fixes which random numbers a frame gets, and nothing else. So these frames are the very
    same as in their batches. There is no generator for a block that draws numbers of its own.
    """

    def __init__(self, parts: list[Draw]) -> None:
        self._parts = parts
        self._kept = {}
        self.model = parts[0].model
        self.frames = sum(part.frames for part in parts)
        self.transmission = parts[0].transmission

    @cached_property
    def channels(self) -> ChannelRealizations:
        return joined_channels([part.channels for part in self._parts])

    @property
    def frame_numbers(self) -> Array:
        return np.concatenate([part.frame_numbers for part in self._parts])

    def earlier(self, link: Link, blocks: int) -> Draw:
        return JoinedDraw([part.earlier(link, blocks) for part in self._parts])

    def again(self, link: Link, number: int, frames: Array) -> Draw:
        return JoinedDraw([part.again(link, number, some) for part, some in self._split(frames)])

    def some(self, link: Link, frames: Array) -> Draw:
        return JoinedDraw([part.some(link, some) for part, some in self._split(frames)])

    def _split(self, frames: Array) -> list[tuple[Draw, Array]]:
        """Return each batch that has any of these frames, with their numbers within it."""
        starts = np.cumsum([0, *(part.frames for part in self._parts)])
        parts = (
            frames[(start <= frames) & (frames < end)] - start for start, end in pairwise(starts)
        )
        return [(part, some) for part, some in zip(self._parts, parts, strict=True) if len(some)]

    def interferers(self, hop: Hop, count: int) -> Samples:
        return in_a_row(part.interferers(hop, count) for part in self._parts)

    def users_noise(self, *arguments: Any) -> Samples:
        return self._joined([part.users_noise(*arguments) for part in self._parts])

    def _bits(self, *arguments: Any) -> Bits:
        return self._joined([part._bits(*arguments) for part in self._parts])

    def _noise(self, antennas: int, samples: int, stream: int, *more: int) -> Samples:
        parts = self._parts
        if not all(part._uncut for part in parts):
            return in_a_row(part._noise(antennas, samples, stream, *more) for part in parts)
        generators = [part.generator(stream, *more) for part in parts]
        shape = parts[0].size, antennas, samples
        return joined_normals(generators, shape, None, parts[0]._link.dtype)

    def _joined(self, arrays: list[Array]) -> Array:
        return joined_rows(arrays, self._parts[0].frames)


def draw_of_frames(link: Link, model: Model, seed: int, frames: range) -> Draw:
    """Return the random numbers of any consecutive frames, wherever their batches begin."""
    size = batch_size(link, model)
    parts = []
    for first in range(frames.start - frames.start % size, frames.stop, size):
        stop = min(frames.stop - first, size)
        skipped = max(frames.start - first, 0)
        parts.append(Draw(link, model, seed, first // size, stop - skipped))
        parts[-1]._chosen = np.arange(skipped, stop) if skipped else None
    return JoinedDraw(parts) if parts[1:] else parts[0]
