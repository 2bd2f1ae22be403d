"""What is counted on a batch. Tallies add up, so runs can be split, stored and resumed."""

from collections import Counter
from dataclasses import dataclass, field, fields
from itertools import zip_longest
from typing import Any

import numpy as np

from blocks.kernels.algebra import energy
from blocks.kernels.arrays import Array, Reals
from linklevel.chains.batch import Batch, run
from linklevel.chains.receiver import sent_to
from linklevel.measure.amplifiers import amplifier_sums, senders
from linklevel.measure.bound import bounded_errors
from linklevel.measure.conditional import expected_errors
from linklevel.measure.papr import OVERSAMPLING, Histogram, papr_histogram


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
    loose: list[float] = field(default_factory=list)  # the bound's `Loose`

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(_sum(name, getattr(self, name), getattr(other, name)) for name in _FIELDS))


_FIELDS = [entry.name for entry in fields(Tally)]


def _sum(name: str, one: Any, other: Any) -> Any:
    if isinstance(one, list):
        return [a + b for a, b in zip_longest(one, other, fillvalue=0.0)]
    return max(one, other) if name.startswith("most_") else one + other


def measure(batch: Batch, papr: bool) -> Tally:
    """Run the batch, and count."""
    link, weights, nodes = batch.link, batch.channels.weights, senders(batch.link)
    # What drives an amplifier is oversampled already.
    peaky, finer = ("precoder", OVERSAMPLING) if link.amplifier == "none" else ("pulse", 1)
    signals = run(batch, [f"{node}_{peaky}" for node in nodes if papr])
    counted = (signals["decoder"] != signals["bits"]).sum(axis=1, dtype=np.uint32)
    more: dict[str, Any] = {}
    if link.estimator == "bound":
        errors, lost, more["loose"] = bounded_errors(batch, counted)
    else:
        errors, lost = counted if link.estimator == "count" else expected_errors(batch), counted > 0
    errors, lost = weights * errors, weights * lost
    for node in nodes:
        if papr:
            more[f"papr_{node}"] = papr_histogram(signals[f"{node}_{peaky}"], finer)
        if link.amplifier != "none":
            more[f"amplifier_{node}"] = amplifier_sums(link, signals, node)
    return Tally(
        frames=batch.frames,
        bit_errors=int(counted.sum()),
        frame_errors=int(np.count_nonzero(counted)),
        errors=float(errors.sum()),
        squared_errors=float((errors**2).sum()),
        most_errors=float(errors.max()),
        weight=float(weights.sum()),
        lost_frames=float(lost.sum()),
        squared_lost=float((lost**2).sum()),
        most_lost=float(lost.max()),
        capacity=float((weights * batch.design.capacity).sum()),
        mse_predicted=float((weights * batch.design.mse.mean(axis=(1, 2))).sum()),
        mse_measured=float((weights * measured_mse(batch, signals)).sum()),
        **more,
    )


def measured_mse(batch: Batch, signals: dict[str, Array]) -> Reals:
    """Of each frame, at the destination's slicer."""
    sent = signals[sent_to(batch.link, "receiver", "mapper")]
    return (
        energy(signals["feedback" if "feedback" in signals else "equalizer"] - sent) / sent[0].size
    )
