"""What is counted on a batch. Tallies add up, so runs can be split, stored and resumed."""

from collections import Counter
from dataclasses import dataclass, field, fields

import numpy as np

from blocks._arrays import frames_last
from linklevel.chains.batch import Batch, run
from linklevel.chains.conditional import expected_errors
from linklevel.chains.papr import Histogram, papr_histogram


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

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: getattr(self, name) + getattr(other, name) for name in _FIELDS}
        sums["most_errors"] = max(self.most_errors, other.most_errors)
        return Tally(**sums)


_FIELDS = [entry.name for entry in fields(Tally)]


def measure(batch: Batch, papr: bool) -> Tally:
    """Run the batch, and count."""
    counting = batch.link.estimator == "count"
    keep = ("source_precoder", "relay_precoder") * papr + ("source_prefix",) * (not counting)
    signals, weights = run(batch, keep), batch.channels.weights
    counted = (signals["decoder"] != signals["bits"]).sum(axis=1, dtype=np.uint32)
    errors = weights * (counted if counting else expected_errors(batch))
    at_slicer = signals["feedback" if "feedback" in signals else "equalizer"]
    misses = frames_last(at_slicer - signals["mapper"]).reshape(-1, batch.frames).view(float)
    squared_misses = np.einsum("nf,nf->f", misses, misses).reshape(-1, 2).sum(axis=1)
    return Tally(
        frames=batch.frames,
        bit_errors=int(counted.sum()),
        frame_errors=int(np.count_nonzero(counted)),
        errors=float(errors.sum()),
        squared_errors=float((errors**2).sum()),
        most_errors=float(errors.max()),
        weight=float(weights.sum()),
        lost_frames=float(weights[counted > 0].sum()),
        capacity=float((weights * batch.design.capacity).sum()),
        mse_predicted=float((weights * batch.design.mse.mean(axis=(1, 2))).sum()),
        mse_measured=float((weights * squared_misses).sum()) / len(misses),
        papr_source=papr_histogram(signals["source_precoder"]) if papr else Counter(),
        papr_relay=papr_histogram(signals["relay_precoder"]) if papr else Counter(),
    )
