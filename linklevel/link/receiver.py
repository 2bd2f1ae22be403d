"""hearing > detecting > deinterleaver > [turbo] > decoder."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

import blocks
from blocks.equalization.iterative import TurboLoop
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, tiled
from linklevel.link.context import Context
from linklevel.link.detecting import detecting, linear_output
from linklevel.link.hearing import hearing
from linklevel.link.interleaving import interleavers_of
from linklevel.link.refining import step_of
from linklevel.link.step import Block, Step, with_rows
from linklevel.link.tracking import with_known, without_known
from linklevel.link.transmitter import gate
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


def receiver(
    link: System, hop: Hop, opened: Collection[str], sides: Sequence[Hop] = ()
) -> list[Step]:
    """Of the node behind this hop. It stacks the signals of other `sides`, or adds their LLRs."""
    stacks, apart = len(link.network.receptions[hop.ear]) > 1, bool(sides) and link.words_change
    steps, others = list[Step](), list[str]()
    for side in sides:
        heard = hearing(link, side)
        if not stacks:
            heard += [*_demodulating(link, side, opened), _erasure(link, side)]
        if apart:
            heard += _buffering(link, side)
        ear = hop.ear if stacks else side.ear
        *first, last = (step._replace(ear=ear) for step in heard if step.present)
        steps, others = [*steps, *first, last._replace(kept=True)], [*others, last.name]
    added, coded = [] if stacks else others, (link.coded_bits,)
    stacked = (1 + len(sides)) * hop.listener.antennas, len(link.grid.data_blocks) * link.grid.size

    def combining(context: Context) -> Block:
        return lambda llrs: sum(map(context.signal, added), llrs)

    # fmt: off
    main = [
        *hearing(link, hop),
        Step("stacking", "signal", stacked,
             lambda context: lambda signal: joined([signal, *map(context.signal, others)], axis=1),
             present=stacks),
        *_demodulating(link, hop, opened),
    ]
    main += with_rows(link.users, [
        Step(hop.block("turbo"), "LLRs", coded, lambda context: _turbo(link, context, hop, added),
             present=link.waveform.iterates),
        _erasure(link, hop),
        Step(hop.block("combining"), "LLRs", coded, combining, present=bool(added) and not apart),
        *_buffering(link, hop),
        Step(hop.block("combining"), "LLRs", (link.coding.buffer_length,), combining, apart),
        Step(hop.block("decoder"), "bits", (link.information_bits,),
             lambda context: _decoder(context, hop, link.network.origin(hop)), kept=True),
    ])
    # fmt: on
    return steps + [step._replace(ear=hop.ear) for step in main]


def check(link: System, hop: Hop) -> Step:
    """1 for each frame that the node behind this hop has decoded."""

    def build(context: Context) -> Block:
        return lambda bits: context.passed(hop, bits)[:, None].view(np.uint8)

    return Step(hop.block("check"), "bits", (1,), build, kept=True, rows=link.users)


def _buffering(link: System, hop: Hop) -> list[Step]:
    """From one transmission's LLRs to all that this hop has brought of its sender's word."""
    code, sender = link.coding, link.network.origin(hop)

    def buffer(context: Context) -> Block:
        held = context.held(hop)
        return np.asarray if held is None else lambda llrs: llrs + held

    # fmt: off
    return with_rows(link.users, [
        Step(hop.block("descrambler"), "LLRs", (code.coded_bits,),
             lambda _: code.descrambler or np.asarray, bool(code.descrambler)),
        Step(hop.block("rate_recovery"), "LLRs", (code.buffer_length,),
             lambda context: context.coding(sender).recovery or np.asarray, bool(code.recovery)),
        Step(hop.block("buffer"), "LLRs", (code.buffer_length,), buffer,
             present=link.transmissions > 1, kept=True),
    ])
    # fmt: on


def _decoder(context: Context, hop: Hop, sender: Node) -> Block:
    code = context.coding(sender)

    def decode(llrs: Array) -> Array:
        bits, passed = code.checked(llrs)
        context.note(hop.block("crc"), passed)
        return bits

    return decode if code.has_crc else code.decoder


def _demodulating(link: System, hop: Hop, opened: Collection[str]) -> list[Step]:
    coded = (link.coded_bits,)
    # fmt: off
    return detecting(link, hop, opened) + with_rows(link.users, [
        Step(hop.block("tracking_removal"), "LLRs", (link.code_room,),
             lambda _: partial(without_known, link), present=bool(link.tracked)),
        Step(hop.block("padding_removal"), "LLRs", coded,
             lambda _: blocks.Truncate(*coded), present=link.coded_bits != link.code_room),
        Step(hop.block("deinterleaver"), "LLRs", coded, lambda _: interleavers_of(link)[1]),
    ])
    # fmt: on


def _erasure(link: System, hop: Hop) -> Step:
    name, coded, build = hop.block("erasure"), (link.coded_bits,), partial(gate, relay=hop.sender)
    return Step(name, "LLRs", coded, build, hop.sender.selective, rows=link.users)


def _turbo(link: System, context: Context, hop: Hop, added: list[str]) -> Block:
    held, known = context.held(hop), sum(map(context.signal, added))
    if added and link.words_change:  # the other hops have buffers of their own
        held, added = np.add(known, 0 if held is None else held), []
    extrinsic = context.coding(link.network.origin(hop)).feedback(held)
    interleaver, sharing = _interleaver_in_use(link, context, hop), link.sharing
    decoder = (lambda llrs: extrinsic(llrs + known) + known) if added else extrinsic
    if link.layers == 1 and not link.tracked:
        return _loop(link, context, hop, interleaver, decoder)

    def as_sent(llrs: Array) -> Array:
        padding = (0, 0), (0, link.code_room - link.coded_bits)
        return sharing.stacked(with_known(link, np.pad(interleaver(llrs), padding)))

    def as_words(llrs: Array) -> Array:
        room = without_known(link, sharing.unstacked(llrs))
        return interleaver.inverse()(room[:, : link.coded_bits])

    in_order = blocks.Interleaver(np.arange(link.layers * link.frame_bits))
    loop = _loop(link, context, hop, in_order, lambda llrs: as_sent(decoder(as_words(llrs))))
    return lambda llrs: as_words(loop(as_sent(llrs)))


def _loop(
    link: System, context: Context, hop: Hop, interleaver: blocks.Interleaver, decoder: Block
) -> Block:
    rounds = link.iterations - 1
    if link.refines:
        refine = step_of(link, context, hop, context.signal(hop.block("tones")))
        shape = link.heard_streams, len(link.grid.data_blocks), link.grid.tones
        return TurboLoop(refine, shape, link.dtype, interleaver, decoder, link.points, rounds)
    covariance = context.design.receivers[hop.ear].error_covariance
    return blocks.TurboEqualizer(
        linear_output(link, context, hop),
        tiled(covariance, link.grid.symbols // covariance.shape[3]),
        interleaver,
        decoder,
        link.points,
        rounds,
        blocks=len(link.grid.data_blocks),
    )


def _interleaver_in_use(link: System, context: Context, hop: Hop) -> blocks.Interleaver:
    """The turbo loop must permute LLRs as the chain does, also where the user swapped that."""
    length, swapped = link.coded_bits, context.swapped(hop.block("deinterleaver"))
    if swapped is None:
        return interleavers_of(link)[0]
    orders = swapped(np.tile(np.arange(length, dtype=float), (context.frames, 1)))
    if (np.sort(orders[0]) != np.arange(length)).any() or (orders != orders[0]).any():
        raise ValueError(
            f"on {link.chain}, the deinterleaver must be one permutation for all frames"
        )
    return blocks.Interleaver(orders[0].astype(int)).inverse()
