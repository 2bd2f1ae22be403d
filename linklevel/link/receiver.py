"""hearing > detecting > deinterleaver > [turbo] > decoder."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

import blocks
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array
from linklevel.link.context import Context
from linklevel.link.detection import detecting
from linklevel.link.front_end import hearing
from linklevel.link.interleavers import interleavers_of
from linklevel.link.phase_tracking import without_known
from linklevel.link.step import Block, Step, with_rows
from linklevel.link.transmitter import gate
from linklevel.link.turbo_equalization import turbo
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
        Step(hop.block("turbo"), "LLRs", coded, lambda context: turbo(link, context, hop, added),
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
