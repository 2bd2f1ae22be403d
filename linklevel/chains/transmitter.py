"""encoder > interleaver > mapper > [modulator] > [pilots] > precoder > [amplifier] > prefix."""

import numpy as np

import blocks
from blocks.kernels.arrays import Samples, frames_first, frames_last, regrouped
from blocks.radio.amplifier import oversampling
from linklevel.chains.blockwise import blockwise
from linklevel.chains.context import Context
from linklevel.chains.interleaving import interleavers_of
from linklevel.chains.step import Block, Step
from linklevel.design.frame_pilots import pilots_in_frame
from linklevel.settings.custom import AmplifierChoice
from linklevel.system.network import Node
from linklevel.system.system import System


def transmitter(link: System, node: Node) -> list[Step]:
    return symbols(link, node) + sending(link, node)


def symbols(link: System, node: Node) -> list[Step]:
    """From the bits to each stream's samples."""
    own, grid, coded, frame = node.block, link.grid, (link.coded_bits,), (link.frame_bits,)
    data, block = (link.streams, grid.data_symbols), (link.streams, grid.symbols)
    count = len(grid.data_blocks)
    mapper = blocks.Mapper(link.points, link.streams * count, link.dtype)
    known_bits = link.streams * count * grid.known * link.bits_per_symbol
    # fmt: off
    return [
        Step(own("encoder"), "bits", coded, lambda context: context.coding(node).encoder),
        Step(own("scrambler"), "bits", coded, lambda _: link.coding.scrambler or np.asarray,
             present=bool(link.coding.scrambler)),
        Step(own("interleaver"), "bits", coded, lambda _: interleavers_of(link)[0]),
        Step(own("padding"), "bits", frame,
             lambda context: blocks.Append(context.filler(frame[0] - coded[0])),
             present=coded != frame),
        Step(own("mapper"), "signal", data,
             lambda _: lambda bits: regrouped(mapper(bits), *data), kept=True),
        Step(own("known_symbols"), "signal", block,
             lambda context: blockwise(blocks.Append(mapper(context.filler(known_bits))), count),
             present=link.waveform.feeds_back, kept=True),
        Step(own("modulator"), "signal", block,
             lambda context: blocks.OfdmModulator(context.waveform.pair, count),
             present=not link.waveform.in_time),
        Step(own("pilots"), "signal", (link.streams, grid.blocks * grid.tones),
             lambda _: _with_pilots(link), present=bool(grid.pilot_blocks)),
    ]
    # fmt: on


def sending(link: System, node: Node) -> list[Step]:
    """From the precoder to the antennas. A relay that amplifies has these too."""
    name, grid, shaped = node.name, link.grid, link.amplifier != "none"
    block = node.antennas, grid.bare_samples
    fine = node.antennas, oversampling(link.rolloff) * grid.blocks * grid.tones
    reads, plain = grid.band if node.amplifies else None, grid.band if grid.fft_size else None
    # fmt: off
    return [
        Step(f"{name}_precoder", "signal", block,
             lambda context: blocks.CircularFilter(context.design.filters[name], reads, grid.band),
             kept=shaped),
        Step(f"{name}_pulse", "signal", fine,
             lambda _: blockwise(blocks.PulseShaper(link.rolloff, plain), grid.blocks),
             present=shaped),
        Step(f"{name}_amplifier", "signal", fine, lambda _: _amplifier(link, node),
             present=shaped, kept=True),
        Step(f"{name}_matched_filter", "signal", block,
             lambda _: blockwise(blocks.MatchedFilter(link.rolloff, plain), grid.blocks),
             present=shaped, kept=True),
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


def _with_pilots(link: System) -> Block:
    grid, pilots = link.grid, np.fft.ifft(pilots_in_frame(link).grid, norm="ortho")

    def insert(data: Samples) -> Samples:
        stored = frames_last(data, data.dtype)
        frame = np.empty((link.streams, grid.blocks, grid.tones, len(data)), stored.dtype)
        frame[:, list(grid.data_blocks)] = stored.reshape(link.streams, -1, *frame.shape[2:])
        frame[:, list(grid.pilot_blocks)] = pilots[..., None]
        return regrouped(frames_first(frame), link.streams, -1)

    return insert


def _amplifier(link: System, node: Node) -> Block:
    own = link.backoff_relay_db if node.relaying else None
    backoff_db = link.backoff_db if own is None else own
    mean_power = link.budget_of(node) / (link.grid.tones * node.antennas)
    smoothness = None if link.amplifier == "clip" else AmplifierChoice.number_of(link.amplifier)
    return blocks.Amplifier(float(np.sqrt(10 ** (backoff_db / 10) * mean_power)), smoothness)
