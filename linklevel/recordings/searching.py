"""The search through a recording: where its frames start, in which slots, and with what CFO.

Acquisition finds the best peak within a frame's length. A test on the demodulated pilots then
decides whether that is a frame. The frames that follow are tracked, until one fails that test.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.recordings.sources import Source
from linklevel.synchronization.acquisition import Acquisition
from linklevel.synchronization.carrier import Carrier
from linklevel.synchronization.cfo import cfos_from_repetitions, cfos_from_the_data
from linklevel.synchronization.measuring import FALSE_ALARM, Measurement, corrected, measured

_SAMPLES_AT_ONCE = 1 << 18
_SLOTS_FOR_THE_CFO = 4


class Lock(NamedTuple):
    """Where a frame is expected: its first sample, its slot, and the CFO in subcarrier spacings."""

    start: int
    slot: int
    cfo: float


class Frames(NamedTuple):
    """Consecutive frames, with their timing and CFO removed from the `subcarriers`."""

    starts: Reals
    slots: Array
    cfos: Reals
    subcarriers: Samples  # (frames, antennas, symbols, subcarriers)


class Peak(NamedTuple):
    """The best hypothesis in a stretch, and its `correlation` at each start from `first` on."""

    lock: Lock
    height: float
    first: int
    correlation: Reals


class Search:
    """The search through one recording. It keeps the `best` peak, and the frames `cut_off`."""

    def __init__(self, carrier: Carrier, source: Source) -> None:
        self._carrier = carrier
        self._source = source
        self.best: Peak | None = None
        self.cut_off: list[int] = []

        self._acquisition = Acquisition(carrier)
        self._length = int(carrier.lengths.min())

    def frames(self, report: Callable[[int], object]) -> Iterator[Frames]:
        """Yield the recording's whole frames, a few at a time, and `report` the sample reached."""
        carrier = self._carrier
        # A power of two fills the SIMD lanes.
        most = 1 << max(_SAMPLES_AT_ONCE // self._length, 1).bit_length() - 1
        done = -self._length + 1  # No frame starts before this sample.
        position = -self._length // 2
        while position + self._acquisition.first_pilot < self._source.length:
            report(position)
            if not (lock := self._acquired(position)):
                position += self._length
                continue
            lock = self._earliest(lock, done)
            position = lock.start + self._length // 2
            count = 1
            while (frames := self._measured(lock, count, FALSE_ALARM)).slots.size:
                frames = self._refined_by_the_data(frames)
                slot = int(frames.slots[-1])
                end = round(frames.starts[-1]) + int(carrier.lengths[slot])
                lock = Lock(end, (slot + 1) % carrier.slots, float(np.median(frames.cfos[-5:])))
                done = position = end - carrier.size // 2
                count = min(2 * len(frames.slots), most)
                report(min(end, self._source.length))
                if (whole := self._whole(frames)).slots.size:
                    yield whole

    def _whole(self, frames: Frames) -> Frames:
        """Return the frames that lie within the recording, and note the others."""
        carrier = self._carrier
        ends = frames.starts + carrier.lengths[frames.slots] - carrier.advance - 1
        is_whole = (frames.starts > -carrier.prefix / 2 - 1) & (ends <= self._source.length)
        self.cut_off += [round(start) for start in frames.starts[~is_whole]]
        return Frames(*(values[is_whole] for values in frames))

    def _acquired(self, first: int) -> Lock | None:
        """Return the frame that starts within a frame's length from this sample, if any does."""
        peak = self._peak(first, self._length)
        if self.best is None or peak.height > self.best.height:
            self.best = peak
        # The peak was the best of so many, which makes a false alarm that much more likely.
        limit = FALSE_ALARM / (self._acquisition.hypotheses * self._carrier.link.grid.blocks)
        if not self._measured(peak.lock, 1, limit).slots.size:
            return None
        # It may be only a part of a frame that starts a little later.
        later = self._peak(peak.lock.start, self._length - self._carrier.size // 2)
        if later.height > self.best.height:
            self.best = later
        lock = self._with_fine_cfo(later.lock)
        found = self._measured(lock, 1, FALSE_ALARM)
        return lock._replace(start=round(found.starts[0])) if found.slots.size else None

    def _earliest(self, lock: Lock, done: int) -> Lock:
        """Go back over the frames just before this one, which were too weak or are cut off."""
        carrier = self._carrier
        while True:
            slot = (lock.slot - 1) % carrier.slots
            before = Lock(lock.start - int(carrier.lengths[slot]), slot, lock.cfo)
            if before.start < done or not self._measured(before, 1, FALSE_ALARM).slots.size:
                return lock
            lock = before

    def _peak(self, first: int, starts: int) -> Peak:
        samples = self._source.read(first, starts + int(self._carrier.lengths.max()))
        start, slot, cfo, height, correlation = next(
            zip(*self._acquisition(samples[None], starts), strict=True)
        )
        lock = Lock(first + int(start), int(slot), float(cfo))
        return Peak(lock, float(height), first, correlation)

    def _with_fine_cfo(self, lock: Lock) -> Lock:
        carrier = self._carrier
        slots, starts = carrier.slots_from(lock.slot, _SLOTS_FOR_THE_CFO)
        samples = self._source.read(lock.start, int(carrier.lengths[slots].sum()))
        in_one_row = samples[None], starts[None], slots[None], np.array([lock.cfo])
        return lock._replace(cfo=float(cfos_from_repetitions(carrier, *in_one_row)[0]))

    def _measured(self, lock: Lock, count: int, limit: float) -> Frames:
        """Return the next frames, up to the first whose pilots are not there or have drifted."""
        carrier = self._carrier
        slots, starts = carrier.slots_from(lock.slot, count)
        samples = self._source.read(lock.start, int(carrier.lengths[slots].sum()))
        subcarriers = carrier.demodulated(samples[None], starts, slots, np.array([lock.cfo]))
        found = measured(carrier, subcarriers)
        is_there = found.chances < limit
        is_there[1:] &= abs(found.delays[1:]) <= carrier.advance + 1
        count = int(np.argmin([*is_there, False]))
        found = Measurement(*(values[:count] for values in found))
        subcarriers = corrected(carrier, subcarriers[:count], slots[:count], found)
        starts = lock.start + starts[:count] + found.delays
        return Frames(starts, slots[:count], lock.cfo + found.cfos, subcarriers)

    def _refined_by_the_data(self, frames: Frames) -> Frames:
        carrier = self._carrier
        if not (residuals := cfos_from_the_data(carrier, frames.subcarriers)).any():
            return frames
        subcarriers = carrier.without_cfos(frames.subcarriers, frames.slots, residuals)
        return frames._replace(cfos=frames.cfos + residuals, subcarriers=subcarriers)
