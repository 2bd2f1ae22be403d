"""The steps of channel estimation: by sounding each hop first, or from the pilots in a frame."""

from functools import partial

import numpy as np

import blocks
from blocks.kernels.arrays import Samples, regrouped, taken
from blocks.radio.sharing import ByUser
from linklevel.link.context import ChannelContext
from linklevel.link.phase_tracking import aligned
from linklevel.link.step import Block, Step, with_rows
from linklevel.pilots import sounding_pilots
from linklevel.receivers.channel_statistics import estimator_of
from linklevel.settings.network import Hop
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


def _of_hop(link: System, hop: Hop, old: bool) -> list[Step]:
    name, taps, prefix = f"old_{hop.name}" if old else hop.name, link.taps[hop.name], link.prefix
    receive, transmit = hop.listener.antennas, hop.sender.antennas
    count, users = link.sounding_blocks(hop.sender), len(hop.levels)
    samples = count * (prefix + link.block_length)

    def pilots(context: ChannelContext) -> Block:
        sent = sounding_pilots(link, context.model, hop.sender)
        prefixed = blocks.AddPrefix(prefix)(sent).reshape(1, transmit, samples)
        return lambda bits: np.broadcast_to(prefixed, (users * context.frames, transmit, samples))

    def channel(context: ChannelContext) -> Block:
        before, hops = None, context.channels.old if old else context.channels.true
        if prefix < taps - 1:  # data of the same power comes first
            level = np.abs(sounding_pilots(link, context.model, hop.sender)).max()
            before = level * context.noise(hop, (transmit, taps), int(old), 1)
        noise = context.noise(hop, (receive, samples), int(old))
        return blocks.MultipathChannel(hops[hop.name], noise, before)

    def estimator(context: ChannelContext) -> Block:
        sent = sounding_pilots(link, context.model, hop.sender)
        priors = (level * context.model.tap_powers[hop.name] for level in hop.levels)
        each = tuple(blocks.LmmseEstimator(sent, prior, prefix) for prior in priors)
        return ByUser(each) if hop.levels[-1] != 1 else each[0]

    steps = [
        Step(f"{name}_pilots", "signal", (transmit, samples), pilots, reads="bits"),
        Step(f"{name}_sounding", "signal", (receive, samples), channel),
        Step(f"{name}_estimator", "signal", (receive, transmit, taps), estimator),
    ]
    return with_rows(users, steps)


def estimation_in_frame(link: System, hop: Hop, heard: str) -> list[Step]:
    """Return the steps that estimate the channel from the pilots in the signal named `heard`."""
    grid, antennas, ports = link.grid, hop.listener.antennas, link.ports_behind(hop)

    def only(signal: Samples, numbers: tuple[int, ...]) -> Samples:
        return regrouped(
            taken(regrouped(signal, antennas, grid.blocks, -1), numbers, 2), antennas, -1
        )

    def pilot_tones(signal: Samples) -> Samples:
        return regrouped(grid.band.analysed(only(signal, grid.pilot_blocks)), antennas, -1)

    pilots = antennas, len(grid.pilot_blocks) * grid.tones
    # fmt: off
    return [
        Step(hop.block("pilot_tones"), "signal", pilots,
             lambda _: pilot_tones, present=link.estimates,
             kept=link.across_tones or bool(link.interferers), rows=grid.parts),
        Step(hop.block("pilot_alignment"), "signal", pilots,
             lambda _: partial(aligned, link, hop), kept=True, rows=grid.parts,
             present=link.estimates and bool(link.tracked) and len(grid.pilot_blocks) > 1),
        Step(hop.block("channel_estimator"), "signal", (antennas, ports, grid.symbols),
             lambda context: estimator_of(link, context.model, context.shares, hop),
             present=link.estimates, kept=True, rows=grid.parts),
        Step(hop.block("pilot_removal"), "signal", (antennas, len(grid.data_blocks) * grid.size),
             lambda _: lambda signal: only(signal, grid.data_blocks), reads=heard),
    ]
    # fmt: on
