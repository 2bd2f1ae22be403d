"""A convolutional code's error events: paths that leave the right one and join it again.

The product of exp(-SINR / 2) over an event's wrong bits is about its chance, and can be summed over
all events on the trellis.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.convolutional_family import convolutional
from blocks.kernels.arrays import Array, Reals, frames_last
from blocks.kernels.jit import kernel
from linklevel.link import Link
from linklevel.link.interleaving import interleavers_of


class Layout(NamedTuple):
    code: Code
    sent: Array  # for each bit before puncturing, its number among the coded bits, or -1
    places: Array  # of each coded bit: its stream, symbol, axis and block


class Sums(NamedTuple):
    """Of the products, with the frames last."""

    branches: Reals  # (steps, words): of a trellis step that gets these bits wrong
    onward: Reals  # (steps + 1, states): of all paths from there to their first return
    starts: Reals  # (information bits): of the events that start there


@lru_cache(maxsize=16)
def layout_of(link: Link) -> Layout:
    code = convolutional(link.code)
    steps = link.information_bits + code.memory
    sent = np.full(steps * len(code.generators), -1, np.intp)
    sent[code.sent(steps)] = np.arange(link.coded_bits)
    shape = link.streams, link.data_symbols, link.bits_per_symbol
    places = np.unravel_index(interleavers_of(link)[1].order, shape)
    return Layout(code, sent, np.stack([*places, places[1] // link.grid.tones], axis=1))


def sums_of(link: Link, exponents: Reals, whole: bool = True) -> Sums:
    """From each symbol's SINR / 2, shaped as the MSEs. Unless `whole`, only `starts` is kept."""
    code, sent, places = layout_of(link)
    (words, labels), frames = code.branches, len(exponents)
    steps = len(sent) // words.shape[1]
    sums = Sums(
        np.empty((steps if whole else 1, len(words), frames)),
        np.zeros((steps + 1 if whole else 2, len(labels), frames)),
        np.empty((link.information_bits, frames)),
    )
    _sum_paths(frames_last(np.exp(-exponents), np.float64), sent, places, words, labels, *sums)
    return sums


@kernel
def _sum_paths(
    factors: Array,
    sent: Array,
    places: Array,
    words: Array,
    labels: Array,
    branches: Array,
    onward: Array,
    starts: Array,
) -> None:
    """Backwards through the trellis. Arrays with too few rows are used round and round."""
    outputs, half, frames = words.shape[1], len(labels) // 2, factors.shape[2]
    onward[:, 0] = 1
    for t in range(len(sent) // outputs - 1, -1, -1):
        branch = branches[t % len(branches)]
        here, there = onward[t % len(onward)], onward[(t + 1) % len(onward)]
        branch[:] = 1
        for output in range(outputs):
            bit = sent[t * outputs + output]
            for word in range(len(words)):
                if bit >= 0 and words[word, output]:
                    factor = factors[places[bit, 0], min(places[bit, 1], factors.shape[1] - 1)]
                    for f in range(frames):
                        branch[word, f] *= factor[f]
        free = 1.0 if t < len(starts) else 0.0  # the tail takes only zeros
        for s in range(1, len(labels)):
            out, zero, one = here[s], branch[labels[s, 0]], branch[labels[s, 1]]
            by_zero, by_one = there[s >> 1], there[(s >> 1) + half]
            for f in range(frames):
                total = zero[f] * by_zero[f] + free * one[f] * by_one[f]
                out[f] = min(total, 1e100) if total > 1e-200 else 0.0  # subnormals are slow
        if free:
            for f in range(frames):
                starts[t, f] = branch[labels[0, 1], f] * there[half, f]
