"""The steps of channel estimation: by sounding each hop first, or from the pilots in a frame."""

from functools import partial

import numpy as np

import blocks
from blocks.channel_estimation.on_subcarriers import WienerEstimator
from blocks.kernels.arrays import Samples, regrouped, taken
from blocks.radio.sharing import ByUser
from linklevel.link.context import ChannelContext, Context
from linklevel.link.phase_tracking import aligned
from linklevel.link.step import Block, Step, with_rows
from linklevel.pilots import practical_estimator, sounding_pilots
from linklevel.receivers.channel_statistics import estimator_of
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_SILENCE = 1e-100  # a noise power that only a frame of zeros has


def sounding(link: System) -> list[Step]:
    """Return the steps that sound each hop under `pilot_interval`, with the users in turn.

    With `csi_age`, the precoders have an older sounding of their own.
    """
    if not link.pilot_interval:
        return []
    hops = link.network.drawn.values()
    old = [hop for hop in hops if link.csi_age and hop.name != "direct_hop"]
    return [
        *(step for hop in old for step in _of_hop(link, hop, True)),
        *(step for hop in hops for step in _of_hop(link, hop, False)),
    ]


def _of_hop(link: System, hop: Hop, old: bool) -> list[Step]:
    name = f"old_{hop.name}" if old else hop.name
    taps = link.taps[hop.name]
    prefix = link.prefix
    receive = hop.receiver.antennas
    transmit = hop.transmitter.antennas
    count = link.sounding_blocks(hop.transmitter)
    users = len(hop.levels)
    samples = count * (prefix + link.block_length)

    def pilots(context: ChannelContext) -> Block:
        sent = sounding_pilots(link, context.model, hop.transmitter)
        prefixed = blocks.AddPrefix(prefix)(sent).reshape(1, transmit, samples)
        return lambda bits: np.broadcast_to(prefixed, (users * context.frames, transmit, samples))

    def channel(context: ChannelContext) -> Block:
        before = None
        hops = context.channels.old if old else context.channels.true
        if prefix < taps - 1:  # data of the same power comes first
            level = np.abs(sounding_pilots(link, context.model, hop.transmitter)).max()
            before = level * context.noise(hop, (transmit, taps), int(old), 1)
        noise = context.noise(hop, (receive, samples), int(old))
        return blocks.MultipathChannel(hops[hop.name], noise, before)

    def estimator(context: ChannelContext) -> Block:
        sent = sounding_pilots(link, context.model, hop.transmitter)
        priors = (level * context.model.tap_powers[hop.name] for level in hop.levels)
        each = tuple(blocks.LmmseEstimator(sent, prior, prefix) for prior in priors)
        return ByUser(each) if hop.levels[-1] != 1 else each[0]

    steps = [
        Step(f"{name}_pilots", "signal", (transmit, samples), pilots, reads="bits"),
        Step(f"{name}_sounding", "signal", (receive, samples), channel),
        Step(f"{name}_estimator", "signal", (receive, transmit, taps), estimator),
    ]
    return with_rows(users, steps)


def estimation_in_frame(link: System, hop: Hop, received: str) -> list[Step]:
    """Return the steps that estimate the channel from the pilots in the signal named `received`."""
    grid = link.grid
    antennas = hop.receiver.antennas
    ports = link.ports_behind(hop)

    def only(signal: Samples, numbers: tuple[int, ...]) -> Samples:
        return regrouped(
            taken(regrouped(signal, antennas, grid.blocks, -1), numbers, 2), antennas, -1
        )

    def pilot_subcarriers(signal: Samples) -> Samples:
        return regrouped(grid.signal_band.analysed(only(signal, grid.pilot_blocks)), antennas, -1)

    def with_unit_noise(signal: Samples) -> Samples:
        estimator = practical_estimator(link, ports)
        noise = link.sharing.pooled(estimator.noise_power(pilot_subcarriers(signal)))[: len(signal)]
        gain = np.where(noise > _SILENCE, noise, 1) ** -0.5
        return signal * gain.astype(signal.real.dtype)[:, None, None]

    def channel_estimator(context: Context) -> Block:
        if is_practical:
            return practical_estimator(link, ports)
        estimator = estimator_of(link, context.model, context.impairments, hop)
        may_repeat = context.is_unobserved and not (link.network.moves or link.interferers)
        if may_repeat and isinstance(estimator, WienerEstimator) and estimator.is_static:
            return partial(estimator, blocks=1)  # One block's equalizer serves all.
        return estimator

    is_practical = link.channel_estimator == "practical"
    gain_control = hop.block("gain_control")
    pilots = antennas, len(grid.pilot_blocks) * grid.subcarriers
    return [
        Step(
            gain_control,
            "signal",
            (antennas, grid.bare_samples),
            lambda _: with_unit_noise,
            present=is_practical,
            kept=True,
        ),
        Step(
            hop.block("pilot_tones"),
            "signal",
            pilots,
            lambda _: pilot_subcarriers,
            present=link.estimates,
            kept=link.across_tones or bool(link.interferers),
            rows=grid.parts,
        ),
        Step(
            hop.block("pilot_alignment"),
            "signal",
            pilots,
            lambda _: partial(aligned, link, hop),
            kept=True,
            rows=grid.parts,
            present=link.estimates and bool(link.tracked) and len(grid.pilot_blocks) > 1,
        ),
        Step(
            hop.block("channel_estimator"),
            "signal",
            (antennas, ports, grid.symbols),
            channel_estimator,
            present=link.estimates,
            kept=True,
            rows=grid.parts,
        ),
        Step(
            hop.block("pilot_removal"),
            "signal",
            (antennas, len(grid.data_blocks) * grid.signal_size),
            lambda _: lambda signal: only(signal, grid.data_blocks),
            reads=gain_control if is_practical else received,
        ),
    ]
