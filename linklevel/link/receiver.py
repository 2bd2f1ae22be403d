"""The steps of a receiver: front end, detection, deinterleaver, turbo loop, HARQ buffer,
decoder.
"""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

import blocks
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array
from linklevel.link.context import Context
from linklevel.link.detection import detection_steps
from linklevel.link.front_end import front_end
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
    """Return the steps of the node behind this hop.

    It stacks the signals of the other time slots, which are the `sides`, or adds their LLRs.
    """
    stacks = len(link.network.receptions[hop.receiver_name]) > 1
    apart = bool(sides) and link.codewords_change
    steps = list[Step]()
    others = list[str]()
    for side in sides:
        received = front_end(link, side)
        if not stacks:
            received += [*_demodulating(link, side, opened), _erasure(link, side)]
        if apart:
            received += _buffering(link, side)
        receiver_name = hop.receiver_name if stacks else side.receiver_name
        *first, last = (
            step._replace(receiver_name=receiver_name) for step in received if step.present
        )
        steps = [*steps, *first, last._replace(kept=True)]
        others = [*others, last.name]
    added = [] if stacks else others
    coded = (link.coded_bits,)
    stacked = (
        (1 + len(sides)) * hop.receiver.antennas,
        len(link.grid.data_blocks) * link.grid.signal_size,
    )

    def combining(context: Context) -> Block:
        return lambda llrs: sum(map(context.signal, added), llrs)

    main = [
        *front_end(link, hop),
        Step(
            "stacking",
            "signal",
            stacked,
            lambda context: lambda signal: joined([signal, *map(context.signal, others)], axis=1),
            present=stacks,
        ),
        *_demodulating(link, hop, opened),
    ]
    main += with_rows(
        link.users,
        [
            Step(
                hop.block("turbo"),
                "LLRs",
                coded,
                lambda context: turbo(link, context, hop, added),
                present=link.waveform.iterates,
            ),
            _erasure(link, hop),
            Step(
                hop.block("combining"), "LLRs", coded, combining, present=bool(added) and not apart
            ),
            *_buffering(link, hop),
            Step(hop.block("combining"), "LLRs", (link.coding.buffer_length,), combining, apart),
            Step(
                hop.block("decoder"),
                "bits",
                (link.information_bits,),
                lambda context: _decoder(context, hop, link.network.origin(hop)),
                kept=True,
            ),
        ],
    )
    return steps + [step._replace(receiver_name=hop.receiver_name) for step in main]


def check(link: System, hop: Hop) -> Step:
    """Return the step that gives 1 for each frame that the node behind this hop has decoded."""

    def build(context: Context) -> Block:
        return lambda bits: context.passed(hop, bits)[:, None].view(np.uint8)

    return Step(hop.block("check"), "bits", (1,), build, kept=True, rows=link.users)


def _buffering(link: System, hop: Hop) -> list[Step]:
    """Return the steps from one transmission's LLRs to the HARQ buffer: descrambling and rate
    recovery.
    """
    code = link.coding
    transmitter = link.network.origin(hop)

    def in_one_pass(context: Context) -> Block | None:
        return context.coding(transmitter).descrambling_recovery if context.is_unobserved else None

    def descrambler(context: Context) -> Block:
        return np.asarray if in_one_pass(context) else code.descrambler or np.asarray

    def recovery(context: Context) -> Block:
        return in_one_pass(context) or context.coding(transmitter).recovery or np.asarray

    def buffer(context: Context) -> Block:
        held = context.held(hop)
        return np.asarray if held is None else lambda llrs: llrs + held

    return with_rows(
        link.users,
        [
            Step(
                hop.block("descrambler"),
                "LLRs",
                (code.coded_bits,),
                descrambler,
                bool(code.descrambler),
            ),
            Step(
                hop.block("rate_recovery"),
                "LLRs",
                (code.buffer_length,),
                recovery,
                bool(code.recovery),
            ),
            Step(
                hop.block("buffer"),
                "LLRs",
                (code.buffer_length,),
                buffer,
                present=link.transmissions > 1,
                kept=True,
            ),
        ],
    )


def _decoder(context: Context, hop: Hop, transmitter: Node) -> Block:
    code = context.coding(transmitter)

    def decode(llrs: Array) -> Array:
        bits, passed = code.checked(llrs)
        context.note(hop.block("crc"), passed)
        return bits

    return decode if code.has_crc else code.decoder


def _demodulating(link: System, hop: Hop, opened: Collection[str]) -> list[Step]:
    coded = (link.coded_bits,)
    return detection_steps(link, hop, opened) + with_rows(
        link.users,
        [
            Step(
                hop.block("tracking_removal"),
                "LLRs",
                (link.code_room,),
                lambda _: partial(without_known, link),
                present=bool(link.tracked),
            ),
            Step(
                hop.block("padding_removal"),
                "LLRs",
                coded,
                lambda _: blocks.Truncate(*coded),
                present=link.coded_bits != link.code_room,
            ),
            Step(hop.block("deinterleaver"), "LLRs", coded, lambda _: interleavers_of(link)[1]),
        ],
    )


def _erasure(link: System, hop: Hop) -> Step:
    name = hop.block("erasure")
    coded = (link.coded_bits,)
    build = partial(gate, relay=hop.transmitter)
    return Step(name, "LLRs", coded, build, hop.transmitter.selective, rows=link.users)
