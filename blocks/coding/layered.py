"""Layered belief propagation on any parity checks, with a codeword in each lane."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, Protocol

import numpy as np

from blocks.coding.check_rule import MOST_GIVEN, MOST_TOLD, UNIT, answers, gathered, message, opened
from blocks.coding.lifted import lifted_beliefs, masks_of, packs_in, runs_of
from blocks.coding.nr_graph import Checks, Lifting
from blocks.coding.rounding import rounded, transposed
from blocks.kernels.arrays import Array, Reals, without_nan
from blocks.kernels.elementary import exp, log
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    add,
    fill_short,
    less,
    load,
    masked,
    minimum,
    packs,
    store,
    subtract,
    xor,
)

_MOST_EXACT = 1e6
_EXACT_LANES = 16
_LANES = np.arange(SHORT_LANES, dtype=np.uintp)


class Tanner(Protocol):
    """A code's graph, with the bit that each value carries and the bits of the message."""

    def __hash__(self) -> int: ...
    @property
    def checks(self) -> Checks: ...
    @property
    def in_blocks(self) -> Lifting | None: ...
    @property
    def size(self) -> int: ...
    @property
    def heaviest(self) -> int: ...
    @property
    def sent(self) -> Array: ...
    @property
    def message(self) -> Array: ...


# Some of a graph's bits: its `sent` ones, those of its `message`, or these numbers
Some = Literal["sent", "message"] | range


