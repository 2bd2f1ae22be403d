"""The default block under each name, as a function of the batch."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

import blocks
from blocks._arrays import Bits, Samples
from linklevel.chains.draw import Stream
from linklevel.custom import convolutional, points_of
from linklevel.design.allocation import allocate

if TYPE_CHECKING:
    from linklevel.chains.batch import Batch

Block = Callable[..., Any]


@lru_cache(maxsize=64)
def _coder(kind: Block, name: str, **options: bool) -> Block | None:
    code = convolutional(name)
    return kind(blocks.trellis(*code.generators), code.rate, **options) if code else None


@lru_cache(maxsize=64)
def _interleavers(length: int) -> tuple[blocks.Interleaver, blocks.Interleaver]:
    """One permutation for all seeds, since the BER of a coded link depends on it."""
    interleaver = blocks.Interleaver.random(length)
    return interleaver, interleaver.inverse()


def _uncoded(bits: Bits) -> Bits:
    return bits


def _mapper(batch: "Batch") -> Block:
    return blocks.Mapper(points_of(batch.link.modulation), batch.link.streams)


def _filler(batch: "Batch", count: int) -> Bits:
    return batch._draw.bits(Stream.FILLER, count)


def _known_symbols(batch: "Batch") -> Samples:
    link = batch.link
    return _mapper(batch)(_filler(batch, link.streams * link.feedback_taps * link.bits_per_symbol))


def _first_hop(batch: "Batch") -> Block:
    noise = batch._draw.noise(Stream.FIRST_NOISE, batch.link.antenna_counts[1], batch.link)
    return blocks.MultipathChannel(batch.channels.first_hop, noise)


def _second_hop(batch: "Batch") -> Block:
    noise = batch._draw.noise(Stream.SECOND_NOISE, batch.link.antenna_counts[2], batch.link)
    return blocks.MultipathChannel(batch.channels.second_hop, noise)


def _equalizer(batch: "Batch") -> Block:
    kind = blocks.OfdmEqualizer if batch.link.chain == "ofdm" else blocks.CircularFilter
    return kind(batch.design.equalizer)


def _feedback(batch: "Batch") -> Block:
    link, design = batch.link, batch.design
    assert design.feedback is not None
    return blocks.DecisionFeedback(
        design.feedback,
        known=batch.signal("known_symbols")[:, :, link.data_symbols :],
        mse=design.mse,
        modulation=points_of(link.modulation),
        soft=link.feedback == "soft",
        genie=batch.signal("mapper") if link.feedback == "genie" else None,
    )


def _turbo(batch: "Batch") -> Block:
    link = batch.link
    decoder = _coder(blocks.BcjrDecoder, link.code)
    assert decoder is not None
    return blocks.TurboEqualizer(
        batch.signal("equalizer"),
        batch.design.error_covariance,
        _interleaver_in_use(batch),
        decoder,
        points_of(link.modulation),
        rounds=link.iterations - 1,
    )


def _interleaver_in_use(batch: "Batch") -> blocks.Interleaver:
    """The turbo loop must permute LLRs as the chain does, also where the user swapped that."""
    length = batch.link.coded_bits
    swapped = batch._swapped.get("deinterleaver")
    if swapped is None:
        return _interleavers(length)[0]
    orders = swapped(np.tile(np.arange(length, dtype=float), (batch.frames, 1)))
    if (np.sort(orders[0]) != np.arange(length)).any() or (orders != orders[0]).any():
        raise ValueError("on sc-turbo, the deinterleaver must be one permutation for all frames")
    return blocks.Interleaver(orders[0].astype(int)).inverse()


def _decoder(batch: "Batch") -> Block:
    hard = batch.link.decoding == "hard" and batch.link.chain != "sc-turbo"
    return _coder(blocks.ViterbiDecoder, batch.link.code, hard=hard) or blocks.HardDecision()


DEFAULTS: dict[str, Callable[["Batch"], Block]] = {
    "allocation": lambda batch: partial(allocate, batch.link),
    "encoder": lambda batch: _coder(blocks.ConvolutionalEncoder, batch.link.code) or _uncoded,
    "interleaver": lambda batch: _interleavers(batch.link.coded_bits)[0],
    "padding": lambda batch: blocks.Append(
        _filler(batch, batch.link.frame_bits - batch.link.coded_bits)
    ),
    "mapper": _mapper,
    "known_symbols": lambda batch: blocks.Append(_known_symbols(batch)),
    "modulator": lambda batch: blocks.OfdmModulator(),
    "source_precoder": lambda batch: blocks.CircularFilter(batch.design.source_precoder),
    "source_prefix": lambda batch: blocks.AddPrefix(batch.link.prefix),
    "first_hop": _first_hop,
    "relay_prefix_removal": lambda batch: blocks.DropPrefix(batch.link.prefix),
    "relay_precoder": lambda batch: blocks.CircularFilter(batch.design.relay_precoder),
    "relay_prefix": lambda batch: blocks.AddPrefix(batch.link.prefix),
    "second_hop": _second_hop,
    "receiver_prefix_removal": lambda batch: blocks.DropPrefix(batch.link.prefix),
    "equalizer": _equalizer,
    "feedback": _feedback,
    "demapper": lambda batch: blocks.Demapper(points_of(batch.link.modulation), batch.design.mse),
    "padding_removal": lambda batch: blocks.Truncate(batch.link.coded_bits),
    "deinterleaver": lambda batch: _interleavers(batch.link.coded_bits)[1],
    "turbo": _turbo,
    "decoder": _decoder,
}
