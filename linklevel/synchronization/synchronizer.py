"""The synchronizer, which is the first block of a receiver under `synchronization = "pilots"`."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    shaped,
)
from linklevel.synchronization.acquisition import Acquisition
from linklevel.synchronization.carrier import Carrier
from linklevel.synchronization.cfo import cfos_from_repetitions, cfos_from_the_data
from linklevel.synchronization.measuring import (
    FALSE_ALARM,
    corrected,
    log_chances_of_prefixes,
    measured,
)

_SAMPLES_AT_ONCE = 1 << 16  # More frames than that would not stay in the processor's cache.
_acquisition_of = lru_cache(maxsize=16)(Acquisition)


class Findings(NamedTuple):
    """For each frame: whether it was `found`, its first sample, its slot's number and its CFO.

    The CFO is in subcarrier spacings.
    """

    found: Array
    start: Reals
    slot: Array
    cfo: Reals


class Synchronizer:
    """Find one frame in each row of samples, and remove its timing offset and its CFO.

    (frames, antennas, any number of samples) -> (frames, antennas, the frame's samples)

    The output keeps the input's scale. It has equal cyclic prefixes and the pilots of slot 0, and
    is all zeros where no frame was found. `report` gets the `Findings` of each call.
    """

    def __init__(self, carrier: Carrier, report: Callable[[Findings], None] | None = None) -> None:
        self._carrier = carrier
        self._report = report

    def __call__(self, signal: Samples) -> Samples:
        frames, findings = self.search(signal)
        if self._report:
            self._report(findings)
        return frames

    def search(self, signal: Samples) -> tuple[Samples, Findings]:
        """Return the frames, and what was found of each."""
        signal = shaped("the synchronizer's input", signal, "frames", "antennas", "samples")
        if signal.shape[2] < (least := self._carrier.lengths.min()):
            raise ValueError(f"a frame of {least} samples does not fit into {signal.shape[2]}")
        step = max(_SAMPLES_AT_ONCE // signal[0].size, 1)
        parts = [self._search(signal[n : n + step]) for n in range(0, len(signal), step)]
        frames, *findings = map(np.concatenate, zip(*parts, strict=True))
        return frames_first(frames_last(frames, precision(signal))), Findings(*findings)

    def _search(self, signal: Samples) -> tuple[Array, ...]:
        carrier = self._carrier
        acquisition = _acquisition_of(carrier)
        rms = np.sqrt(power(signal.astype(complex)).mean(axis=(1, 2), keepdims=True))
        # A frame may stand out of the samples by half a symbol. Its windows may then move further.
        overhang = carrier.size // 2
        padding = 2 * (carrier.size + carrier.prefix)
        samples = np.ascontiguousarray(signal / np.where(rms > 0, rms, 1), np.complex64)
        samples = np.pad(samples, [(0, 0), (0, 0), (padding, padding)])
        count = signal.shape[2] - int(carrier.lengths.min()) + 2 * overhang + 1
        peaks = acquisition(samples[..., padding - overhang :], count)
        starts = peaks.starts + padding - overhang
        slots = peaks.slots
        cfos = cfos_from_repetitions(carrier, samples, starts[:, None], slots[:, None], peaks.cfos)

        first = measured(carrier, carrier.demodulated(samples, starts, slots, cfos))
        # The peak was the best of so many, which makes a false alarm that much more likely.
        tried = acquisition.hypotheses * -(-count // carrier.size)
        found = first.chances < FALSE_ALARM / 2 / tried
        if carrier.prefix:  # They still show a frame whose channel spreads over all delays.
            chances = log_chances_of_prefixes(carrier, samples, starts[:, None], slots)[:, 0]
            found |= np.isfinite(first.chances) & (chances < np.log(FALSE_ALARM / 2 / count))
        starts = starts + np.where(found, first.delays, 0).round().astype(int)
        cfos = cfos + first.cfos
        subcarriers = carrier.demodulated(samples, starts, slots, cfos)
        second = measured(carrier, subcarriers)
        subcarriers = corrected(carrier, subcarriers, slots, second)
        residuals = cfos_from_the_data(carrier, subcarriers)
        frames = carrier.for_receiver(carrier.without_cfos(subcarriers, slots, residuals))
        return (
            frames * (rms * found[:, None, None]),
            found,
            starts - padding + second.delays,
            slots,
            cfos + second.cfos + residuals,
        )
