"""pilots > channel > estimator, for each hop. It comes first, since the design follows from it."""

import numpy as np

import blocks
from blocks.kernels.arrays import Samples
from blocks.radio.pilots import pilot_blocks
from blocks.radio.sharing import ByUser
from linklevel.channels.models import Model
from linklevel.link.context import ChannelContext
from linklevel.link.step import Block, Step, with_rows
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


def sounding(link: System) -> list[Step]:
    """With `csi_age`, the precoders have an older sounding of their own. Users send in turn."""
    if not link.pilot_interval:
        return []
    hops = link.network.drawn.values()
    old = [hop for hop in hops if link.csi_age and hop.name != "direct_hop"]
    return [
        *(step for hop in old for step in _of_hop(link, hop, True)),
        *(step for hop in hops for step in _of_hop(link, hop, False)),
    ]


def pilots_of(link: System, model: Model, sender: Node) -> Samples:
    """(antennas, blocks, samples). Each block has the energy of its node's budget."""
    sent = pilot_blocks(sender.antennas, model.taps, link.block_length)
    return np.sqrt(link.whole_budget_of(sender) / (sender.antennas * link.block_length)) * sent


def _of_hop(link: System, hop: Hop, old: bool) -> list[Step]:
    name, taps, prefix = f"old_{hop.name}" if old else hop.name, link.taps[hop.name], link.prefix
    receive, transmit = hop.listener.antennas, hop.sender.antennas
    count, users = link.sounding_blocks(hop.sender), len(hop.levels)
    samples = count * (prefix + link.block_length)

    def pilots(context: ChannelContext) -> Block:
        sent = pilots_of(link, context.model, hop.sender)
        prefixed = blocks.AddPrefix(prefix)(sent).reshape(1, transmit, samples)
        return lambda bits: np.broadcast_to(prefixed, (users * context.frames, transmit, samples))

    def channel(context: ChannelContext) -> Block:
        before, hops = None, context.channels.old if old else context.channels.true
        if prefix < taps - 1:  # data of the same power comes first
            level = np.abs(pilots_of(link, context.model, hop.sender)).max()
            before = level * context.noise(hop, (transmit, taps), int(old), 1)
        noise = context.noise(hop, (receive, samples), int(old))
        return blocks.MultipathChannel(hops[hop.name], noise, before)

    def estimator(context: ChannelContext) -> Block:
        sent = pilots_of(link, context.model, hop.sender)
        priors = (level * context.model.tap_powers[hop.name] for level in hop.levels)
        each = tuple(blocks.LmmseEstimator(sent, prior, prefix) for prior in priors)
        return ByUser(each) if hop.levels[-1] != 1 else each[0]

    steps = [
        Step(f"{name}_pilots", "signal", (transmit, samples), pilots, reads="bits"),
        Step(f"{name}_sounding", "signal", (receive, samples), channel),
        Step(f"{name}_estimator", "signal", (receive, transmit, taps), estimator),
    ]
    return with_rows(users, steps)
