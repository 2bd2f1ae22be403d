"""Acquisition: the correlation with the pilots of every slot number, on a grid of CFOs."""

from typing import NamedTuple

import numpy as np

from blocks import PreambleCorrelator
from blocks.kernels.arrays import Array, Reals, Samples
from linklevel.synchronization.carrier import Carrier
from linklevel.synchronization.measuring import MOST_COHERENCE, log_chances_of_prefixes

_GOLD_CFOS = np.linspace(-2, 2, 9)  # subcarrier spacings
_ZADOFF_CHU_CFOS = np.array([-0.35, 0, 0.35])  # A greater one would pass for a shift in time.


class Peaks(NamedTuple):
    """Each frame's best hypothesis, and under its slot and CFO the `correlations` at all starts."""

    starts: Array
    slots: Array
    cfos: Reals
    heights: Reals
    correlations: Reals


class Acquisition:
    """The search for a frame's first and last pilot symbol."""

    def __init__(self, carrier: Carrier) -> None:
        pilots = carrier.pilots
        self._carrier = carrier
        self._size = carrier.size
        self._cfos = _GOLD_CFOS if carrier.tells_slots else _ZADOFF_CHU_CFOS
        searched = sorted({0, len(pilots.blocks) - 1})
        # Without the Gold sequence, slots differ only in their cyclic prefixes.
        slots = carrier.slots if carrier.tells_slots else max(carrier.slots // 20, 1)
        symbols = carrier.in_time(
            pilots.grid.swapaxes(0, 1) * carrier.pilot_changes[:slots, :, None]
        )
        self._correlators = [
            PreambleCorrelator(symbols[:, number].reshape(-1, carrier.size)) for number in searched
        ]
        self._firsts = carrier.bodies[:slots, np.take(pilots.blocks, searched)].T
        self.first_pilot = int(self._firsts.min())  # from the start of a frame
        self.hypotheses = slots * len(self._cfos)

    def __call__(self, samples: Samples, starts: int) -> Peaks:
        """Try the first so many `starts`, at each of which a frame fits into the samples."""
        each = [self._peaks(samples, starts, cfo) for cfo in self._cfos]
        best = np.argmax([peaks.heights for peaks in each], axis=0), np.arange(len(samples))
        peaks = Peaks(*(np.array(values)[best] for values in zip(*each, strict=True)))
        return self._by_the_prefixes(samples, peaks) if self._carrier.prefix else peaks

    def _by_the_prefixes(self, samples: Samples, peaks: Peaks) -> Peaks:
        """Let the cyclic prefixes help to choose among the starts at which the pilots repeat.

        Pilots on every second subcarrier repeat after half a symbol. After a quarter, those of one
        stream turn into those of the next. Each start is scored by the log-likelihood of both.
        """
        carrier = self._carrier
        frames, antennas, _ = samples.shape
        period = carrier.size / (2 * min(carrier.pilots.streams, 2))
        starts = peaks.starts[:, None] + np.rint(period * np.array([0, -1, 1, -2, 2])).astype(int)
        is_tried = (starts >= 0) & (starts < peaks.correlations.shape[1])
        starts = np.where(is_tried, starts, starts[:, :1])
        heights = np.take_along_axis(peaks.correlations, starts, axis=1)

        scores = log_chances_of_prefixes(carrier, samples, starts, peaks.slots) / antennas
        pilot_samples = len(self._correlators) * carrier.size
        scores += pilot_samples * np.log1p(-heights.clip(0, MOST_COHERENCE))
        best = np.arange(frames), scores.argmin(axis=1)
        return peaks._replace(starts=starts[best], heights=heights[best])

    def _peaks(self, samples: Samples, starts: int, cfo: float) -> Peaks:
        frames = np.arange(len(samples))
        sums = np.zeros((len(samples), self._firsts.shape[1], starts), np.float32)
        for correlator, firsts in zip(self._correlators, self._firsts, strict=True):
            window = samples[..., firsts.min() : firsts.max() + starts + self._size - 1]
            phasors = np.exp(-2j * np.pi * cfo * np.arange(window.shape[2]) / self._size)
            of_streams = correlator(window * phasors.astype(np.complex64))
            # The streams' pilots are shifts of each other, so only the sum over all has one peak.
            of_slots = of_streams.reshape(*sums.shape[:2], -1, of_streams.shape[2]).sum(axis=2)
            for slot, offset in enumerate(firsts - firsts.min()):
                sums[:, slot] += of_slots[:, slot, offset : offset + starts]
        slots, best = np.divmod(sums.reshape(len(samples), -1).argmax(axis=1), starts)
        correlations = sums[frames, slots] / len(self._correlators)
        cfos = np.full(len(samples), cfo)
        return Peaks(best, slots, cfos, correlations[frames, best], correlations)
