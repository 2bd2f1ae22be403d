"""The steps of a transmitter: encoder, interleaver, mapper, modulator, pilots, precoder, PA, CP."""

from dataclasses import replace
from functools import partial

import numpy as np

import blocks
from blocks.kernels.arrays import regrouped
from blocks.kernels.filtering import matrices_of
from blocks.modulation import alamouti
from blocks.modulation.extension import SpectrumExtension
from blocks.radio.bare_band import BareBand
from blocks.radio.sharing import PartedBand
from linklevel.link.blockwise import blockwise
from linklevel.link.context import Context
from linklevel.link.impairments.table import present_in
from linklevel.link.interleavers import interleavers_of
from linklevel.link.known_symbols import known_symbols
from linklevel.link.phase_tracking import with_known
from linklevel.link.step import Block, Step, of_the_radio, with_rows
from linklevel.pilots import pilot_insertion
from linklevel.settings.network import Node
from linklevel.settings.system import System
from linklevel.synchronization.carrier import carrier_of


def transmitter(link: System, node: Node) -> list[Step]:
    return symbols(link, node) + sending(link, node)


def symbols(link: System, node: Node) -> list[Step]:
    """Return the steps from the bits to each stream's samples."""
    named = node.block
    grid = link.grid
    coded = (link.coded_bits,)
    frame = (link.code_room,)
    data = (link.streams, grid.data_symbols)
    block = (link.streams, grid.symbols)
    count = len(grid.data_blocks)
    ports = link.ports_of(node)
    mapper = blocks.Mapper(link.points, link.streams * count, link.dtype)
    framed = ports, grid.blocks * grid.subcarriers
    return with_rows(
        link.users,
        [
            Step(named("encoder"), "bits", coded, lambda context: context.coding(node).encoder),
            Step(
                named("scrambler"),
                "bits",
                coded,
                lambda _: link.coding.scrambler or np.asarray,
                present=bool(link.coding.scrambler),
            ),
            Step(named("interleaver"), "bits", coded, lambda _: interleavers_of(link)[0]),
            Step(
                named("padding"),
                "bits",
                frame,
                lambda context: blocks.Append(context.filler(frame[0] - coded[0])),
                present=coded != frame,
            ),
            Step(
                named("tracking_symbols"),
                "bits",
                (link.frame_bits,),
                lambda _: partial(with_known, link),
                present=bool(link.tracked),
            ),
            Step(
                named("mapper"),
                "signal",
                data,
                lambda _: lambda bits: regrouped(mapper(bits), *data),
                kept=True,
            ),
            Step(
                named("known_symbols"),
                "signal",
                block,
                lambda context: blockwise(blocks.Append(known_symbols(link, context)), count),
                present=link.waveform.feeds_back,
                kept=True,
            ),
            Step(
                named("modulator"),
                "signal",
                block,
                partial(_modulator, link),
                present=not link.waveform.in_time,
            ),
            Step(
                named("extension"),
                "signal",
                block,
                lambda _: SpectrumExtension(grid.block_symbols, grid.subcarriers),
                present=bool(grid.repeated),
            ),
            Step(
                named("alamouti"),
                "signal",
                (2, grid.symbols),
                lambda _: lambda signal: alamouti.coded(signal, grid.subcarriers),
                ports > link.streams,
            ),
            Step(
                named("pilots"),
                "signal",
                framed,
                lambda context: pilot_insertion(link, ports, _skips_samples(link, context)),
                present=bool(grid.pilot_blocks),
            ),
            Step(
                f"{node.name}_gate",
                "signal",
                framed,
                lambda context: gate(context, node),
                present=node.selective and link.users > 1,
            ),
        ],
    )


def sending(link: System, node: Node) -> list[Step]:
    """Return the steps from the precoder to the antennas.

    An amplify-and-forward relay has these too.
    """
    name = node.name
    block = (node.antennas, link.grid.bare_samples)
    return with_rows(
        1 if node.relaying else link.users,
        [
            Step(
                f"{name}_precoder",
                "signal",
                block,
                lambda context: _precoder(link, context, node),
                kept=link.has_amplifiers,
            ),
            *of_the_radio(
                step for kind in present_in(link) for step in kind.at_transmitter(link, node)
            ),
            Step(
                f"{name}_gate",
                "signal",
                block,
                lambda context: gate(context, node),
                present=node.selective and link.users == 1,
            ),
            Step(
                f"{name}_prefix",
                "signal",
                (node.antennas, link.sent_samples),
                partial(_prefix_insertion, link),
                kept=True,
            ),
        ],
    )


def _skips_samples(link: System, context: Context) -> bool:
    """Return whether the precoder gets subcarriers, and not samples that it transforms back."""
    if link.waveform.in_time:
        return False
    return link.grid.in_frequency or (context.is_unobserved and not link.scheme.pairs)


def _modulator(link: System, context: Context) -> Block:
    pair = context.waveform.pair
    if _skips_samples(link, context):
        return partial(context.waveform.spreading.mapped, pair.spread)
    return blocks.OfdmModulator(pair, len(link.grid.data_blocks))


def _prefix_insertion(link: System, context: Context) -> Block:
    """Return the block that adds the cyclic prefixes.

    For a receiver that synchronizes, NR's frames go into consecutive slots, as they are on the air.
    """
    if link.grid.in_frequency:
        return np.asarray
    add_prefixes = blockwise(blocks.AddPrefix(link.grid.prefix), link.grid.blocks)
    if not (link.synchronizes and link.standard == "nr"):
        return add_prefixes
    carrier = carrier_of(link)
    slots = context.frame_numbers % carrier.slots
    return lambda signal: carrier.modulated(add_prefixes(signal), np.resize(slots, len(signal)))


def _precoder(link: System, context: Context, node: Node) -> Block:
    """Return the block of a node's precoder.

    Each user has antennas of its own, and a relay sends all users' signals from the same.
    """
    response = context.design.factored[node.name]
    if not context.is_unobserved:
        response = matrices_of(response)
    band = link.grid.signal_band
    if node.amplifies:
        return blocks.CircularFilter(response, band, band)
    reads = BareBand(link.grid.subcarriers) if _skips_samples(link, context) else None
    if isinstance(band, PartedBand):
        return blocks.CircularFilter(response, reads, replace(band, alone=not node.relaying))
    each = blocks.CircularFilter(response, reads, band)
    if node.relaying and link.layers > 1:
        return lambda signal: link.sharing.summed(each(signal))
    return each


def gate(context: Context, relay: Node) -> Block:
    """Return the block that zeroes the frames which a selective relay has not decoded."""
    passed = context.has_forwarded(relay)
    return lambda values: values * passed.reshape(-1, *[1] * (values.ndim - 1))
