"""Layered belief propagation on any parity checks, with a codeword in each lane."""

from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, Protocol

import numpy as np

from blocks.coding.check_rule import MOST_GIVEN, MOST_TOLD, UNIT, answers, gathered, message, opened
from blocks.coding.ldpc_algorithms import LAYERED, algorithm_of
from blocks.coding.lifted import lifted_beliefs, masks_of, packs_in, runs_of
from blocks.coding.message_passing import MOST_LLR, propagate
from blocks.coding.nr_graph import Checks, Lifting
from blocks.coding.rounding import rounded, transposed
from blocks.kernels.arrays import Array, Reals, without_nan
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
    algorithm: str = LAYERED,
) -> Array:
    """Decode (codewords, values) LLRs of these `bits`.

    The result holds the a posteriori LLRs, (`wanted` bits, codewords), in units of 1/32.

    A codeword stops once it meets all parity checks, unless it is to run `all_iterations`.
    """
    most = min(MOST_TOLD, 30_000 // graph.heaviest)  # so that no sum overflows
    limits = int(iterations) if all_iterations else 1, int(iterations)
    in_integers = not exact and algorithm == LAYERED
    if in_integers and (lifting := graph.in_blocks) and _is_faster(lifting, len(given)):
        runs = _runs(graph, bits), _runs(graph, wanted)
        return lifted_beliefs(lifting, _masks(graph), given, *runs, limits, most)
    received = _numbers(graph, bits)
    kept = _numbers(graph, wanted)
    if in_integers:
        return _side_by_side(graph, given, received, limits, most, kept)
    beliefs = np.zeros((graph.size, len(given)))
    np.add.at(beliefs, received, as_given(without_nan("the decoder's input", given), True).T)
    propagate(graph.checks, beliefs, limits, algorithm_of(algorithm), exact)
    return beliefs[kept] * UNIT


def _is_faster(lifting: Lifting, codewords: int) -> bool:
    """Return whether the SIMD lanes are better spent on checks than on codewords.

    With codewords in the lanes, the last and slowest leave most lanes idle, for about one turn.
    """
    turns = -(-codewords // SHORT_LANES) + 1
    return codewords * (2 * packs_in(lifting) + 1) < 1.5 * turns * lifting.size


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


def as_given(llrs: Reals, exact: bool = False, algorithm: str = LAYERED) -> Reals:
    """Return the LLRs clipped and quantized as the decoder takes them in."""
    if exact or algorithm != LAYERED:
        return llrs.clip(-MOST_LLR, MOST_LLR)
    return np.rint(llrs.clip(-MOST_GIVEN / UNIT, MOST_GIVEN / UNIT) * UNIT) / UNIT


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
