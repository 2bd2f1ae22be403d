"""Whether the user's blocks leave each node's power as the design takes it to be."""

import numpy as np

from blocks.kernels.algebra import energy
from blocks.kernels.arrays import regrouped
from linklevel.link import Link
from linklevel.link.user_code import UserCode
from linklevel.settings.network import Node
from linklevel.simulation.batch import SimulatedBatch


def sent_energies(batch: SimulatedBatch) -> list[float]:
    """Return, for each transmitter, its measured energy, that of its design, and the samples
    counted.

    That is at the amplifiers' input. All are 0 unless a block of the user's lies before that.
    """
    link = batch.link
    sums = list[float]()
    for node in link.network.transmitters:
        if not shaping_blocks(link, batch.user_code, node):
            sums += [0, 0, 0]
            continue
        sent = batch.signal(_reference(link.has_amplifiers, node))
        if not (link.has_amplifiers or link.grid.in_frequency):
            sent = regrouped(sent, -1, link.grid.prefix + link.grid.size)[:, :, link.grid.prefix :]
        if node.amplifies:
            received = batch.signal(f"{node.name}_prefix_removal")
            planned = energy(batch.default(f"{node.name}_precoder")(received))
        else:
            level = batch.configuration.impairments.level(node)
            planned = energy(batch.design.filters[node.name]) * link.grid.blocks / level**2
        if node.selective and (link.users > 1 or not link.has_amplifiers):
            planned = planned * batch.signal(node.block("check"))[:, 0]
        samples = np.count_nonzero(planned) * link.grid.blocks * link.grid.subcarriers
        sums += [float(energy(sent).sum()), float(planned.sum()), float(samples)]
    return sums


def shaping_blocks(link: Link, user_code: UserCode, node: Node) -> list[str]:
    """Return the user's blocks between this node's bits, or what it has received, and its power."""
    first = f"{node.name}_precoder" if node.amplifies else node.block("encoder")
    return [
        s.name
        for s in link.chains.between(first, _reference(link.has_amplifiers, node))
        if s.name in user_code
    ]


def _reference(has_amplifiers: bool, node: Node) -> str:
    return f"{node.name}_{'precoder' if has_amplifiers else 'prefix'}"
