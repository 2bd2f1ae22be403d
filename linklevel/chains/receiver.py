"""drop prefix > equalizer > [feedback] > demapper > deinterleaver > [turbo] > decoder."""

import numpy as np

import blocks
from blocks.kernels.algebra import joined
from linklevel.chains.batch import Batch
from linklevel.chains.coding import coding_of
from linklevel.chains.draw import Stream
from linklevel.chains.step import Block, Step
from linklevel.design.paths import Listener, hop_into, sender_of
from linklevel.settings.custom import points_of
from linklevel.settings.link import Link


def receiver(link: Link, node: Listener = "receiver") -> list[Step]:
    """Under af the destination stacks both slots' signals, and under df it adds their LLRs."""
    own, coded = _own(node), (link.coded_bits,)
    direct = node == "receiver" and link.relay != "none" and link.direct_link_db is not None
    stacks, adds = direct and link.relay == "af", direct and link.relay == "df"
    # fmt: off
    return [
        *(hearing(link, "direct") if direct else []),
        *(_demodulating(link, "direct") if adds else []),
        *hearing(link, node),
        Step("stacking", "signal", (2 * link.antenna_counts[2], link.block_length), _stacking,
             present=stacks),
        *_demodulating(link, node),
        Step(f"{own}turbo", "LLRs", coded, lambda batch: _turbo(batch, node, adds),
             present=link.chain == "sc-turbo"),
        Step("combining", "LLRs", coded,
             lambda batch: lambda llrs: llrs + batch.signal("direct_deinterleaver"), present=adds),
        Step(f"{own}decoder", "bits", (link.information_bits,), lambda _: coding_of(link).decoder,
             kept=True),
    ]
    # fmt: on


def hearing(link: Link, node: Listener, demodulates: bool = True) -> list[Step]:
    """From the antennas of the node before to a block without its prefix."""
    hop, antennas = hop_into(link, node), link.antenna_counts[1 if node == "relay" else 2]
    block, prefixed = (antennas, link.block_length), (antennas, link.prefix + link.block_length)

    def channel(batch: Batch) -> Block:
        noise = (
            None if hop in batch._noiseless else batch._draw.noise(*prefixed, Stream[hop.upper()])
        )
        before = batch._history.get(sender_of(hop))
        return blocks.MultipathChannel(batch.channels.true[hop], noise, before)

    # fmt: off
    return [
        Step(hop, "signal", prefixed, channel, reads=f"{sender_of(hop)}_prefix"),
        Step(f"{node}_prefix_removal", "signal", block, lambda _: blocks.DropPrefix(link.prefix),
             kept=node == "direct"),
        Step(f"{node}_offset", "signal", block,
             lambda _: blocks.FrequencyOffset(link.frequency_offset),
             present=demodulates and link.frequency_offset != 0, kept=node == "direct"),
    ]
    # fmt: on


def _demodulating(link: Link, node: Listener) -> list[Step]:
    own, coded, frame = _own(node), (link.coded_bits,), (link.frame_bits,)
    linear = blocks.OfdmEqualizer if link.chain == "ofdm" else blocks.CircularFilter
    # fmt: off
    return [
        Step(f"{own}equalizer", "signal", (link.streams, link.block_length),
             lambda batch: linear(batch.design.receivers[node].equalizer), kept=True),
        Step(f"{own}feedback", "signal", (link.streams, link.data_symbols),
             lambda batch: _feedback(batch, node), present=link.chain == "sc-dfe", kept=True),
        Step(f"{own}demapper", "LLRs", frame, lambda batch: _demapper(batch, node)),
        Step(f"{own}padding_removal", "LLRs", coded, lambda _: blocks.Truncate(link.coded_bits),
             present=coded != frame),
        Step(f"{own}deinterleaver", "LLRs", coded, lambda _: coding_of(link).deinterleaver,
             kept=node == "direct"),
    ]
    # fmt: on


def sent_to(link: Link, node: Listener, block: str) -> str:
    """The name of that block in the transmitter whose symbols this node demodulates."""
    return f"relay_{block}" if (link.relay, node) == ("df", "receiver") else block


def _own(node: Listener) -> str:
    return "" if node == "receiver" else f"{node}_"


def _stacking(batch: Batch) -> Block:
    last = "direct_offset" if batch.link.frequency_offset else "direct_prefix_removal"
    return lambda signal: joined([signal, batch.signal(last)], axis=1)


def _feedback(batch: Batch, node: Listener) -> Block:
    link, design = batch.link, batch.design.receivers[node]
    taps, scale = design.feedback, design.scale
    assert taps is not None
    loop = blocks.DecisionFeedback(
        taps if scale is None else taps * scale[..., None],
        known=batch.signal(sent_to(link, node, "known_symbols"))[:, :, link.data_symbols :],
        mse=design.biased_mse,
        modulation=points_of(link.modulation),
        soft=link.feedback == "soft",
        genie=batch.signal(sent_to(link, node, "mapper")) if link.feedback == "genie" else None,
    )
    if scale is None:
        return loop
    return lambda signal: loop(signal * scale) / np.where(scale > 0, scale, 1)


def _demapper(batch: Batch, node: Listener) -> Block:
    design, points = batch.design.receivers[node], points_of(batch.link.modulation)
    if batch.link.equalizer == "ml":
        return blocks.JointDemapper(design.root, points)
    demap = blocks.Demapper(points, design.biased_mse)
    return demap if design.scale is None else lambda symbols: demap(symbols * design.scale)


def _turbo(batch: Batch, node: Listener, adds: bool) -> Block:
    link, extrinsic = batch.link, coding_of(batch.link).extrinsic
    direct = batch.signal("direct_deinterleaver") if adds else None
    return blocks.TurboEqualizer(
        batch.signal(f"{_own(node)}equalizer"),
        batch.design.receivers[node].error_covariance,
        _interleaver_in_use(batch, node),
        extrinsic if direct is None else lambda llrs: extrinsic(llrs + direct) + direct,
        points_of(link.modulation),
        rounds=link.iterations - 1,
    )


def _interleaver_in_use(batch: Batch, node: Listener) -> blocks.Interleaver:
    """The turbo loop must permute LLRs as the chain does, also where the user swapped that."""
    length, name = batch.link.coded_bits, f"{_own(node)}deinterleaver"
    if name not in batch._own.swap:
        return coding_of(batch.link).interleaver
    orders = batch._built[name][0](np.tile(np.arange(length, dtype=float), (batch.frames, 1)))
    if (np.sort(orders[0]) != np.arange(length)).any() or (orders != orders[0]).any():
        raise ValueError("on sc-turbo, the deinterleaver must be one permutation for all frames")
    return blocks.Interleaver(orders[0].astype(int)).inverse()
