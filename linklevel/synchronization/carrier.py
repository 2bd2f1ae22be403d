"""A link's frames as they are on the air: OFDM symbols on a carrier, in numbered slots.

Under NR this follows TS 38.211, 5.3.1 and 5.4. The first symbol of each half millisecond has a
longer cyclic prefix, the DMRS depend on the slot's number, and each symbol has a phase term.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.pilots import pilots_in_frame
from linklevel.settings import nr
from linklevel.settings.system import System


class Carrier:
    """The timing of a link's symbols, and the places of its subcarriers, for one FFT size."""

    def __init__(self, link: System, size: int | None = None) -> None:
        grid = link.grid
        self.link = link
        self.size = size or grid.size
        self.prefix = grid.prefix * self.size // grid.size
        self.pilots = pilots_in_frame(link, link.ports_of(link.network.source))
        self.sample_rate = link.tone_spacing_khz and 1e3 * link.tone_spacing_khz * self.size
        # Each subcarrier's frequency, in subcarrier spacings
        self.offsets = np.rint(grid.band.frequencies * grid.size).astype(int)
        self.offsets = (self.offsets + grid.size // 2) % grid.size - grid.size // 2
        prefixes = np.full((1, grid.blocks), self.prefix)
        if link.standard == "nr":
            nr.check_spacing(link)
            assert link.tone_spacing_khz
            first = 12 * link.first_resource_block - 6 * nr.carrier_of(link)
            self.offsets = first + np.arange(grid.subcarriers)
            in_subframe = round(link.tone_spacing_khz / 15)
            prefixes = prefixes.repeat(10 * in_subframe, axis=0)
            prefixes.ravel()[:: 7 * in_subframe] += in_subframe * self.size // nr.FFT_STEP
        self.prefixes = prefixes  # (slots, symbols)
        self.slots = len(prefixes)  # after which their numbers start again
        # Only the Gold sequence of CP-OFDM tells a receiver the number of a slot.
        self.tells_slots = link.standard == "nr" and not link.waveform.in_time
        self.lengths = (prefixes + self.size).sum(axis=1)
        # From a slot's first sample to the end of each cyclic prefix
        self.bodies = (prefixes + self.size).cumsum(axis=1) - self.size
        self.advance = self.prefix // 4  # The FFT's window starts this far inside the prefix.

    def slots_from(self, first: int, count: int) -> tuple[Array, Array]:
        """Return the numbers of consecutive slots, and their starts from that of the first."""
        numbers = (first + np.arange(count)) % self.slots
        return numbers, self.lengths[numbers].cumsum() - self.lengths[numbers]

    def modulated(self, frames: Samples, slots: Array) -> Samples:
        """Return frames as they are on the air, from frames with equal cyclic prefixes in slot 0.

        Both are (frames, antennas, samples). Zeros fill up a slot that is shorter than others.
        """
        grid = self.link.grid
        symbols = frames.reshape(*frames.shape[:2], grid.blocks, -1)[..., grid.prefix :]
        subcarriers = grid.band.analysed(symbols.reshape(*frames.shape[:2], -1))
        subcarriers = subcarriers * self._phase_terms[slots][:, None, :, None]
        subcarriers[:, :, list(grid.pilot_blocks)] *= self.pilot_changes[slots][:, None]
        bodies = self.in_time(subcarriers).reshape(*frames.shape[:2], -1)
        samples = np.zeros((*frames.shape[:2], self.lengths.max()), frames.dtype)
        for frame, slot in enumerate(slots):
            places = [
                number * self.size + np.arange(-prefix, self.size) % self.size
                for number, prefix in enumerate(self.prefixes[slot])
            ]
            samples[frame, :, : self.lengths[slot]] = bodies[frame][:, np.concatenate(places)]
        return samples

    def in_time(self, subcarriers: Samples) -> Samples:
        """Return OFDM symbols without their cyclic prefixes, along the last axis."""
        bins = np.zeros((*subcarriers.shape[:-1], self.size), np.complex64)
        bins[..., self.offsets] = subcarriers
        return np.asarray(fft.ifft(bins, norm="ortho"))

    def demodulated(self, samples: Samples, starts: Array, slots: Array, cfos: Reals) -> Samples:
        """Return (frames, antennas, symbols, subcarriers), as if each frame were in slot 0.

        The frames begin at the `starts` among the (frames or 1, antennas, samples). The `cfos` are
        in subcarrier spacings, for each frame or one for all.
        """
        firsts = starts[:, None] + self.bodies[slots] - self.advance
        windows = stretches(samples, firsts, self.size)
        within = np.outer(cfos, np.arange(self.size) / self.size)
        windows *= np.exp(-2j * np.pi * within).astype(np.complex64)[:, None, None]
        subcarriers = fft.fft(windows, norm="ortho", overwrite_x=True)[..., self.offsets]
        phases = np.exp(-2j * np.pi * cfos[:, None] * firsts / self.size)
        phases *= self._phase_terms[slots].conj()
        subcarriers = subcarriers * phases.astype(np.complex64)[:, None, :, None]
        subcarriers *= self.delay_factors(np.array(-self.advance))
        subcarriers[:, :, list(self.pilots.blocks)] *= self.pilot_changes[slots][:, None].conj()
        return np.asarray(subcarriers)

    def without_cfos(self, subcarriers: Samples, slots: Array, cfos: Reals) -> Samples:
        """Return demodulated frames without the phase that a small CFO gives each symbol."""
        cycles = cfos[:, None] * self.bodies[slots] / self.size
        return subcarriers * np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None, :, None]

    def delay_factors(self, samples: Reals) -> Samples:
        """Return what a delay multiplies each subcarrier by, along a new last axis."""
        phases = np.multiply.outer(samples, self.offsets) / self.size
        return np.exp(-2j * np.pi * phases).astype(np.complex64)

    def for_receiver(self, subcarriers: Samples) -> Samples:
        """Return demodulated frames as the samples that a `Receiver` takes."""
        grid = self.link.grid
        symbols = grid.band.synthesised(subcarriers).reshape(*subcarriers.shape[:3], -1)
        samples = symbols.take(np.arange(-grid.prefix, grid.size) % grid.size, axis=3)
        return samples.reshape(*subcarriers.shape[:2], -1)

    @cached_property
    def pilot_changes(self) -> Samples:
        """Return each slot's pilots over those of slot 0: (slots, pilot symbols, subcarriers)."""
        pilots = self.pilots
        if not pilots.blocks:
            return np.ones((self.slots, 0, pilots.subcarriers), np.complex64)
        of_slots = [pilots_in_frame(self.link, pilots.streams, n) for n in range(self.slots)]
        changes = np.array([each.sequences for each in of_slots]) / pilots.sequences
        return changes.repeat(2, axis=2)[..., : pilots.subcarriers].astype(np.complex64)

    @cached_property
    def _phase_terms(self) -> Samples:
        """Return exp(-2 pi j f t), with t from the start of the subframe: (slots, symbols)."""
        link = self.link
        if link.standard != "nr" or not link.carrier_ghz:
            return np.ones(self.bodies.shape, complex)
        assert self.sample_rate
        in_subframe = self.slots_from(0, self.slots)[1] % (self.lengths.sum() // 10)
        seconds = (in_subframe[:, None] + self.bodies) / self.sample_rate
        return np.exp(-2j * np.pi * (round(1e9 * link.carrier_ghz, 3) * seconds % 1))


@lru_cache(maxsize=64)
def carrier_of(link: System) -> Carrier:
    return Carrier(link)


def stretches(samples: Samples, firsts: Array, length: int) -> Samples:
    """Return (frames, antennas, count, length) from the (frames or 1, antennas, samples).

    `firsts` is (frames, count), and has the first sample of each stretch.
    """
    rows = np.arange(len(firsts))[:, None] % len(samples)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length, axis=2)
    return windows[rows, :, firsts].swapaxes(1, 2)
