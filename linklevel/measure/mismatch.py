"""Whether the user's blocks leave the hops and the powers as the design takes them to be."""

from dataclasses import replace

import numpy as np

from blocks.kernels.algebra import energy
from blocks.kernels.arrays import regrouped
from linklevel.batches.own import Own
from linklevel.batches.passage import Passage
from linklevel.chains.hearing import channel_block
from linklevel.design.paths import Amplification
from linklevel.link import Link
from linklevel.system.network import Node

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


def sent_energies(passage: Passage) -> list[float]:
    """For each sender: what it sent, what its design says, and in how many samples.

    That is at the amplifiers' input. All are 0 unless a block of the user's lies before that.
    """
    link, sums = passage.link, list[float]()
    for node in link.network.senders:
        if not shaping_blocks(link, passage.own, node):
            sums += [0, 0, 0]
            continue
        sent = passage.signal(_reference(link, node))
        if link.amplifier == "none":
            sent = regrouped(sent, -1, link.grid.prefix + link.grid.size)[:, :, link.grid.prefix :]
        if node.amplifies:
            heard = passage.signal(f"{node.name}_prefix_removal")
            planned = energy(passage.default(f"{node.name}_precoder")(heard))
        else:
            level = passage.amplifications.get(node.name, Amplification()).level
            planned = energy(passage.design.filters[node.name]) * link.grid.blocks / level**2
        if node.selective and link.amplifier == "none":
            planned = planned * passage.signal(node.block("check"))[:, 0]
        samples = np.count_nonzero(planned) * link.grid.blocks * link.grid.tones
        sums += [float(energy(sent).sum()), float(planned.sum()), float(samples)]
    return sums


def shaping_blocks(link: Link, own: Own, node: Node) -> list[str]:
    """The user's blocks between this node's bits, or what it has heard, and its power."""
    first = f"{node.name}_precoder" if node.amplifies else node.block("encoder")
    return [s.name for s in link.chains.between(first, _reference(link, node)) if s.name in own]


def _reference(link: Link, node: Node) -> str:
    return f"{node.name}_{'prefix' if link.amplifier == 'none' else 'precoder'}"
