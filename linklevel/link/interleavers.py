"""A link's interleaver: one permutation for all seeds, since a coded BER depends on it."""

from functools import lru_cache

import numpy as np

from blocks import Interleaver, constellation
from blocks.coding.frame_code import FrameCode
from blocks.modulation.constellations import bit_strengths_db
from linklevel.settings.choices import InterleaverChoice, points_of
from linklevel.settings.system import System

_STEP_DB = 6.0  # about how much weaker each stream is than the last, where the precoder sorts them


def interleavers_of(link: System) -> tuple[Interleaver, Interleaver]:
    """Return the interleaver and its inverse."""
    if link.standard == "nr":  # its code has the bits of each stream in order already
        width = link.bits_per_symbol
        return _dealt(link.streams, link.code_room // (link.streams * width), width)
    mixed = link.waveform.feeds_back or link.criterion == "maxmse"
    sorts = link.scheme.beams and not mixed
    return _built(link.interleaver, link.coding, link.streams, link.modulation, _STEP_DB * sorts)


@lru_cache(maxsize=8)
def _dealt(streams: int, symbols: int, width: int) -> tuple[Interleaver, Interleaver]:
    """Return an order in which the symbols go to the streams in turn."""
    places = np.arange(streams * symbols * width).reshape(symbols, streams, width)
    return (forward := Interleaver(places.swapaxes(0, 1).ravel())), forward.inverse()


@lru_cache(maxsize=64)
def _built(
    name: str, code: FrameCode, streams: int, modulation: str, step_db: float
) -> tuple[Interleaver, Interleaver]:
    places = np.arange(code.coded_bits)
    if name == "none":
        forward = Interleaver(places)
    elif name == "balanced":
        forward = Interleaver.balanced(code.steps(streams), places * streams // code.room)
    elif name == "systematic" and (priority := code.by_priority) is not None:
        label = bit_strengths_db(constellation(points_of(modulation)))
        shape = streams, code.room // streams // len(label), len(label)
        stream, symbol, bit = np.unravel_index(places, shape)
        forward = Interleaver.systematic(label[bit] - step_db * stream, symbol, code.codewords)
        forward = Interleaver(priority[forward.order])
    else:
        forward = Interleaver.random(len(places), int(InterleaverChoice.number_of(name)))
    return forward, forward.inverse()
