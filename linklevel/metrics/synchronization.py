"""How often the synchronizers miss a frame, and how far off their timing and their CFO are."""

from typing import NamedTuple

import numpy as np

from linklevel.simulation.batch import SimulatedBatch
from linklevel.synchronization.carrier import carrier_of


class SynchronizationSums(NamedTuple):
    """Sums over all receivers' first transmissions. The errors are those of the frames found."""

    sent: float
    found: float
    squared_timing_errors: float
    squared_cfo_errors: float

    def columns(self) -> dict[str, float | None]:
        def rms(total: float) -> float | None:
            return (total / self.found) ** 0.5 if self.found else None

        return {
            "miss_rate": 1 - self.found / self.sent if self.sent else None,
            "timing_error": rms(self.squared_timing_errors),
            "frequency_error": rms(self.squared_cfo_errors),
        }


def synchronization_sums(batch: SimulatedBatch) -> list[float]:
    """Return a batch's `SynchronizationSums`. A synchronizer of the user's reports nothing."""
    link = batch.link
    signals = batch.signals
    # A fast clock counts more samples up to the pilots, where the timing is measured.
    to_the_pilots = (np.mean(link.grid.pilot_blocks) + 0.5) * link.sent_samples / link.grid.blocks
    start = link.margin + link.timing_offset + 1e-6 * link.clock_offset_ppm * to_the_pilots
    # The error is that of the first FFT window: Zadoff-Chu pilots do not show a longer prefix.
    first_prefixes = carrier_of(link).prefixes[:, 0]
    window = start + first_prefixes[batch.draw.frame_numbers % len(first_prefixes)]
    sums = np.zeros(len(SynchronizationSums._fields))
    for hop in link.network.hops.values():
        name = hop.block("synchronizer")
        if name in batch.user_code.swap:
            continue
        is_sent = np.ones(batch.frames, bool)
        if hop.transmitter.selective:
            is_sent = signals[hop.transmitter.block("check")][:, 0] > 0
        is_found = is_sent & signals[f"{name}_found"]
        cfo = 0 if hop.receiver.amplifies else link.frequency_offset
        found_window = signals[f"{name}_start"] + first_prefixes[signals[f"{name}_slot"]]
        errors = found_window - window, signals[f"{name}_cfo"] - cfo
        sums += [is_sent.sum(), is_found.sum(), *((each[is_found] ** 2).sum() for each in errors)]
    return list(sums.tolist())
