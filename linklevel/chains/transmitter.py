"""bits > encoder > interleaver > mapper > [modulator] > precoder > [amplifier] > prefix."""

import numpy as np

import blocks
from blocks.radio.amplifier import oversampling
from linklevel.chains.context import Context
from linklevel.chains.interleaving import interleavers_of
from linklevel.chains.step import Block, Step
from linklevel.settings.custom import AmplifierChoice, points_of
from linklevel.system.network import Node
from linklevel.system.system import System


def transmitter(link: System, node: Node) -> list[Step]:
    return symbols(link, node) + sending(link, node)


def symbols(link: System, node: Node) -> list[Step]:
    """From the bits to each stream's samples."""
    own, grid, coded, frame = node.block, link.grid, (link.coded_bits,), (link.frame_bits,)
    data, block = (link.streams, grid.data_symbols), (link.streams, grid.symbols)
    mapper = blocks.Mapper(points_of(link.modulation), link.streams)
    known_bits = link.streams * grid.known * link.bits_per_symbol
    # fmt: off
    return [
        Step(own("encoder"), "bits", coded, lambda _: link.coding.encoder),
        Step(own("interleaver"), "bits", coded, lambda _: interleavers_of(link)[0]),
        Step(own("padding"), "bits", frame,
             lambda context: blocks.Append(context.filler(frame[0] - coded[0])),
             present=coded != frame),
        Step(own("mapper"), "signal", data, lambda _: mapper, kept=True),
        Step(own("known_symbols"), "signal", block,
             lambda context: blocks.Append(mapper(context.filler(known_bits))),
             present=link.waveform.feeds_back, kept=True),
        Step(own("modulator"), "signal", block,
             lambda context: blocks.OfdmModulator(context.waveform.pair),
             present=not link.waveform.in_time),
    ]
    # fmt: on


def sending(link: System, node: Node) -> list[Step]:
    """From the precoder to the antennas. A relay that amplifies has these too."""
    name, grid, shaped = node.name, link.grid, link.amplifier != "none"
    block = node.antennas, grid.bare_samples
    fine = node.antennas, oversampling(link.rolloff) * grid.bare_samples
    # fmt: off
    return [
        Step(f"{name}_precoder", "signal", block,
             lambda context: blocks.CircularFilter(context.design.filters[name]), kept=shaped),
        Step(f"{name}_pulse", "signal", fine, lambda _: blocks.PulseShaper(link.rolloff),
             present=shaped),
        Step(f"{name}_amplifier", "signal", fine, lambda _: _amplifier(link, node),
             present=shaped, kept=True),
        Step(f"{name}_matched_filter", "signal", block,
             lambda _: blocks.MatchedFilter(link.rolloff), present=shaped, kept=True),
        Step(f"{name}_gate", "signal", block, lambda context: gate(context, node),
             present=node.selective),
        Step(f"{name}_prefix", "signal", (node.antennas, grid.samples),
             lambda _: blocks.AddPrefix(grid.prefix), kept=True),
    ]
    # fmt: on


def gate(context: Context, relay: Node) -> Block:
    """Zeros in the frames that this relay did not decode."""
    passed = context.signal(relay.block("check"))
    return lambda values: values * passed.reshape(-1, *[1] * (values.ndim - 1))


def _amplifier(link: System, node: Node) -> Block:
    own = link.backoff_relay_db if node.relaying else None
    backoff_db = link.backoff_db if own is None else own
    mean_power = link.budget_of(node) / (link.grid.tones * node.antennas)
    smoothness = None if link.amplifier == "clip" else AmplifierChoice.number_of(link.amplifier)
    return blocks.Amplifier(float(np.sqrt(10 ** (backoff_db / 10) * mean_power)), smoothness)
