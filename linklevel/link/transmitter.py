"""encoder > interleaver > mapper > [modulator] > [pilots] > precoder > [amplifier] > prefix."""

import numpy as np

import blocks
from blocks.kernels.arrays import Samples, frames_first, frames_last, regrouped
from blocks.modulation import alamouti
from linklevel.link.blockwise import blockwise
from linklevel.link.context import Context
from linklevel.link.impairments.table import present_in
from linklevel.link.interleaving import interleavers_of
from linklevel.link.step import Block, Step
from linklevel.receivers.frame_pilots import pilots_in_frame
from linklevel.settings.network import Node
from linklevel.settings.system import System


def transmitter(link: System, node: Node) -> list[Step]:
    return symbols(link, node) + sending(link, node)


def symbols(link: System, node: Node) -> list[Step]:
    """From the bits to each stream's samples."""
    named, grid, coded, frame = node.block, link.grid, (link.coded_bits,), (link.frame_bits,)
    data, block = (link.streams, grid.data_symbols), (link.streams, grid.symbols)
    count, ports = len(grid.data_blocks), link.ports_of(node)
    mapper = blocks.Mapper(link.points, link.streams * count, link.dtype)
    known_bits = link.streams * count * grid.known * link.bits_per_symbol
    # fmt: off
    return [
        Step(named("encoder"), "bits", coded, lambda context: context.coding(node).encoder),
        Step(named("scrambler"), "bits", coded, lambda _: link.coding.scrambler or np.asarray,
             present=bool(link.coding.scrambler)),
        Step(named("interleaver"), "bits", coded, lambda _: interleavers_of(link)[0]),
        Step(named("padding"), "bits", frame,
             lambda context: blocks.Append(context.filler(frame[0] - coded[0])),
             present=coded != frame),
        Step(named("mapper"), "signal", data,
             lambda _: lambda bits: regrouped(mapper(bits), *data), kept=True),
        Step(named("known_symbols"), "signal", block,
             lambda context: blockwise(blocks.Append(mapper(context.filler(known_bits))), count),
             present=link.waveform.feeds_back, kept=True),
        Step(named("modulator"), "signal", block,
             lambda context: blocks.OfdmModulator(context.waveform.pair, count),
             present=not link.waveform.in_time),
        Step(named("alamouti"), "signal", (2, grid.symbols),
             lambda _: lambda signal: alamouti.coded(signal, grid.tones), ports > link.streams),
        Step(named("pilots"), "signal", (ports, grid.blocks * grid.tones),
             lambda _: _with_pilots(link, ports), present=bool(grid.pilot_blocks)),
    ]
    # fmt: on


def sending(link: System, node: Node) -> list[Step]:
    """From the precoder to the antennas. A relay that amplifies has these too."""
    name, grid, block = node.name, link.grid, (node.antennas, link.grid.bare_samples)
    reads = grid.band if node.amplifies else None
    # fmt: off
    return [
        Step(f"{name}_precoder", "signal", block,
             lambda context: blocks.CircularFilter(context.design.filters[name], reads, grid.band),
             kept=link.has_amplifiers),
        *(step for impairment in present_in(link) for step in impairment.at_sender(link, node)),
        Step(f"{name}_gate", "signal", block, lambda context: gate(context, node),
             present=node.selective),
        Step(f"{name}_prefix", "signal", (node.antennas, grid.samples),
             lambda _: blockwise(blocks.AddPrefix(grid.prefix), grid.blocks), kept=True),
    ]
    # fmt: on


def gate(context: Context, relay: Node) -> Block:
    """Zeros in the frames that this relay did not decode."""
    passed = context.signal(relay.block("check"))
    return lambda values: values * passed.reshape(-1, *[1] * (values.ndim - 1))


def _with_pilots(link: System, ports: int) -> Block:
    grid, pilots = link.grid, np.fft.ifft(pilots_in_frame(link, ports).grid, norm="ortho")

    def insert(data: Samples) -> Samples:
        stored = frames_last(data, data.dtype)
        frame = np.empty((ports, grid.blocks, grid.tones, len(data)), stored.dtype)
        frame[:, list(grid.data_blocks)] = stored.reshape(ports, -1, *frame.shape[2:])
        frame[:, list(grid.pilot_blocks)] = pilots[..., None]
        return regrouped(frames_first(frame), ports, -1)

    return insert
