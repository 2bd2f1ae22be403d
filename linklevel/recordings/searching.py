"""Synchronization: where a recording's frames start, in which slots, and with what CFO.

Acquisition correlates with the pilot symbols of every slot number on a grid of CFOs. A test on the
demodulated pilots then decides whether the best peak is a frame. From there on, the frames that
follow are tracked, until one fails that test.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import betainc

from blocks import PreambleCorrelator
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.recordings.carrier import Carrier
from linklevel.recordings.sources import Source

FALSE_ALARM = 1e-6  # the most probability that noise passes for a frame, in each frame's length
_SAMPLES_AT_ONCE = 1 << 18
_OVERSAMPLING = 4  # of the delay profiles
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


class Synchronizer:
    """The search through one recording. It keeps the `best` peak, and the frames `cut_off`."""

    def __init__(self, carrier: Carrier, source: Source) -> None:
        self._carrier = carrier
        self._source = source
        self.best: Peak | None = None
        self.cut_off: list[int] = []

        pilots = carrier.pilots
        has_gold_sequence = carrier.tells_slots
        self._reach = 2.0 if has_gold_sequence else 0.5  # A Zadoff-Chu sequence allows no more.
        self._cfos = np.linspace(-2, 2, 9) if has_gold_sequence else np.array([-0.35, 0, 0.35])
        self._searched = sorted({0, len(pilots.blocks) - 1})  # among the pilot symbols
        # Without the Gold sequence, slots differ only in their cyclic prefixes.
        slots = carrier.slots if has_gold_sequence else max(carrier.slots // 20, 1)
        # The streams' pilots are shifts of each other, so only the sum over all has one peak.
        symbols = pilots.grid.swapaxes(0, 1) * carrier.pilot_changes[:slots, :, None]
        symbols = symbols[:, self._searched]
        self._correlator = PreambleCorrelator(carrier.in_time(symbols).reshape(-1, carrier.size))
        self._firsts = carrier.bodies[:slots][:, np.take(pilots.blocks, self._searched)]
        self._length = int(carrier.lengths.min())

    def frames(self, report: Callable[[int], object]) -> Iterator[Frames]:
        """Yield the recording's whole frames, a few at a time, and `report` the sample reached."""
        carrier = self._carrier
        most = (
            1 << max(_SAMPLES_AT_ONCE // self._length, 1).bit_length() - 1
        )  # fills the SIMD lanes
        done = -self._length + 1  # No frame starts before this sample.
        position = -self._length // 2
        while position + self._firsts[0, 0] < self._source.length:
            report(position)
            if not (lock := self._acquired(position)):
                position += self._length
                continue
            lock = self._earliest(lock, done)
            position = lock.start + self._length // 2
            count = 1
            while (frames := self._measured(lock, count, FALSE_ALARM)).slots.size:
                slot = int(frames.slots[-1])
                end = round(frames.starts[-1]) + int(carrier.lengths[slot])
                lock = Lock(end, (slot + 1) % carrier.slots, float(frames.cfos[-4:].mean()))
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
        limit = FALSE_ALARM / (len(self._firsts) * len(self._cfos) * self._carrier.link.grid.blocks)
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
        carrier = self._carrier
        earliest = int(self._firsts.min())
        count = starts + int(self._firsts.max()) - earliest + carrier.size - 1
        samples = self._source.read(first + earliest, count)
        peaks = []
        for cfo in self._cfos:
            shifted = samples * np.exp(-2j * np.pi * cfo * np.arange(count) / carrier.size)
            of_symbols = self._correlator(shifted[None].astype(np.complex64))[0]
            of_symbols = of_symbols.reshape(*self._firsts.shape, -1, of_symbols.shape[1]).sum(
                axis=2
            )
            sums = np.zeros((len(of_symbols), starts))
            for (slot, symbol), offset in np.ndenumerate(self._firsts - earliest):
                sums[slot] += of_symbols[slot, symbol, offset : offset + starts]
            slot, start = map(int, np.unravel_index(sums.argmax(), sums.shape))
            correlation = sums[slot] / len(self._searched)
            lock = Lock(first + start, slot, float(cfo))
            peaks.append(Peak(lock, float(correlation[start]), first, correlation))
        return max(peaks, key=lambda peak: peak.height)

    def _with_fine_cfo(self, lock: Lock) -> Lock:
        """Refine a coarse CFO from the cyclic prefixes, which give it apart from whole spacings."""
        carrier = self._carrier
        if not carrier.prefix:
            return lock
        slots, starts = carrier.slots_from(lock.slot, _SLOTS_FOR_THE_CFO)
        samples = self._source.read(lock.start, int(carrier.lengths[slots].sum()))
        bodies = (starts[:, None] + carrier.bodies[slots]).ravel()
        prefixes = np.add.outer(bodies, range(-carrier.prefix, 0))
        product = np.vdot(samples[:, prefixes], samples[:, prefixes + carrier.size])
        fraction = float(np.angle(product)) / (2 * np.pi)
        return lock._replace(cfo=fraction + round(lock.cfo - fraction) * (self._reach > 0.5))

    def _measured(self, lock: Lock, count: int, limit: float) -> Frames:
        """Return the next frames, up to the first whose pilots are not there or have drifted."""
        carrier = self._carrier
        slots, starts = carrier.slots_from(lock.slot, count)
        samples = self._source.read(lock.start, int(carrier.lengths[slots].sum()))
        subcarriers = carrier.demodulated(samples, starts, slots, lock.cfo)
        responses = _impulse_responses(carrier, subcarriers)
        profiles = power(responses).sum(axis=(1, 2))
        # A second stream on the same subcarriers appears half of all delays later.
        profiles = profiles.reshape(count, min(carrier.pilots.streams, 2), -1).sum(axis=1)
        looks = _independent_looks(responses) * min(carrier.pilots.streams, 2)
        delays = _first_paths(carrier, profiles)

        is_there = _chance_of_noise(profiles[:, ::_OVERSAMPLING], looks) < limit
        is_there &= abs(delays) < carrier.size / 8 + carrier.prefix
        is_there[1:] &= abs(delays[1:]) <= carrier.advance + 1
        count = int(np.argmin([*is_there, False]))
        residuals = _residual_cfos(carrier, responses[:count])
        times = carrier.bodies[slots[:count]] / carrier.size
        phases = np.exp(-2j * np.pi * residuals[:, None] * times).astype(np.complex64)
        subcarriers = subcarriers[:count] * phases[:, None, :, None]
        subcarriers *= carrier.delay_factors(-delays[:count])[:, None, None]
        starts = lock.start + (starts + delays)[:count]
        return Frames(starts, slots[:count], lock.cfo + residuals, subcarriers)


def _impulse_responses(carrier: Carrier, subcarriers: Samples) -> Samples:
    """Return the first pilots' oversampled responses: (frames, antennas, symbols, delays)."""
    pilots = carrier.pilots
    estimates = subcarriers[:, :, list(pilots.blocks), ::2] * pilots.sequences.conj()
    in_rising_order = np.argsort(carrier.offsets[::2])
    count = estimates.shape[3] + estimates.shape[3] % 2
    return np.asarray(fft.ifft(estimates[..., in_rising_order], _OVERSAMPLING * count))


def _independent_looks(responses: Samples) -> Reals:
    """Return as how many independent responses those of all antennas and symbols count.

    They are fewer where antennas receive the same signal, or a symbol lies outside the recording.
    """
    rows = responses[..., ::_OVERSAMPLING].astype(complex)
    energies = power(rows).sum(axis=(1, 3)) + np.finfo(np.float32).tiny
    rows = rows.reshape(*rows.shape[:2], -1)
    products = power(rows @ rows.conj().mT).sum(axis=(1, 2))
    antennas = energies.sum(axis=1) ** 2 / np.maximum(products, np.finfo(float).tiny)
    symbols = energies.sum(axis=1) ** 2 / (energies**2).sum(axis=1)
    return np.minimum(antennas, rows.shape[1]) * symbols


def _chance_of_noise(profiles: Reals, looks: Reals) -> Reals:
    """Return a bound on the probability that noise gathers as much energy in a few delays.

    In noise, each delay's energy is the sum of `looks` exponentials. The share of any w among the n
    delays then has a beta distribution. The bound counts all n places and all widths tried.
    """
    count = profiles.shape[1]
    widths = [1 << n for n in range(max(count // 4, 1).bit_length())]
    running = np.pad(np.tile(profiles, 2).cumsum(axis=1, dtype=float), [(0, 0), (1, 0)])
    totals = running[:, count] + np.finfo(float).tiny
    chances = []
    for width in widths:
        most = (running[:, width : width + count] - running[:, :count]).max(axis=1)
        chances.append(betainc((count - width) * looks, width * looks, (1 - most / totals).clip(0)))
    return np.min(chances, axis=0) * count * len(widths)


def _first_paths(carrier: Carrier, profiles: Reals) -> Reals:
    """Return the delay, in samples, of the first strong path at or just before the strongest."""
    count = profiles.shape[1]
    step = carrier.size / (2 * count * min(carrier.pilots.streams, 2))  # samples per delay
    peaks = profiles.argmax(axis=1)
    around = np.arange(-int(0.75 * carrier.prefix / step) - 1, 2)
    nearby = np.take_along_axis(profiles, (peaks[:, None] + around) % count, axis=1)
    middle = nearby[:, 1:-1]
    floor = np.median(profiles, axis=1, keepdims=True)
    is_path = (middle >= nearby[:, :-2]) & (middle >= nearby[:, 2:])
    is_path &= middle >= np.maximum(0.25 * middle[:, -1:], np.minimum(8 * floor, middle[:, -1:]))
    firsts = peaks + around[1:-1][is_path.argmax(axis=1)]
    return ((firsts + count // 2) % count - count // 2) * step


def _residual_cfos(carrier: Carrier, responses: Samples) -> Reals:
    """Return the CFO that the phase between neighbouring pilot symbols shows, in spacings."""
    symbols = list(carrier.pilots.blocks)
    if len(symbols) == 1:
        return np.zeros(len(responses))
    # Weighting each delay by its energy leaves out the noise between the paths.
    products = (responses[:, :, 1:] * responses[:, :, :-1].conj()).sum(axis=(1, 2))
    total = (products * power(responses).sum(axis=(1, 2))).sum(axis=1, dtype=complex)
    gap = np.diff(carrier.bodies[0, symbols]).mean() / carrier.size
    return np.angle(total) / (2 * np.pi * gap)
