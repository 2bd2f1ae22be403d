"""A convolutional code's error events: paths that leave the right one and join it again.

The product of exp(-SINR / 2) over an event's wrong bits is about its chance, and can be summed over
all events on the trellis.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.convolutional_family import convolutional
from blocks.kernels.arrays import Array, Reals, aligned
from blocks.kernels.complex_packs import in_packs, padded
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    add,
    filled,
    lanes_of,
    load_real,
    minimum,
    multiply,
    packs,
    store_real,
    where_less,
)
from linklevel.link import Link
from linklevel.link.interleaving import interleavers_of


class Layout(NamedTuple):
    code: Code
    sent: Array  # for each bit before puncturing, its number among the coded bits, or -1
    places: Array  # of each coded bit: its stream, symbol, axis and block


class Sums(NamedTuple):
    """Of the products, with the frames last. The larger two have each pack of frames together."""

    branches: Reals  # (packs, steps, words): of a trellis step that gets these bits wrong
    onward: Reals  # (packs, steps + 1, states): of all paths from there to their first return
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
    steps, wide, lanes = whole * len(sent) // words.shape[1], padded(frames), padded(1)
    sizes = (steps, len(words)), (steps + whole, len(labels))
    branches, onward = (aligned((wide // lanes, *size, lanes), np.float64) for size in sizes)
    starts = aligned((link.information_bits, wide), np.float64)
    factors = in_packs(np.exp(-exponents), np.float64)
    work = packs(2 * len(labels) + len(words), np.float64)
    _sum_paths(
        factors,
        sent,
        places,
        words,
        labels.ravel() + 2 * len(labels),
        work,
        branches,
        onward,
        starts,
    )
    return Sums(branches, onward, np.ascontiguousarray(starts[:, :frames]))


@kernel
def _sum_paths(
    factors: Array,
    sent: Array,
    places: Array,
    words: Array,
    rows: Array,
    work: Array,
    branches: Array,
    onward: Array,
    starts: Array,
) -> None:
    """Backwards through the trellis.

    `work` has the states of two steps, then the branches, in these `rows` by state and input.
    """
    (kinds, outputs), states, (_, symbols, frames) = words.shape, len(rows) // 2, factors.shape
    count, last, branch = frames // lanes_of(work), len(sent) // outputs, 2 * states
    zero, one = filled(work, 0.0), filled(work, 1.0)
    for pack in range(count):
        here, there = 0, states
        for s in range(states):
            store_real(work, there + s, zero)
        for t in range(last, -1, -1):
            for word in range(kinds):
                product = one
                for output in range(outputs if t < last else 0):
                    bit = sent[t * outputs + output]
                    if bit >= 0 and words[word, output]:
                        row = places[bit, 0] * symbols + min(places[bit, 1], symbols - 1)
                        product = multiply(product, load_real(factors, row * count + pack))
                store_real(work, branch + word, product)
                if t < branches.shape[1]:
                    store_real(branches, (pack * last + t) * kinds + word, product)
            tail = t >= len(starts)  # which takes only zeros
            for pair in range(states // 2):
                by_zero = load_real(work, there + pair)
                by_one = zero if tail else load_real(work, there + pair + states // 2)
                store_real(work, here + 2 * pair, _onward(work, rows, 4 * pair, by_zero, by_one))
                store_real(
                    work, here + 2 * pair + 1, _onward(work, rows, 4 * pair + 2, by_zero, by_one)
                )
            store_real(work, here, one)
            if not tail:
                first, rest = load_real(work, rows[1]), load_real(work, there + states // 2)
                store_real(starts, t * count + pack, multiply(first, rest))
            for s in range(states if onward.size else 0):
                store_real(onward, (pack * (last + 1) + t) * states + s, load_real(work, here + s))
            here, there = there, here


@helper
def _onward(work: Array, rows: Array, first: int, by_zero: Any, by_one: Any) -> Any:
    zero, one = load_real(work, rows[np.uintp(first)]), load_real(work, rows[np.uintp(first + 1)])
    total = minimum(add(multiply(zero, by_zero), multiply(one, by_one)), filled(work, 1e100))
    return where_less(filled(work, 1e-200), total, total, filled(work, 0.0))  # subnormals are slow
