"""What is counted on a link's frames beyond their errors."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from linklevel.metrics.papr import Histogram
from linklevel.study.tally import Events, Tally


@dataclass(frozen=True)
class LinkTally(Tally):
    """The sums over a link's frames. The tallies of several batches add up."""

    weight: float = 0.0
    capacity: float = 0.0
    mse_predicted: float = 0.0
    mse_measured: float = 0.0
    papr_source: Histogram = field(default_factory=Counter)
    papr_relay: Histogram = field(default_factory=Counter)
    amplifier_source: list[float] = field(default_factory=list)
    amplifier_relay: list[float] = field(default_factory=list)
    backoffs: dict[str, float] = field(default_factory=dict)  # in dB, where a limit decides them
    emissions: dict[str, Any] = field(default_factory=dict)  # see `Amplification`
    beyond_limit: Events = field(default_factory=Events)  # frames that the best code would lose
    energies: list[float] = field(default_factory=list)  # see `sent_energies`
    mse_sums: list[float] = field(default_factory=list)  # see `MseSums`
    synchronization: list[float] = field(default_factory=list)  # see `SynchronizationSums`
    surprises: list[float] = field(default_factory=list)  # see `surprises_of`
    # Under link adaptation
    frames_of_mcs: list[float] = field(default_factory=list)
    sent_bits: int = 0
    delivered_bits: int = 0
