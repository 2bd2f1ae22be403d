"""The measures that give one number a frame: the built-in ones, and the user's."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.link.checks import call
from linklevel.metrics.information import information
from linklevel.simulation.batch import SimulatedBatch


def _sinr_db(batch: SimulatedBatch) -> Reals:
    """Return each frame's SINR at the destination.

    Where the LLRs of several slots add, so do their SINRs. A silent relay adds nothing.
    """
    network = batch.link.network
    sinr = np.zeros(1)
    for hop in [network.last, *network.sides] if network.decodes else [network.last]:
        mse = batch.design.receivers_by_user[hop.receiver_name].biased_mse.astype(float)
        received = (
            batch.signal(hop.transmitter.block("check"))
            if hop.transmitter.selective
            else np.ones(1)
        )
        sinr = sinr + received[..., None] * (1 / mse - 1)
    worst = (1 / (1 + sinr)).mean(axis=2).max(axis=1)
    worst = worst.reshape(-1, batch.frames).max(axis=0)
    return 10 * np.log10(np.maximum((1 - worst) / worst, 1e-30))


def _information(batch: SimulatedBatch) -> Reals:
    """Return the GMI of the first transmission's coded bits, just before the HARQ buffer."""
    link = batch.link
    sent = batch.signal("encoder")
    apart = link.codewords_change  # then each slot has a buffer of its own
    hops = [link.network.last, *link.network.sides] if apart else [link.network.last]
    names = list(batch.chains.steps)
    ends = ([hop.block(name) for name in ("rate_recovery", "buffer", "decoder")] for hop in hops)
    firsts = (next(name for name in end if name in names) for end in ends)
    llrs = reduce(np.add, (batch.signal(names[names.index(name) - 1]) for name in firsts))
    if link.decoding == "hard":
        llrs = np.sign(llrs)
    return information(llrs * (1.0 - 2 * sent))


_BUILT_IN: dict[str, Callable[[SimulatedBatch], Reals]] = {
    "capacity": lambda batch: batch.design.capacity,
    "sinr_db": _sinr_db,
    "information": _information,
    "mutual_information": lambda batch: batch.design.mutual_information,
}


def values_of(batch: SimulatedBatch) -> dict[str, Reals]:
    """Return each measure of a batch that has kept all its signals.

    Some have a row for each user.
    """
    return {
        name: _BUILT_IN[name](batch) if function is None else _own(batch, name, function)
        for name, function in batch.user_code.measure.items()
    }


def _own(batch: SimulatedBatch, name: str, function: Callable[..., object]) -> Reals:
    with batch.hooks.within(what := f"the measure {name!r}", batch.frames):
        output = call(what, function, batch.hooks.batch)
    values = np.asarray(output if isinstance(output, list | tuple | np.ndarray) else None)
    shapes = (batch.frames,), (batch.link.users * batch.frames,)
    if values.shape not in shapes or values.dtype.kind not in "biuf":
        came = (
            f"{values.dtype} of shape {values.shape}"
            if values.ndim
            else f"a {type(output).__name__}"
        )
    elif not (usable := np.abs(values.astype(float)) < 1e100).all():
        came = f"NaN, infinite or overflowing values for {(~usable).sum()} frames"
    else:
        return values.astype(float)
    raise ValueError(
        f"{what} must return a real number for each frame, of shape ({batch.frames},), but "
        f"returned {came}"
    )
