"""Whether a hop that the user has changed is still the one that its receiver was designed for."""

from dataclasses import replace

import numpy as np

from blocks.kernels.algebra import energy
from linklevel.batches.passage import Passage
from linklevel.chains.hearing import channel_block

_FAR = 0.25  # the squared distance from 1 of the gain with which the expected signal arrives
_LUCK = 7  # times the mean of what noise alone adds to that: once in a thousand frames


def mismatches(passage: Passage) -> list[float]:
    """For each hop, the frames that did not arrive as its taps say. Empty if no hop is changed."""
    hops, channels = passage.link.network.hops, passage.channels
    own_receiver = any(name.endswith("equalizer") for name in passage.own.swap)
    if own_receiver or passage.link.estimates or not any(name in passage.own for name in hops):
        return []
    counts = []
    for name, hop in hops.items():
        far = np.full(passage.frames, name in passage.own)
        for known in (channels, replace(channels, true=channels.estimated)) if far.any() else ():
            channel = channel_block(passage.link.grid, known, name, None, None)
            expected = channel(passage.signal(f"{hop.sender.name}_prefix"))
            along, size = (
                (passage.signal(name) * expected.conj()).sum(axis=(1, 2)),
                energy(expected),
            )
            far &= np.abs(along - size) ** 2 > size * (_FAR * size + _LUCK)
        counts.append(float(far.sum()))
    return counts
