"""Everything random in a batch of frames, and the work on it that links can share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from blocks._arrays import Array, Bits, Reals, Samples, frames_first, frames_last
from linklevel.chains.importance import choose
from linklevel.channels.models import Fading, Model
from linklevel.design.allocation import Powers, allocate, objective_of
from linklevel.design.modes import Modes
from linklevel.design.transceiver import Design, design_of, hop_modes, source_is_blind
from linklevel.gaussian import complex_normal
from linklevel.link import Link

T = TypeVar("T")

# Multiples of the SIMD width, but no large power of two: its rows would share a few cache sets.
_BATCH_SIZES = (240, 112, 48, 16, 8, 4, 2)
_BATCH_CELLS = 130_000  # entries of one matrix filter over a whole batch


class Stream(IntEnum):
    """Each purpose has its own generator, so that using one never shifts another."""

    CHANNELS = 0
    FIRST_NOISE = 1
    SECOND_NOISE = 2
    DATA = 3
    FILLER = 4
    CSI_ERROR = 5
    USER = 6


@dataclass(frozen=True, eq=False)
class Channels:
    """The true taps, and what the design sees of them: (frames, receive, transmit, taps)."""

    first_hop: Samples
    second_hop: Samples
    first_hop_estimate: Samples
    second_hop_estimate: Samples
    weights: Reals  # (frames,): 1, except under importance sampling


def batch_size(link: Link, model: Model) -> int:
    """Frames in a batch: fewer for long blocks and many antennas."""
    cells = max(*link.antenna_counts, 2) ** 2 * max(link.block_length, link.prefix, model.taps)
    return next((size for size in _BATCH_SIZES if size * cells <= _BATCH_CELLS), _BATCH_SIZES[-1])


def draw_key(link: Link, model: Model) -> Hashable:
    """Links with the same key, seed and batch index can share one `Draw`."""
    chosen_for = link if link.estimator == "importance" else None
    return model, link.block_length, batch_size(link, model), link.csi_error_db, chosen_for


def _powers_key(link: Link) -> tuple[Any, ...]:
    """What the powers depend on beyond the draw."""
    problem = source_is_blind(link), link.precoding == "jsr", objective_of(link)
    return link.streams, problem, link.source_budget, link.relay_budget


def design_key(link: Link) -> tuple[Any, ...]:
    """What a design depends on beyond the draw. Sorting by it keeps equal powers together."""
    filters = link.chain, link.precoding, link.criterion, link.feedback_taps, link.phases
    return _powers_key(link), filters


class Draw:
    """Batch number `index` of a seed, cut to its first `frames` frames.

    A whole batch is always drawn, so a frame is the same however many frames follow it. Each kind
    of result is kept until another of its kind is asked for: run links in `design_key` order.
    """

    def __init__(self, link: Link, model: Model, seed: int, index: int, frames: int) -> None:
        self.model, self.frames = model, frames
        self._seed, self._index, self._size = seed, index, batch_size(link, model)
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}
        self.channels = self._channels(link)

    def generator(self, stream: Stream) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._seed, spawn_key=(self._index, stream))
        return np.random.Generator(np.random.SFC64(sequence))

    def bits(self, stream: Stream, count: int) -> Bits:
        def make() -> Bits:
            words = self.generator(stream).bit_generator.random_raw(-(-count * self._size // 64))
            bits = np.unpackbits(words.astype("<u8").view(np.uint8), count=count * self._size)
            return self._cut(bits.reshape(count, self._size).T)

        return self._shared((stream, count), None, make)

    def noise(self, stream: Stream, antennas: int, link: Link) -> Samples:
        def make() -> Samples:
            shape = self._size, antennas, link.prefix + link.block_length
            return self._cut(complex_normal(self.generator(stream), shape))

        return self._shared(stream, link.prefix, make)

    def modes(self, link: Link) -> tuple[Modes, Modes]:
        blind, channels = source_is_blind(link), self.channels
        first, second = channels.first_hop_estimate, channels.second_hop_estimate
        return (
            self._shared("first", (link.streams, blind), lambda: hop_modes(first, link, blind)),
            self._shared("second", link.streams, lambda: hop_modes(second, link)),
        )

    def design(self, link: Link) -> Design:
        first, second = self.modes(link)
        powers: Powers = self._shared(
            "powers", _powers_key(link), lambda: allocate(link, first.gains, second.gains)
        )
        return self._shared(
            "design", design_key(link), lambda: design_of(link, first, second, powers)
        )

    def _shared(self, kind: Hashable, key: Hashable, make: Callable[[], T]) -> T:
        if kind not in self._kept or self._kept[kind][0] != key:
            self._kept.pop(kind, None)
            self._kept[kind] = key, make()
        return self._kept[kind][1]

    def _cut(self, array: Array) -> Array:
        if self.frames == self._size:
            return array
        return frames_first(frames_last(array[: self.frames], array.dtype))

    def _channels(self, link: Link) -> Channels:
        model, generator = self.model, self.generator(Stream.CHANNELS)
        if link.estimator == "importance" and isinstance(model, Fading):
            hops, weights = choose(link, model, generator, self._size)
        else:
            hops = model.draw(generator, self._index * self._size, self._size)
            weights = np.ones(self._size)
        true = estimates = [self._cut(hop) for hop in hops]
        if link.csi_error_db is not None:
            generator, ratio = self.generator(Stream.CSI_ERROR), 10 ** (link.csi_error_db / 10)
            estimates = [
                self._cut(hop + complex_normal(generator, hop.shape, np.sqrt(ratio * powers)))
                for hop, powers in zip(hops, model.tap_powers, strict=True)
            ]
        return Channels(true[0], true[1], estimates[0], estimates[1], weights[: self.frames])
