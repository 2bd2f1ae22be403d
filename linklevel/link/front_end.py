"""The steps from a transmitter's antennas to the data symbols at a receiver."""

from functools import partial

import numpy as np

import blocks
from blocks.kernels.arrays import Samples, regrouped
from blocks.radio.burst_channel import BurstChannel
from blocks.radio.time_varying import TimeVaryingChannel
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link.blockwise import blockwise
from linklevel.link.channel_estimation import estimation_in_frame
from linklevel.link.context import ChannelContext, Context
from linklevel.link.frequency_domain import on_subcarriers
from linklevel.link.impairments.table import present_in
from linklevel.link.interferers import sent_by_interferers
from linklevel.link.phase_tracking import tracker
from linklevel.link.step import Block, Step, of_the_radio
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System
from linklevel.synchronization.carrier import carrier_of
from linklevel.synchronization.synchronizer import Findings, Synchronizer


def front_end(link: System, hop: Hop, demodulates: bool = True) -> list[Step]:
    """Return a hop's steps: the channel, synchronization, CP removal, impairments, channel
    estimation and phase tracking.

    An amplify-and-forward relay does not demodulate, and has only the first three.
    """
    grid = link.grid
    antennas = hop.receiver.antennas
    bare = (antennas, grid.bare_samples)
    prefixed = (antennas, link.received_samples)

    def channel(context: ChannelContext) -> Block:
        noise = context.noise(hop, prefixed)
        before = context.sent_before(hop.transmitter)
        changes = [kind.on_arrival(link, context, hop) for kind in present_in(link)]
        has_paths = bool(context.model.sources[hop.name].delays)
        if link.synchronizes or (link.has_timing_errors and has_paths):
            each: Block = _burst_channel(link, context.channels, hop.name, before)
        elif len(hop.levels) == 1 and not any(changes):
            return channel_block(grid, context.channels, hop.name, noise, before)
        else:
            each = channel_block(grid, context.channels, hop.name, None, before)

        summed = link.sharing.summed if len(hop.levels) > 1 else None  # A relay sends the sum.

        def arrive(signal: Samples) -> Samples:
            for block in filter(None, (each, *changes, summed)):
                signal = block(signal)
            return signal if noise is None else signal + noise

        return arrive

    def interference(context: ChannelContext) -> Block:
        through = channel_block(grid, context.interferers, hop.name, None, None)
        return lambda signal: signal + through(sent_by_interferers(link, context, hop))

    def drop_prefix(_: Context) -> Block:
        if grid.in_frequency:
            return np.asarray
        return blockwise(blocks.DropPrefix(grid.prefix), grid.blocks)

    sent = f"{hop.transmitter.name}_prefix"
    disturbed = bool(link.inr_at(hop.receiver))
    impairments = present_in(link) if demodulates else []
    steps = [
        Step(hop.name, "signal", prefixed, channel, reads=sent, part="channel"),
        Step(
            f"{hop.receiver_name}_interference",
            "signal",
            prefixed,
            interference,
            disturbed,
            part="channel",
        ),
        *of_the_radio(step for kind in present_in(link) for step in kind.at_sampling(link, hop)),
    ]
    radio = of_the_radio(
        [
            *(step for kind in impairments for step in kind.at_receiver(link, hop)),
            *(step for kind in impairments[::-1] for step in kind.undoing(link, hop)),
        ]
    )
    prefix_removal = Step(f"{hop.receiver_name}_prefix_removal", "signal", bare, drop_prefix)
    if link.synchronizes:
        steps += [*radio, _synchronizer(link, hop), prefix_removal]
    else:
        steps += [prefix_removal, *radio]
    data = antennas, len(grid.data_blocks) * grid.signal_size
    tracking = Step(
        hop.block("phase_tracker"),
        "signal",
        data,
        partial(tracker, link, hop=hop),
        demodulates and bool(link.tracked),
    )
    *first, last = [step for step in steps if step.present]
    if not (demodulates and grid.pilot_blocks):
        return [*steps, tracking]
    return [*first, last._replace(kept=True), *estimation_in_frame(link, hop, last.name), tracking]


def _synchronizer(link: System, hop: Hop) -> Step:
    name = hop.block("synchronizer")

    def build(context: Context) -> Block:
        def report(findings: Findings) -> None:
            for field, values in findings._asdict().items():
                context.note(f"{name}_{field}", values)

        return Synchronizer(carrier_of(link), report)

    return Step(name, "signal", (hop.receiver.antennas, link.grid.samples), build)


def _burst_channel(
    link: System, channels: ChannelRealizations, hop: str, before: Samples | None
) -> BurstChannel:
    """Return a hop's channel for a receiver whose FFT window may lie anywhere."""
    taps = channels.moving.get(hop, channels.true[hop])
    source = channels.model.sources[hop]
    blend = source.motion.blend if source.motion else np.ones((1, 1))
    delays = np.array(source.delays or range(taps.shape[-1]), float)
    if link.synchronizes and link.standard == "nr":
        # The realization is that around the allocation, wherever in the carrier that lies.
        shift = carrier_of(link).offsets[0] / link.grid.size - link.grid.band.frequencies[0]
        taps = taps * np.exp(2j * np.pi * shift * delays)
    gains = regrouped(taps, *taps.shape[1:3], -1, len(blend), len(delays))
    return BurstChannel(gains, delays, blend, link.margin, before)


def channel_block(
    grid: Grid,
    channels: ChannelRealizations,
    hop: str,
    noise: Samples | None,
    before: Samples | None,
) -> Block:
    """Return the block of a hop's channel, which is block fading or time-varying."""
    if grid.in_frequency:
        return on_subcarriers(grid, channels, hop, noise)
    taps = channels.moving.get(hop, channels.true[hop])
    source = channels.model.sources[hop]
    if not (source.motion or source.delays):
        return blocks.MultipathChannel(taps, noise, before)
    blend = source.motion.blend if source.motion else np.ones((1, grid.prefix + grid.size))
    taps = regrouped(taps, *taps.shape[1:3], -1, len(blend), taps.shape[-1])
    return TimeVaryingChannel(taps, blend, grid.band.whole, noise, before, source.delays)
