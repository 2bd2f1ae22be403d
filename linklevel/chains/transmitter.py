"""bits > encoder > interleaver > mapper > [IFFT] > precoder > [amplifier] > prefix."""

import numpy as np

import blocks
from blocks.radio.amplifier import oversampling
from linklevel.chains.batch import Batch
from linklevel.chains.coding import coding_of
from linklevel.chains.draw import Stream
from linklevel.chains.step import Block, Step
from linklevel.design.paths import Sender
from linklevel.settings.custom import AmplifierChoice, points_of
from linklevel.settings.link import Link


def transmitter(link: Link, node: Sender = "source") -> list[Step]:
    own = "" if node == "source" else "relay_"
    coded, frame = (link.coded_bits,), (link.frame_bits,)
    data, block = (link.streams, link.data_symbols), (link.streams, link.block_length)
    mapper = blocks.Mapper(points_of(link.modulation), link.streams)
    known_bits = link.streams * link.feedback_taps * link.bits_per_symbol

    def filler(batch: Batch, count: int) -> np.ndarray:
        return batch._draw.bits(Stream.FILLER, count)

    # fmt: off
    return [
        Step(f"{own}encoder", "bits", coded, lambda _: coding_of(link).encoder),
        Step(f"{own}interleaver", "bits", coded, lambda _: coding_of(link).interleaver),
        Step(f"{own}padding", "bits", frame,
             lambda batch: blocks.Append(filler(batch, frame[0] - coded[0])),
             present=coded != frame),
        Step(f"{own}mapper", "signal", data, lambda _: mapper, kept=True),
        Step(f"{own}known_symbols", "signal", block,
             lambda batch: blocks.Append(mapper(filler(batch, known_bits))),
             present=link.chain == "sc-dfe", kept=True),
        Step(f"{own}modulator", "signal", block, lambda _: blocks.OfdmModulator(),
             present=link.chain == "ofdm"),
        *sending(link, node),
    ]
    # fmt: on


def sending(link: Link, node: Sender) -> list[Step]:
    """From the precoder to the antennas. A relay that amplifies has these too."""
    antennas, samples = link.antenna_counts[node == "relay"], link.block_length
    block, fine = (antennas, samples), (antennas, oversampling(link.rolloff) * samples)
    shaped = link.amplifier != "none"
    # fmt: off
    return [
        Step(f"{node}_precoder", "signal", block,
             lambda batch: blocks.CircularFilter(getattr(batch.design, f"{node}_precoder")),
             kept=shaped),
        Step(f"{node}_pulse", "signal", fine, lambda _: blocks.PulseShaper(link.rolloff),
             present=shaped),
        Step(f"{node}_amplifier", "signal", fine, lambda _: _amplifier(link, node),
             present=shaped, kept=True),
        Step(f"{node}_matched_filter", "signal", block,
             lambda _: blocks.MatchedFilter(link.rolloff), present=shaped, kept=True),
        Step(f"{node}_prefix", "signal", (antennas, link.prefix + samples),
             lambda _: blocks.AddPrefix(link.prefix), kept=True),
    ]
    # fmt: on


def _amplifier(link: Link, node: Sender) -> Block:
    backoff_db, budget = link.backoff_db, link.source_budget
    if node == "relay":
        budget = link.relay_budget
        backoff_db = backoff_db if link.backoff_relay_db is None else link.backoff_relay_db
    mean_power = budget / (link.block_length * link.antenna_counts[node == "relay"])
    smoothness = None if link.amplifier == "clip" else AmplifierChoice.number_of(link.amplifier)
    return blocks.Amplifier(float(np.sqrt(10 ** (backoff_db / 10) * mean_power)), smoothness)
