"""drop prefix > equalizer > [feedback] > demapper > deinterleaver > [turbo] > decoder."""

from collections.abc import Sequence

import numpy as np

import blocks
from blocks.kernels.algebra import joined
from linklevel.chains.context import Context
from linklevel.chains.interleaving import interleavers_of
from linklevel.chains.step import Block, Step
from linklevel.chains.transmitter import gate
from linklevel.settings.custom import points_of
from linklevel.system.network import Hop
from linklevel.system.system import System


def receiver(link: System, hop: Hop, sides: Sequence[Hop] = ()) -> list[Step]:
    """Of the node behind this hop. It stacks the signals of other `sides`, or adds their LLRs."""
    coded, steps, others = (link.coded_bits,), list[Step](), list[str]()
    stacks = len(link.network.receptions[hop.ear]) > 1
    for side in sides:
        *first, last = (
            step
            for step in hearing(link, side)
            + ([] if stacks else [*_demodulating(link, side), _erasure(link, side)])
            if step.present
        )
        steps, others = [*steps, *first, last._replace(kept=True)], [*others, last.name]
    added = [] if stacks else others
    stacked = (1 + len(sides)) * hop.listener.antennas, link.grid.bare_samples
    # fmt: off
    return [
        *steps,
        *hearing(link, hop),
        Step("stacking", "signal", stacked,
             lambda context: lambda signal: joined([signal, *map(context.signal, others)], axis=1),
             present=stacks),
        *_demodulating(link, hop),
        Step(hop.block("turbo"), "LLRs", coded, lambda context: _turbo(link, context, hop, added),
             present=link.waveform.iterates),
        _erasure(link, hop),
        Step(hop.block("combining"), "LLRs", coded,
             lambda context: lambda llrs: sum(map(context.signal, added), llrs),
             present=bool(added)),
        Step(hop.block("decoder"), "bits", (link.information_bits,),
             lambda _: link.coding.decoder, kept=True),
    ]
    # fmt: on


def check(link: System, hop: Hop) -> Step:
    """1 for each frame that the node behind this hop has decoded."""

    def build(context: Context) -> Block:
        return lambda bits: (bits == context.signal("bits")).all(1, keepdims=True).view(np.uint8)

    return Step(hop.block("check"), "bits", (1,), build, kept=True)


def hearing(link: System, hop: Hop, demodulates: bool = True) -> list[Step]:
    """From the antennas of the node before to a block without its prefix."""
    grid, antennas = link.grid, hop.listener.antennas
    block, prefixed = (antennas, grid.bare_samples), (antennas, grid.samples)

    def channel(context: Context) -> Block:
        taps, noise = context.channels.true[hop.name], context.noise(hop, prefixed)
        return blocks.MultipathChannel(taps, noise, context.sent_before(hop.sender))

    # fmt: off
    return [
        Step(hop.name, "signal", prefixed, channel, reads=f"{hop.sender.name}_prefix"),
        Step(f"{hop.ear}_prefix_removal", "signal", block,
             lambda _: blocks.DropPrefix(grid.prefix)),
        Step(f"{hop.ear}_offset", "signal", block,
             lambda _: blocks.FrequencyOffset(link.frequency_offset),
             present=demodulates and link.frequency_offset != 0),
    ]
    # fmt: on


def _demodulating(link: System, hop: Hop) -> list[Step]:
    own, coded, frame = hop.block, (link.coded_bits,), (link.frame_bits,)
    # fmt: off
    return [
        Step(own("equalizer"), "signal", (link.streams, link.grid.symbols),
             lambda context: _equalizer(context, hop), kept=True),
        Step(own("feedback"), "signal", (link.streams, link.data_symbols),
             lambda context: _feedback(link, context, hop), present=link.waveform.feeds_back,
             kept=True),
        Step(own("demapper"), "LLRs", frame, lambda context: _demapper(link, context, hop)),
        Step(own("padding_removal"), "LLRs", coded, lambda _: blocks.Truncate(link.coded_bits),
             present=coded != frame),
        Step(own("deinterleaver"), "LLRs", coded, lambda _: interleavers_of(link)[1]),
    ]
    # fmt: on


def _erasure(link: System, hop: Hop) -> Step:
    name, coded = hop.block("erasure"), (link.coded_bits,)
    return Step(
        name, "LLRs", coded, lambda context: gate(context, hop.sender), hop.sender.selective
    )


def _equalizer(context: Context, hop: Hop) -> Block:
    response, waveform = context.design.receivers[hop.ear].equalizer, context.waveform
    if waveform.in_time:
        return blocks.CircularFilter(response)
    return blocks.OfdmEqualizer(response, waveform.pair)


def _feedback(link: System, context: Context, hop: Hop) -> Block:
    design, sent = context.design.receivers[hop.ear], link.network.origin(hop).block
    taps, scale = design.feedback, design.scale
    assert taps is not None
    loop = blocks.DecisionFeedback(
        taps if scale is None else taps * scale[..., None],
        known=context.signal(sent("known_symbols"))[:, :, link.data_symbols :],
        mse=design.biased_mse,
        modulation=points_of(link.modulation),
        soft=link.feedback == "soft",
        genie=context.signal(sent("mapper")) if link.feedback == "genie" else None,
    )
    if scale is None:
        return loop
    return lambda signal: loop(signal * scale) / np.where(scale > 0, scale, 1)


def _demapper(link: System, context: Context, hop: Hop) -> Block:
    design, points = context.design.receivers[hop.ear], points_of(link.modulation)
    if link.equalizer == "ml":
        return blocks.JointDemapper(design.root, points)
    demap = blocks.Demapper(points, design.biased_mse)
    return demap if design.scale is None else lambda symbols: demap(symbols * design.scale)


def _turbo(link: System, context: Context, hop: Hop, added: list[str]) -> Block:
    extrinsic, known = link.coding.extrinsic, sum(map(context.signal, added))
    return blocks.TurboEqualizer(
        context.signal(hop.block("equalizer")),
        context.design.receivers[hop.ear].error_covariance,
        _interleaver_in_use(link, context, hop),
        (lambda llrs: extrinsic(llrs + known) + known) if added else extrinsic,
        points_of(link.modulation),
        rounds=link.iterations - 1,
    )


def _interleaver_in_use(link: System, context: Context, hop: Hop) -> blocks.Interleaver:
    """The turbo loop must permute LLRs as the chain does, also where the user swapped that."""
    length, own = link.coded_bits, context.swapped(hop.block("deinterleaver"))
    if own is None:
        return interleavers_of(link)[0]
    orders = own(np.tile(np.arange(length, dtype=float), (context.frames, 1)))
    if (np.sort(orders[0]) != np.arange(length)).any() or (orders != orders[0]).any():
        raise ValueError("on sc-turbo, the deinterleaver must be one permutation for all frames")
    return blocks.Interleaver(orders[0].astype(int)).inverse()
