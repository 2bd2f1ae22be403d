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
from linklevel.link.interleavers import interleavers_of


class Layout(NamedTuple):
    """A code's trellis, and the symbol and the bit position that carry each coded bit."""

    code: Code
    sent: Array  # for each bit before puncturing, its number among the coded bits, or -1
    places: Array  # of each coded bit: its stream, symbol, axis and block
    butterflies: tuple[Array, Array]  # by kind


class Sums(NamedTuple):
    """The union bound's sums over paths. The larger two have each pack of frames together."""

    branches: Reals  # (packs, steps, words): of a trellis step that gets these bits wrong
    onward: Reals  # (packs, steps + 1, states): of all paths from there to their first return
    starts: Reals  # (information bits): of the events that start there


@lru_cache(maxsize=16)
def layout_of(link: Link) -> Layout:
    """Return where each of a link's coded bits is transmitted."""
    code = convolutional(link.code)
    steps = link.information_bits + code.memory
    sent = np.full(steps * len(code.generators), -1, np.intp)
    sent[code.sent(steps)] = np.arange(link.coded_bits)
    shape = link.streams, link.data_symbols, link.bits_per_symbol
    where = np.unravel_index(interleavers_of(link)[1].order, shape)
    places = np.stack([*where, where[1] // link.grid.subcarriers], axis=1)
    return Layout(code, sent, places, code.butterflies_by_kind())


def sums_of(link: Link, exponents: Reals, whole: bool = True) -> Sums:
    """Return the sums over error events, from each symbol's SINR / 2.

    Unless `whole`, only `starts` is kept.
    """
    code, sent, places, butterflies = layout_of(link)
    words, labels = code.branches
    frames = len(exponents)
    steps = whole * len(sent) // words.shape[1]
    wide = padded(frames)
    lanes = padded(1)
    sizes = (steps, len(words)), (steps + whole, len(labels))
    branches, onward = (aligned((wide // lanes, *size, lanes), np.float64) for size in sizes)
    starts = aligned((link.information_bits, wide), np.float64)
    factors = in_packs(np.exp(-exponents), np.float64)
    work = packs(2 * len(labels) + len(words), np.float64)
    rows = places[:, 0] * factors.shape[1] + places[:, 1].clip(max=factors.shape[1] - 1)
    trellis = np.where(sent < 0, -1, rows[sent]), words, labels[0, 1], *butterflies
    _sum_paths(factors, trellis, work, branches, onward, starts)
    return Sums(branches, onward, np.ascontiguousarray(starts[:, :frames]))


@kernel
def _sum_paths(
    factors: Array, trellis: Any, work: Array, branches: Array, onward: Array, starts: Array
) -> None:
    """Sum the paths backwards through the trellis. `rows` has each bit's row in `factors`, or -1.

    `work` has the states of two steps, then the branches.
    """
    rows, words, leaving, words_of_kinds, butterflies = trellis
    kinds, outputs = words.shape
    states = 2 * butterflies.size
    count = factors.shape[2] // lanes_of(work)
    last = len(rows) // outputs
    branch = 2 * states
    zero = filled(work, 0.0)
    one = filled(work, 1.0)
    for pack in range(count):
        here = 0
        there = states
        for s in range(states):
            store_real(work, there + s, zero)
        for t in range(last, -1, -1):
            for word in range(kinds):
                store_real(work, branch + word, one)
            for output in range(outputs if t < last else 0):
                row = rows[np.uintp(t * outputs + output)]
                factor = load_real(factors, row * count + pack) if row >= 0 else one
                for word in range(kinds):
                    if words[word, output]:
                        product = multiply(load_real(work, branch + word), factor)
                        store_real(work, branch + word, product)
            for word in range(kinds if t < branches.shape[1] else 0):
                store_real(
                    branches, (pack * last + t) * kinds + word, load_real(work, branch + word)
                )
            tail = t >= len(starts)  # which takes only zeros
            for kind in range(len(butterflies)):
                a = load_real(work, branch + words_of_kinds[kind, 0])
                b = zero if tail else load_real(work, branch + words_of_kinds[kind, 1])
                c = load_real(work, branch + words_of_kinds[kind, 2])
                d = zero if tail else load_real(work, branch + words_of_kinds[kind, 3])
                for n in range(butterflies.shape[1]):
                    pair = butterflies[kind, n]
                    by_zero = load_real(work, there + pair)
                    by_one = load_real(work, there + pair + states // 2)
                    store_real(work, here + 2 * pair, _onward(a, by_zero, b, by_one))
                    store_real(work, here + 2 * pair + 1, _onward(c, by_zero, d, by_one))
            store_real(work, here, one)
            if not tail:
                first = load_real(work, branch + leaving)
                rest = load_real(work, there + states // 2)
                store_real(starts, t * count + pack, multiply(first, rest))
            for s in range(states if onward.size else 0):
                store_real(onward, (pack * (last + 1) + t) * states + s, load_real(work, here + s))
            here, there = there, here


@helper
def _onward(zero: Any, by_zero: Any, one: Any, by_one: Any) -> Any:
    total = minimum(add(multiply(zero, by_zero), multiply(one, by_one)), filled(one, 1e100))
    return where_less(filled(one, 1e-200), total, total, filled(one, 0.0))  # subnormals are slow
