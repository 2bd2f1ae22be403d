"""The blocks of a link's code and interleaver. They hold no state, so each is built only once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import blocks
from blocks.modulation.constellations import bit_strengths_db
from linklevel.chains.step import Block
from linklevel.settings.custom import (
    InterleaverChoice,
    convolutional,
    ldpc_lengths,
    ldpc_rate,
    points_of,
)
from linklevel.settings.link import Link


class Coding(NamedTuple):
    encoder: Block
    interleaver: blocks.Interleaver
    deinterleaver: blocks.Interleaver
    decoder: Block
    extrinsic: Block  # what the turbo loop asks of the decoder


def coding_of(link: Link) -> Coding:
    decoding = link.decoding, link.decoder_iterations
    sizes = link.coded_bits, link.frame_bits, link.streams
    return _coding(link.code, link.interleaver, *decoding, *sizes, link.modulation, _step_db(link))


def _step_db(link: Link) -> float:
    """About how much weaker each stream is than the one before, if the precoder sorts them."""
    mixed = link.chain == "sc-dfe" or link.criterion == "maxmse"
    return 6.0 if link.precoding in ("jsr", "epa-s") and not mixed else 0.0


@lru_cache(maxsize=64)
def _coding(
    name: str,
    order: str,
    decoding: str,
    iterations: int,
    length: int,
    frame_bits: int,
    streams: int,
    modulation: str,
    step_db: float,
) -> Coding:
    encoder: Block = np.asarray
    decoder: Block = blocks.HardDecision()
    extrinsic: Block = np.zeros_like
    steps, words, hard = np.arange(length) // streams, 1, decoding == "hard"
    if code := convolutional(name):
        encoder, extrinsic = blocks.ConvolutionalEncoder(code), blocks.BcjrDecoder(code)
        decoder = blocks.ViterbiDecoder(code, hard=hard, quantized=decoding == "quantized")
        steps = code.sent(code.steps_within(length)) // len(code.generators)
    elif rate := ldpc_rate(name):
        words, k, n = ldpc_lengths(rate, frame_bits)
        encoder, decoder = blocks.LdpcEncoder(k, n), blocks.LdpcDecoder(k, n, iterations, hard)
        extrinsic = decoder.extrinsic

    # One permutation for all seeds, since the BER of a coded link depends on it.
    if order == "none":
        interleaver = blocks.Interleaver(np.arange(length))
    elif order == "balanced":
        interleaver = blocks.Interleaver.balanced(steps, np.arange(length) * streams // frame_bits)
    elif order == "systematic":
        label = bit_strengths_db(blocks.constellation(points_of(modulation)))
        shape = streams, frame_bits // streams // len(label), len(label)
        stream, symbol, bit = np.unravel_index(np.arange(length), shape)
        interleaver = blocks.Interleaver.systematic(label[bit] - step_db * stream, symbol, words)
    else:
        interleaver = blocks.Interleaver.random(length, int(InterleaverChoice.number_of(order)))
    return Coding(encoder, interleaver, interleaver.inverse(), decoder, extrinsic)
