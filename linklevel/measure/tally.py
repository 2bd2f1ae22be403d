"""What is counted on a batch. Tallies add up, so runs can be split, stored and resumed."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.algebra import energy, total
from blocks.kernels.arrays import Array, Reals, Samples, regrouped, taken
from blocks.radio.band import Band
from linklevel.batches.passage import Passage
from linklevel.link import Link
from linklevel.measure.amplifiers import amplifier_sums
from linklevel.measure.bound import bounded_errors
from linklevel.measure.conditional import expected_errors
from linklevel.measure.measures import values_of
from linklevel.measure.mismatch import mismatches, sent_energies
from linklevel.measure.papr import OVERSAMPLING, Histogram, papr_histogram
from linklevel.measure.summary import Summary


class Events(NamedTuple):
    """Frames of some kind: their weighted number, and its squares and greatest over the samples."""

    total: float = 0.0
    squares: float = 0.0
    most: float = 0.0

    @classmethod
    def of(cls, samples: Reals) -> "Events":
        return cls(float(samples.sum()), float((samples**2).sum()), float(samples.max()))


@dataclass(frozen=True)
class Tally:
    """Sums over frames. The floats carry the weights of importance sampling, if it is used."""

    frames: int = 0
    bit_errors: int = 0
    frame_errors: int = 0
    errors: float = 0.0  # of each frame's bit errors, as the link's estimator gives them
    squared_errors: float = 0.0
    most_errors: float = 0.0  # the maximum, not the sum
    weight: float = 0.0
    lost_frames: float = 0.0
    capacity: float = 0.0
    mse_predicted: float = 0.0
    mse_measured: float = 0.0
    papr_source: Histogram = field(default_factory=Counter)
    papr_relay: Histogram = field(default_factory=Counter)
    squared_lost: float = 0.0
    most_lost: float = 0.0
    amplifier_source: list[float] = field(default_factory=list)
    amplifier_relay: list[float] = field(default_factory=list)
    groups: int = 0  # where whole batches are the samples, and the squares and maxima are theirs
    # For each rate whose rare fades a trial has found, what a sample may add to it, in frames
    vouched: dict[str, float] = field(default_factory=dict)
    unmatched: list[float] = field(default_factory=list)  # frames, for each hop
    energies: list[float] = field(default_factory=list)  # see `sent_energies`
    repeats: list[float] = field(default_factory=list)  # right frames, then wrong, by transmissions
    outages: Events = field(default_factory=Events)
    beyond_limit: Events = field(default_factory=Events)  # frames that the best code would lose
    summaries: dict[str, Summary] = field(default_factory=dict)  # of each measure

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(_sum(name, getattr(self, name), getattr(other, name)) for name in _FIELDS))


_FIELDS = [entry.name for entry in fields(Tally)]


def _sum(name: str, one: Any, other: Any) -> Any:
    if isinstance(one, Events):
        return Events(
            one.total + other.total, one.squares + other.squares, max(one.most, other.most)
        )
    if name == "vouched":
        return one | other
    if name == "summaries":
        return one | {n: one[n] + own if n in one else own for n, own in other.items()}
    if isinstance(one, list):
        return [a + b for a, b in zip_longest(one, other, fillvalue=0.0)]
    return max(one, other) if name.startswith("most_") else one + other


def measure(passage: Passage, papr: bool) -> Tally:
    """Run the batch, and count."""
    link, nodes = passage.link, passage.link.network.senders
    together, weights = passage.draw.together, passage.channels.weights

    def samples(values: Array, weights: Reals = weights) -> Reals:
        return (weights * values).sum(keepdims=True) if together else weights * values

    # What drives an amplifier is oversampled already.
    peaky, finer = ("precoder", OVERSAMPLING) if link.amplifier == "none" else ("pulse", 1)
    peaks = [f"{node.name}_{peaky}" for node in nodes if papr]
    signals = passage.run(None if link.estimator == "bound" else peaks)
    counted = np.einsum("fn->f", signals["decoder"] != signals["bits"], dtype=np.uint32)
    more: dict[str, Any] = {}
    if link.estimator == "bound":
        errors, lost = bounded_errors(passage)
    else:
        errors, lost = (
            counted if link.estimator == "count" else expected_errors(passage),
            counted > 0,
        )
    errors, lost = samples(errors), samples(lost)
    for node in nodes:  # all relays count together
        own: dict[str, Any] = {}
        if papr:
            own[f"papr_{node.role}"] = papr_histogram(
                _data_blocks(link, signals[f"{node.name}_{peaky}"]), finer
            )
        if link.amplifier != "none":
            own[f"amplifier_{node.role}"] = amplifier_sums(link, signals, node.name)
        more |= {n: _sum(n, more[n], sums) if n in more else sums for n, sums in own.items()}
    if (most := link.transmissions) > 1:
        kinds = signals["transmissions_used"] - 1 + most * (counted > 0)
        more["repeats"] = np.bincount(kinds, minlength=2 * most).tolist()
    if link.outage_rate is not None:
        short = passage.design.capacity < link.outage_rate
        more["outages"] = Events.of(samples(short, passage.draw.channels.weights))
    tally = replace(
        expectations(passage),
        bit_errors=int(counted.sum()),
        frame_errors=int(np.count_nonzero(counted)),
        errors=float(errors.sum()),
        squared_errors=float((errors**2).sum()),
        most_errors=float(errors.max()),
        weight=float(weights.sum()),
        lost_frames=float(lost.sum()),
        squared_lost=float((lost**2).sum()),
        most_lost=float(lost.max()),
        capacity=float((weights * passage.design.capacity).sum()),
        groups=int(together),
        vouched=dict(passage.draw.vouched),
        **more,
    )
    if not passage.own.measure:
        return tally
    values = values_of(passage)  # last, since the user's code may write to what it is shown
    if "information" in values:
        lacking = values["information"] < link.information_bits / link.coded_bits
        tally = replace(tally, beyond_limit=Events.of(samples(lacking)))
    return replace(
        tally, summaries={n: Summary.of(own, weights, together) for n, own in values.items()}
    )


def _data_blocks(link: Link, signal: Samples) -> Samples:
    """Each as an antenna of its own, at the rate of its tones unless that is oversampled."""
    grid, antennas = link.grid, signal.shape[1]
    if grid.fft_size and link.amplifier == "none":
        signal = Band(grid.tones, grid.tones).synthesised(grid.band.analysed(signal))
    data = taken(regrouped(signal, antennas, grid.blocks, -1), grid.data_blocks, 2)
    return regrouped(data, -1, data.shape[3])


def expectations(passage: Passage) -> Tally:
    """What the destination's slicer expected and what it got, in a batch that has run."""
    network, signals, weights = passage.link.network, passage.signals, passage.channels.weights
    sent = signals[network.origin(network.last).block("mapper")]
    errors = energy(signals["feedback" if "feedback" in signals else "equalizer"] - sent)
    mses = np.array([total(mse := passage.design.mse) / mse[0].size, errors / sent[0].size])
    if (sender := network.last.sender).selective:  # of a silent relay, all is missing
        mses[:, signals[sender.block("check")][:, 0] == 0] = 1
    return Tally(
        frames=passage.frames,
        mse_predicted=float((weights * mses[0]).sum()),
        mse_measured=float((weights * mses[1]).sum()),
        unmatched=mismatches(passage) if passage.own else [],
        energies=sent_energies(passage) if passage.own else [],
    )