def beliefs_of(
    graph: Tanner,
    given: Array,
    bits: Some,
    iterations: int,
    wanted: Some,
    exact: bool = False,
    all_iterations: bool = False,
) -> Array:
    """Decode (codewords, values) LLRs of these `bits`.

    The result holds the a posteriori LLRs, (`wanted` bits, codewords), in units of 1/32.

    A codeword stops once it meets all parity checks, unless it is to run `all_iterations`.
    """
    most = min(MOST_TOLD, 30_000 // graph.heaviest)  # so that no sum overflows
    limits = int(iterations) if all_iterations else 1, int(iterations)
    if not exact and (lifting := graph.in_blocks) and _is_faster(lifting, len(given)):
        runs = _runs(graph, bits), _runs(graph, wanted)
        return lifted_beliefs(lifting, _masks(graph), given, *runs, limits, most)
    received = _numbers(graph, bits)
    kept = _numbers(graph, wanted)
    if exact:
        return _exact_beliefs(graph.checks, graph.size, given, received, limits)[kept] * UNIT
    return _side_by_side(graph, given, received, limits, most, kept)


def _is_faster(lifting: Lifting, codewords: int) -> bool:
    """Return whether the SIMD lanes are better spent on checks than on codewords."""
    return (
        codewords * (2 * packs_in(lifting) + 1) < 1.2 * -(-codewords // SHORT_LANES) * lifting.size
    )


def _numbers(graph: Tanner, some: Some) -> Array:
    return np.arange(some.start, some.stop) if isinstance(some, range) else getattr(graph, some)


@lru_cache(maxsize=64)
def _runs(graph: Tanner, some: Some) -> Array:
    assert graph.in_blocks
    return runs_of(graph.in_blocks, _numbers(graph, some))


@lru_cache(maxsize=32)
def _masks(graph: Tanner) -> Array:
    assert graph.in_blocks
    return masks_of(graph.in_blocks)


@lru_cache(maxsize=32)
def _pairs(graph: Tanner) -> tuple[Array, int]:
    """Return the starts and the degrees of pairs of checks, and then the greatest degree.

    Two checks with no bit in common can be updated at once, which hides their latency. A check
    without such a partner is paired with itself.
    """
    starts, bits = (part.tolist() for part in graph.checks)
    pairs = []
    checks = [set(bits[start:end]) for start, end in pairwise(starts)] + [set()]
    n = 0
    while n < len(checks) - 1:
        step = len(checks[n]) == len(checks[n + 1]) and checks[n].isdisjoint(checks[n + 1])
        pairs.append((starts[n], starts[n + step], len(checks[n])))
        n += 1 + step
    return np.array(pairs, np.uint32), max(map(len, checks))


def _side_by_side(
    graph: Tanner, given: Array, bits: Array, iterations: tuple[int, int], most: int, wanted: Array
) -> Array:
    pairs, heaviest = _pairs(graph)
    out = np.empty((len(given), len(wanted)), np.int16)
    sizes = graph.size, len(graph.checks.bits), 2 * heaviest, 1
    room = tuple(packs(count, np.int16) for count in sizes)
    _decode(rounded(given), bits, wanted, *graph.checks, pairs, iterations, most, room, out)
    return transposed(out)


def as_given(llrs: Reals, exact: bool = False) -> Reals:
    """Return the LLRs clipped and quantized as the decoder takes them in."""
    if exact:
        return llrs.clip(-_MOST_EXACT, _MOST_EXACT)
    return np.rint(llrs.clip(-MOST_GIVEN / UNIT, MOST_GIVEN / UNIT) * UNIT) / UNIT


def _exact_beliefs(
    checks: Checks, size: int, given: Array, bits: Array, iterations: tuple[int, int]
) -> Reals:
    beliefs = np.zeros((size, len(given)))
    np.add.at(beliefs, bits, as_given(without_nan("the decoder's input", given), True).T)
    work = np.empty((3, int(np.diff(checks.starts).max()) + 1, _EXACT_LANES))
    _sum_product(*checks, iterations, beliefs, np.empty((len(checks.bits), _EXACT_LANES)), work)
    return beliefs


@kernel
def _decode(
    given: Array,
    sent: Array,
    wanted: Array,
    starts: Array,
    bits: Array,
    pairs: Array,
    iterations: tuple[int, int],
    most: int,
    room: Any,
    out: Array,
) -> None:
    """Run layered decoding. A lane takes the next codeword once it has finished its own.

    `iterations` are the fewest and the most that a codeword gets.
    `old` is -1 in the lanes that go on, and 0 in those whose beliefs and messages are void.
    """
    belief, _, received, old = room
    zero = fill_short(0)
    codeword = np.full(SHORT_LANES, -1)
    spent = np.zeros(SHORT_LANES, np.intp)
    free = _LANES.copy()
    count = SHORT_LANES
    taken = 0
    busy = 0
    while True:
        count = min(count, len(given) - taken)
        for n in range(count):
            codeword[free[n]] = taken + n
            spent[free[n]] = 0
        if not (busy := busy + count):
            return
        for lane in range(SHORT_LANES):
            old[0, lane] = -(spent[lane] > 0)
        for row in range(len(belief) if count else 0):
            store(belief, row, masked(load(belief, row), load(old, 0)))
        for n in range(count):
            place = free[n]
            values = given[taken + n]
            for i in range(len(sent)):
                total = belief[np.uintp(sent[i]), place] + values[i]
                belief[np.uintp(sent[i]), place] = min(max(total, -MOST_GIVEN), MOST_GIVEN)
        taken = taken + count
        kept = load(old, 0)

        for first, second, degree in pairs:
            one = opened(_received(first, 0, kept, bits, room), most)
            other = opened(_received(second, 1, kept, bits, room), most)
            for n in range(1, degree):
                one = gathered(one, _received(first + n, 2 * n, kept, bits, room))
                other = gathered(other, _received(second + n, 2 * n + 1, kept, bits, room))
            _tell(one, first, degree, 0, bits, room)
            _tell(other, second, degree * (second != first), 1, bits, room)

        for lane in range(SHORT_LANES):
            received[0, lane] = -(codeword[lane] < 0)  # an idle lane need not be checked
        failing = load(received, 0)
        for check in range(len(starts) - 1):
            signs = zero
            for edge in range(starts[check], starts[check + 1]):
                signs = xor(signs, load(belief, bits[edge]))
            failing = minimum(failing, signs)
            if check % 16 == 15 and less(failing, zero) == (1 << SHORT_LANES) - 1:
                break
        store(received, 0, failing)
        count = 0
        for lane in range(SHORT_LANES):
            spent[lane] += 1
            free[np.uintp(count)] = lane
            is_decoded = (received[0, lane] >= 0) & (spent[lane] >= iterations[0])
            count += (codeword[lane] >= 0) & (is_decoded | (spent[lane] == iterations[1]))
        for n in range(count):
            place = free[n]
            busy = busy - 1
            beliefs = out[codeword[place]]
            codeword[place] = -1
            for i in range(len(wanted)):
                beliefs[i] = belief[np.uintp(wanted[i]), place]


@helper
def _received(edge: int, row: int, kept: Any, bits: Array, room: Any) -> Any:
    """Return a bit's message to a check, and store it in this row of `received`."""
    belief, told, received, _ = room
    value = subtract(load(belief, bits[edge]), masked(load(told, edge), kept))
    store(received, row, value)
    return value


@helper
def _tell(sums: Any, start: int, degree: int, side: int, bits: Array, room: Any) -> None:
    belief, told, received, _ = room
    answer = answers(sums)
    for n in range(degree):
        value = load(received, 2 * n + side)
        news = message(value, answer)
        store(told, start + n, news)
        store(belief, bits[start + n], add(value, news))


@kernel
def _sum_product(
    starts: Array,
    bits: Array,
    iterations: tuple[int, int],
    codewords: Array,
    told: Array,
    work: Array,
) -> None:
    """Turn (bits, codewords) LLRs into a posteriori LLRs by the sum-product algorithm.

    A check sums its bits' chances to be wrong, from either end, so that nothing cancels.
    """
    lanes = told.shape[1]
    count = codewords.shape[1]
    belief = np.zeros((len(codewords), lanes))
    wrong = work[0]
    before = work[1]
    value = work[2]
    codeword = np.full(lanes, -1)
    spent = np.zeros(lanes, np.intp)
    taken = 0
    after = np.empty(lanes)
    signs = np.empty(lanes)
    fails = np.zeros(lanes, np.bool_)
    told[:] = 0
    while True:
        for f in range(lanes):
            is_decoded = not fails[f] and (codeword[f] < 0 or spent[f] >= iterations[0])
            if is_decoded or spent[f] == iterations[1]:
                for bit in range(len(belief) if codeword[f] >= 0 else 0):
                    codewords[bit, codeword[f]] = belief[bit, f]
                codeword[f] = taken if taken < count else -1
                spent[f] = 0
                taken = taken + 1
                for bit in range(len(belief) if codeword[f] >= 0 else 0):
                    belief[bit, f] = codewords[bit, codeword[f]]
                for edge in range(len(told) if codeword[f] >= 0 else 0):
                    told[edge, f] = 0
            spent[f] += 1
        if codeword.max() < 0:
            return
        for check in range(len(starts) - 1):
            start = np.intp(starts[check])
            degree = np.intp(starts[check + 1] - starts[check])
            for f in range(lanes):
                before[0, f] = 0.0
                after[f] = 0.0
                signs[f] = 1.0
            for n in range(degree):
                known = belief[bits[start + n]]
                old = told[start + n]
                for f in range(lanes):
                    value[n, f] = known[f] - old[f]
                for f in range(lanes):
                    odds = exp(-abs(value[n, f]))
                    wrong[n, f] = odds / (1 + odds)
                for f in range(lanes):
                    before[n + 1, f] = _either(before[n, f], wrong[n, f])
                    signs[f] = -signs[f] if value[n, f] < 0 else signs[f]
            for n in range(degree - 1, -1, -1):
                known = belief[bits[start + n]]
                new = told[start + n]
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
    """Return the chance that exactly one of two things happens."""
    return one + other - 2 * one * other
