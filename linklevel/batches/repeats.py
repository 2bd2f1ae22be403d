"""HARQ: which frames a node takes as right, and sending the others again."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from blocks.kernels.arrays import Array, Bits, frames_first, frames_last
from linklevel.system.network import Hop, Network

if TYPE_CHECKING:
    from linklevel.batches.passage import Passage


def passed(network: Network, signals: Mapping[str, Array], hop: Hop, bits: Bits) -> Array:
    """By the CRC, or else the truth.

    A relay that forwards a frame which failed its check also sends the CRC that it decoded.
    """
    right = (bits == signals["bits"]).all(axis=1)
    if (verdict := signals.get(hop.block("crc"))) is None:
        return right
    for relay in network.relays:
        if not relay.selective and (theirs := signals.get(relay.block("crc"))) is not None:
            verdict = verdict & (theirs | right)
    return verdict


def repeated(first: "Passage") -> dict[str, Array]:
    """What is decoded in the end, and after how many transmissions."""
    link, last, frames = first.link, first, np.arange(first.frames)
    decoded, used = first.signals["decoder"].copy(order="K"), np.ones(first.frames, int)
    for number in range(1, link.transmissions):
        lost = np.flatnonzero(~last.passed(link.network.last, last.signals["decoder"]))
        if not len(frames := frames[lost]):
            break
        stored = {
            name: frames_first(frames_last(own, own.dtype).take(lost, axis=-1))
            for name, own in last.signals.items()
            if name == "bits" or name.endswith("buffer")
        }
        last = first.again(number, frames, stored)
        decoded[frames], used[frames] = last.run(())["decoder"], number + 1
    return {"decoder": decoded, "transmissions_used": used}
