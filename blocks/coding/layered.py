"""Layered belief propagation on any parity checks, with a codeword in each lane."""

import math
from typing import Any, Protocol

import numpy as np

from blocks.coding.nr_graph import Checks
from blocks.coding.quantizer import Llrs, quantize
from blocks.kernels.arrays import Array, Reals, without_nan
from blocks.kernels.elementary import exp, log
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    add,
    excess,
    fill_short,
    less,
    load,
    maximum,
    minimum,
    packs,
    shift_right,
    store,
    subtract,
    where_less,
    xor,
)

UNIT, _MOST_GIVEN, _MOST_TOLD = 32, 2000, 1000  # the fast decoder holds LLRs as int16
_KNEE = 80  # log(1 + exp(-x)) is taken as (2.5 - x)+ / 4
_MOST_EXACT, _EXACT_LANES = 1e6, 16
_LEAST_GROUPS = 3  # from which on the slowest words of each are better decoded together


class Tanner(Protocol):
    """A code's graph, with the bit that each value carries and the bits of the message."""

    @property
    def checks(self) -> Checks: ...
    @property
    def size(self) -> int: ...
    @property
    def heaviest(self) -> int: ...
    @property
    def sent(self) -> Array: ...
    @property
    def message(self) -> Array: ...


def beliefs_of(
    graph: Tanner, given: Array, bits: Array, iterations: int, wanted: Array, exact: bool = False
) -> Array:
    """From (words, values) LLRs of these `bits` to (`wanted` bits, words), in units of 1/32."""
    size = max(graph.size, int(bits.max()) + 1)
    if exact:
        return _exact_beliefs(graph.checks, size, given, bits, iterations)[wanted] * UNIT
    groups = -(-len(given) // SHORT_LANES)
    beliefs = np.empty((len(wanted), groups * SHORT_LANES), np.int16)
    heaviest_check = int(np.diff(graph.checks.starts).max())
    sizes = size, len(graph.checks.bits), max(len(bits), heaviest_check), groups
    belief, told, heard, left = (packs(count, np.int16) for count in sizes)
    most = min(_MOST_TOLD, 30_000 // graph.heaviest)  # so that no sum overflows
    limits = int(iterations), most, SHORT_LANES // 4 * (groups >= _LEAST_GROUPS)
    llrs, rows = Llrs.of(given, UNIT, _MOST_GIVEN), beliefs.reshape(-1, SHORT_LANES)
    _decode(llrs, bits, wanted, *graph.checks, *limits, belief, told, heard, left, rows)
    if len(slow := np.flatnonzero(left.ravel()[: len(given)])):
        beliefs[:, slow] = beliefs_of(graph, given[slow], bits, iterations, wanted)
    return beliefs[:, : len(given)]


def as_given(llrs: Reals, exact: bool = False) -> Reals:
    """As the decoder takes them in."""
    if exact:
        return llrs.clip(-_MOST_EXACT, _MOST_EXACT)
    return np.rint(llrs.clip(-_MOST_GIVEN / UNIT, _MOST_GIVEN / UNIT) * UNIT) / UNIT


def _exact_beliefs(checks: Checks, size: int, given: Array, bits: Array, iterations: int) -> Reals:
    beliefs = np.zeros((size, len(given)))
    np.add.at(beliefs, bits, as_given(without_nan("the decoder's input", given), True).T)
    work = np.empty((3, int(np.diff(checks.starts).max()) + 1, _EXACT_LANES))
    _sum_product(
        *checks, int(iterations), beliefs, np.empty((len(checks.bits), _EXACT_LANES)), work
    )
    return beliefs


@helper
def _box(a: Any, b: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from their own magnitudes."""
    low, knee = minimum(a, b), fill_short(_KNEE)
    lost = subtract(excess(knee, subtract(maximum(a, b), low)), excess(knee, add(a, b)))
    return subtract(low, shift_right(add(lost, fill_short(2)), fill_short(2)))


@kernel
def _decode(
    given: Llrs,
    sent: Array,
    wanted: Array,
    starts: Array,
    bits: Array,
    iterations: int,
    most: int,
    few: int,
    belief: Array,
    told: Array,
    heard: Array,
    left: Array,
    out: Array,
) -> None:
    """A check tells its least sure bit the sum of all others, and the rest the sum of all.

    That does about as well as the exact rule, for a third of the work. A lane's
    beliefs are copied out when it first meets its checks, so later iterations cannot change them.
    Once a `few` lanes hold up the others, they are marked as `left` over, to be started again.
    """
    words, zero = given.words, fill_short(0)
    groups = -(-words // SHORT_LANES)
    for group in range(groups):
        for row in range(len(belief)):
            store(belief, row, zero)
        for row in range(len(told)):
            store(told, row, zero)
        quantize(given, group, heard)
        for n in range(len(sent)):
            total = minimum(add(load(belief, sent[n]), load(heard, n)), fill_short(_MOST_GIVEN))
            store(belief, sent[n], maximum(total, fill_short(-_MOST_GIVEN)))

        busy = fill_short(-1)
        for iteration in range(iterations):
            for check in range(len(starts) - 1):
                start, end = starts[check], starts[check + 1]
                least, others, signs = fill_short(32767), fill_short(most), zero
                for edge in range(start, end):
                    value = subtract(load(belief, bits[edge]), load(told, edge))
                    store(heard, edge - start, value)
                    size, signs = maximum(value, subtract(zero, value)), xor(signs, value)
                    if edge > start:
                        others = _box(others, maximum(size, least))
                    least = minimum(size, least)
                everyone = _box(others, minimum(least, fill_short(_MOST_GIVEN)))
                for edge in range(start, end):
                    value = load(heard, edge - start)
                    size = maximum(value, subtract(zero, value))
                    size = where_less(least, size, everyone, others)
                    message = where_less(xor(signs, value), zero, subtract(zero, size), size)
                    store(told, edge, message)
                    store(belief, bits[edge], add(value, message))

            failing = zero
            for check in range(len(starts) - 1 if iteration < iterations - 1 else 0):
                signs = zero
                for edge in range(starts[check], starts[check + 1]):
                    signs = xor(signs, load(belief, bits[edge]))
                failing = where_less(signs, zero, busy, failing)
                if less(failing, zero) == less(busy, zero):
                    break
            if less(busy, failing):
                for n in range(len(wanted)):
                    row, known = n * groups + group, load(belief, wanted[n])
                    store(out, row, where_less(busy, failing, known, load(out, row)))
            busy, lanes, count = failing, np.uint64(less(failing, zero)), 0
            while lanes:
                lanes, count = lanes & lanes - np.uint64(1), count + 1
            if count <= few and count * (iteration + 3) <= 2 * SHORT_LANES:
                break
        store(left, group, busy)


@kernel
def _sum_product(
    starts: Array, bits: Array, iterations: int, words: Array, told: Array, work: Array
) -> None:
    """Turns (bits, words) LLRs into beliefs. A lane takes the next word once it has finished one.

    A check sums its bits' chances to be wrong, from either end, so that nothing cancels.
    """
    lanes, count = told.shape[1], words.shape[1]
    belief, wrong, before, value = np.zeros((len(words), lanes)), work[0], work[1], work[2]
    word, spent, taken = np.full(lanes, -1), np.zeros(lanes, np.intp), 0
    after, signs, fails = np.empty(lanes), np.empty(lanes), np.zeros(lanes, np.bool_)
    told[:] = 0
    while True:
        for f in range(lanes):
            if not fails[f] or spent[f] == iterations:
                for bit in range(len(belief) if word[f] >= 0 else 0):
                    words[bit, word[f]] = belief[bit, f]
                word[f], spent[f], taken = taken if taken < count else -1, 0, taken + 1
                for bit in range(len(belief) if word[f] >= 0 else 0):
                    belief[bit, f] = words[bit, word[f]]
                for edge in range(len(told) if word[f] >= 0 else 0):
                    told[edge, f] = 0
            spent[f] += 1
        if word.max() < 0:
            return
        for check in range(len(starts) - 1):
            start, degree = np.intp(starts[check]), np.intp(starts[check + 1] - starts[check])
            for f in range(lanes):
                before[0, f], after[f], signs[f] = 0.0, 0.0, 1.0
            for n in range(degree):
                known, old = belief[bits[start + n]], told[start + n]
                for f in range(lanes):
                    value[n, f] = known[f] - old[f]
                for f in range(lanes):
                    odds = exp(-abs(value[n, f]))
                    wrong[n, f] = odds / (1 + odds)
                for f in range(lanes):
                    before[n + 1, f] = _either(before[n, f], wrong[n, f])
                    signs[f] = -signs[f] if value[n, f] < 0 else signs[f]
            for n in range(degree - 1, -1, -1):
                known, new = belief[bits[start + n]], told[start + n]
                for f in range(lanes):
                    chance = max(_either(before[n, f], after[f]), 1e-300)
                    new[f] = math.copysign(
                        log((1 - chance) / chance), -signs[f] if value[n, f] < 0 else signs[f]
                    )
                for f in range(lanes):
                    known[f] = value[n, f] + new[f]
                    after[f] = _either(after[f], wrong[n, f])
        fails[:] = False
        for check in range(len(starts) - 1):
            signs[:] = 1
            for edge in range(starts[check], starts[check + 1]):
                for f in range(lanes):
                    signs[f] = -signs[f] if belief[bits[edge], f] < 0 else signs[f]
            for f in range(lanes):
                fails[f] |= signs[f] < 0


@helper
def _either(one: float, other: float) -> float:
    """The chance that exactly one of two things happens."""
    return one + other - 2 * one * other
