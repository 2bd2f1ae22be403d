"""Which frames of a point are lost, whether they were in outage, and where their errors lie."""

from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, Reals
from linklevel.experiment.outage_limit import carried_bits, with_ideal_receivers
from linklevel.experiment.point import LinkPoint, point_of
from linklevel.metrics.model_columns import empty_columns
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch


class ErrorPlaces(NamedTuple):
    """A point's lost frames, and the destination's errors before its decoder."""

    lost: list[int]  # their numbers
    in_outage: int | None  # how many of them had less mutual information than data
    reason: str  # why that is not known
    raw_ber: Reals  # (streams, data blocks, symbols of a block)


def error_places(point: LinkPoint) -> ErrorPlaces:
    """Run a point's frames again, and look at each."""
    link = point.link
    is_lost = []
    wrong = []
    for batch in point.batches():
        stages.send(batch)
        failed = (batch.signal("decoder") != batch.signal("bits")).any(axis=1)
        is_lost.append(failed.reshape(-1, batch.frames).any(axis=0))
        wrong.append(_raw_errors(batch).sum(axis=0))
    lost = np.flatnonzero(np.concatenate(is_lost))
    shape = link.streams, len(link.grid.data_blocks), -1, link.bits_per_symbol
    raw_ber = np.reshape(np.sum(wrong, axis=0), shape).mean(axis=3)
    raw_ber /= point.record.frames * link.users
    if empty := empty_columns(link, ["limit_db"]):
        return ErrorPlaces(lost.tolist(), None, empty["limit_db"].partition(": ")[2], raw_ber)
    in_outage = _mutual_information(point)[lost] < carried_bits(link)
    return ErrorPlaces(lost.tolist(), int(in_outage.sum()), "", raw_ber)


def _raw_errors(batch: SimulatedBatch) -> Array:
    """Return whether each bit of the last hop's symbols has an LLR of the wrong sign."""
    hop = batch.link.network.last
    names = list(batch.link.chains.steps)
    sent = batch.signal(names[names.index(batch.link.network.origin(hop).block("mapper")) - 1])
    llrs = batch.signal(hop.block("users" if batch.link.layers > 1 else "demapper"))
    return np.asarray((llrs < 0) != sent)


def _mutual_information(point: LinkPoint) -> Reals:
    """Return that of each frame's channels and precoders, for ideal receivers."""
    code = point.user_code
    designs: Any = {
        kind: {n: f for n, f in blocks.items() if n.endswith(("allocation", "_design", "_taps"))}
        for kind, blocks in (("swap", code.swap), ("after", code.after))
    }
    link = with_ideal_receivers(point.link)
    ideal = point_of(
        link, point.record.frames, point.record.seed, **designs, parameters=code.parameters
    )
    each = []
    for batch in ideal.batches():
        if ideal.user_code:  # A design of the user's may look at the source's symbols.
            stages.send(batch)
        each.append(batch.design.mutual_information)
    return np.concatenate(each)
