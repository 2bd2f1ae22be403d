"""hearing > equalizer > [feedback] > demapper > deinterleaver > [turbo] > decoder."""

import math
from collections.abc import Sequence

import numpy as np

import blocks
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, folded, tiled, unfolded
from blocks.modulation.constellations import TURNING, turned
from linklevel.chains.context import Context
from linklevel.chains.hearing import hearing
from linklevel.chains.interleaving import interleavers_of
from linklevel.chains.step import Block, Step
from linklevel.chains.transmitter import gate
from linklevel.system.network import Hop, Node
from linklevel.system.system import System


def receiver(link: System, hop: Hop, sides: Sequence[Hop] = ()) -> list[Step]:
    """Of the node behind this hop. It stacks the signals of other `sides`, or adds their LLRs."""
    stacks, apart = len(link.network.receptions[hop.ear]) > 1, bool(sides) and link.words_change
    steps, others = list[Step](), list[str]()
    for side in sides:
        heard = hearing(link, side)
        if not stacks:
            heard += [*_demodulating(link, side), _erasure(link, side)]
        if apart:
            heard += _buffering(link, side)
        *first, last = (step for step in heard if step.present)
        steps, others = [*steps, *first, last._replace(kept=True)], [*others, last.name]
    added, coded = [] if stacks else others, (link.coded_bits,)
    stacked = (1 + len(sides)) * hop.listener.antennas, len(link.grid.data_blocks) * link.grid.size

    def combining(context: Context) -> Block:
        return lambda llrs: sum(map(context.signal, added), llrs)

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
        Step(hop.block("combining"), "LLRs", coded, combining, present=bool(added) and not apart),
        *_buffering(link, hop),
        Step(hop.block("combining"), "LLRs", (link.coding.buffer_length,), combining, apart),
        Step(hop.block("decoder"), "bits", (link.information_bits,),
             lambda context: _decoder(context, hop, link.network.origin(hop)), kept=True),
    ]
    # fmt: on


def check(link: System, hop: Hop) -> Step:
    """1 for each frame that the node behind this hop has decoded."""

    def build(context: Context) -> Block:
        return lambda bits: context.passed(hop, bits)[:, None].view(np.uint8)

    return Step(hop.block("check"), "bits", (1,), build, kept=True)


def _buffering(link: System, hop: Hop) -> list[Step]:
    """From one transmission's LLRs to all that this hop has brought of its sender's word."""
    code, sender = link.coding, link.network.origin(hop)

    def buffer(context: Context) -> Block:
        held = context.held(hop)
        return np.asarray if held is None else lambda llrs: llrs + held

    # fmt: off
    return [
        Step(hop.block("descrambler"), "LLRs", (code.coded_bits,),
             lambda _: code.descrambler or np.asarray, bool(code.descrambler)),
        Step(hop.block("rate_recovery"), "LLRs", (code.buffer_length,),
             lambda context: context.coding(sender).recovery or np.asarray, bool(code.recovery)),
        Step(hop.block("buffer"), "LLRs", (code.buffer_length,), buffer,
             present=link.transmissions > 1, kept=True),
    ]
    # fmt: on


def _decoder(context: Context, hop: Hop, sender: Node) -> Block:
    code = context.coding(sender)

    def decode(llrs: Array) -> Array:
        bits, passed = code.checked(llrs)
        context.note(hop.block("crc"), passed)
        return bits

    return decode if code.has_crc else code.decoder


def _demodulating(link: System, hop: Hop) -> list[Step]:
    own, coded, frame = hop.block, (link.coded_bits,), (link.frame_bits,)
    # fmt: off
    return [
        Step(own("equalizer"), "signal", (link.streams, link.grid.symbols),
             lambda context: _equalizer(link, context, hop), kept=True),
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


def _equalizer(link: System, context: Context, hop: Hop) -> Block:
    response, waveform = context.design.receivers[hop.ear].equalizer, context.waveform
    if waveform.in_time:
        return blocks.CircularFilter(response, link.grid.band)
    return blocks.OfdmEqualizer(response, waveform.pair, link.grid.band)


def _feedback(link: System, context: Context, hop: Hop) -> Block:
    """Each block starts anew from its own known symbols, so runs as a frame of its own."""
    design, sent = context.design.receivers[hop.ear], link.network.origin(hop).block
    grid, count = link.grid, len(link.grid.data_blocks)

    def each(values: Array, length: int) -> Array:
        return folded(tiled(values, count if values.shape[-1] == length else 1), count)

    def first(values: Array) -> Array:
        return each(values, 1)[:, :, :1]

    assert design.feedback is not None
    taps = each(design.feedback, grid.known + 1)
    scale = None if design.scale is None else first(design.scale)
    loop = blocks.DecisionFeedback(
        taps if scale is None else taps * scale[..., None],
        known=folded(context.signal(sent("known_symbols")), count)[:, :, grid.tones - grid.known :],
        mse=first(design.biased_mse),
        modulation=link.points,
        soft=link.feedback == "soft",
        genie=folded(context.signal(sent("mapper")), count) if link.feedback == "genie" else None,
    )

    def through(signal: Array) -> Array:
        signal = folded(signal, count)
        sliced = (
            loop(signal) if scale is None else loop(signal * scale) / np.where(scale > 0, scale, 1)
        )
        return unfolded(sliced, count)

    return through


def _demapper(link: System, context: Context, hop: Hop) -> Block:
    design, count = context.design.receivers[hop.ear], len(link.grid.data_blocks)
    turn = _unturning(link)
    points = blocks.constellation(link.points) if turn is not None else link.points
    demap: Block = blocks.Demapper(points, design.biased_mse)
    if link.equalizer == "ml":
        root = design.root
        demap = blocks.JointDemapper(tiled(root, count * link.grid.tones // root.shape[3]), points)
    factors = [own for own in (design.scale, turn) if own is not None]
    return (lambda symbols: demap(math.prod(factors, start=symbols))) if factors else demap


def _unturning(link: System) -> Array | None:
    """Under pi/2-bpsk, the symbols are counted within each block."""
    if link.points != TURNING:
        return None
    ones = np.ones((len(link.grid.data_blocks), link.grid.tones - link.grid.known), complex)
    return turned(TURNING, ones, back=True).ravel()


def _turbo(link: System, context: Context, hop: Hop, added: list[str]) -> Block:
    held, known = context.held(hop), sum(map(context.signal, added))
    if added and link.words_change:  # the other hops have buffers of their own
        held, added = np.add(known, 0 if held is None else held), []
    extrinsic = context.coding(link.network.origin(hop)).feedback(held)
    covariance = context.design.receivers[hop.ear].error_covariance
    return blocks.TurboEqualizer(
        context.signal(hop.block("equalizer")),
        tiled(covariance, link.grid.symbols // covariance.shape[3]),
        _interleaver_in_use(link, context, hop),
        (lambda llrs: extrinsic(llrs + known) + known) if added else extrinsic,
        link.points,
        rounds=link.iterations - 1,
        blocks=len(link.grid.data_blocks),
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
