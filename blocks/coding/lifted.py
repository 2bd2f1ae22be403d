"""The layered decoder of quasi-cyclic codes: a codeword at a time, with a check in each SIMD lane.

It decides just as the one with words in the lanes does, but stays in the cache, and fills them
with one word. A column of blocks is kept in the rotation that its last check wrote it in, followed
by a copy of its first pack. A pack is two registers, which hide each other's latency.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import types

from blocks.coding.check_rule import CERTAIN, MOST_GIVEN, answers, gathered, message, opened
from blocks.coding.nr_graph import Lifting
from blocks.coding.rounding import rounded, transposed, with_slack
from blocks.kernels.arrays import Array, aligned
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    Pack,
    add,
    filled,
    less,
    masked,
    maximum,
    minimum,
    rows_at,
    subtract,
    where_less,
    xor,
)

_LANES = 2 * SHORT_LANES
_FIRST = np.repeat(np.array([-1, 0], np.int16), _LANES)  # from _LANES - n on, a mask of n lanes
_load, _store = rows_at(Pack(types.int16, _LANES))


def packs_in(lifting: Lifting) -> int:
    return -(-lifting.size // _LANES)


def runs_of(lifting: Lifting, bits: Array) -> Array:
    """Return the runs of adjacent bits as (runs, 3): first index, place in the decoder, length."""
    first, end = lifting.fillers
    return _runs(lifting.size, np.where(bits < first, bits, bits + end - first))


def _runs(size: int, bits: Array) -> Array:
    columns, within = np.divmod(bits, size)
    places = columns * (-(-size // _LANES) + 1) * _LANES + within
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    return np.column_stack([starts, places[starts], np.diff(starts, append=len(bits))])


@lru_cache(maxsize=64)
def _fillers(size: int, first: int, end: int) -> Array:
    return _runs(size, np.arange(first, end))


def masks_of(lifting: Lifting) -> Array:
    """Return a mask with -1 for each check that is in use."""
    masks = np.zeros((len(lifting.used), packs_in(lifting) * _LANES), np.int16)
    masks[:, : lifting.size] -= lifting.used
    return masks


def lifted_beliefs(
    lifting: Lifting,
    masks: Array,
    given: Array,
    into: Array,
    out_of: Array,
    iterations: tuple[int, int],
    most: int,
) -> Array:
    """Decode (codewords, values) LLRs into (wanted bits, codewords), in the LLRs' memory order."""
    count = packs_in(lifting)
    codewords = len(given)
    out = with_slack(codewords, int(out_of[:, 2].sum()))
    columns = int(lifting.columns.max()) + 1
    heaviest = int(np.diff(lifting.starts).max())
    sizes = (columns + heaviest, count + 1), (len(lifting.columns), count), (heaviest, 1)
    belief, told, work = (aligned((rows, size * _LANES), np.int16) for rows, size in sizes)
    first, end = lifting.fillers
    fillers = _fillers(lifting.size, first, end), first // lifting.size, -(-end // lifting.size)
    blocks = lifting.size, lifting.starts, lifting.columns, lifting.shifts, masks
    room = belief, told, work, np.empty((2, columns), np.intp), np.empty((3, heaviest), np.intp)
    _decode(rounded(given), into, out_of, fillers, blocks, iterations, most, room, out)
    return transposed(out) if given.flags.f_contiguous else out.T


@helper
def _wrapped(at: int, size: int) -> int:
    return at - size if at >= size else at


@helper
def _start(shift: int, turn: int, size: int) -> int:
    return shift - turn if shift >= turn else shift - turn + size


@kernel
def _decode(
    given: Array,
    into: Array,
    out_of: Array,
    fillers: Any,
    blocks: Any,
    iterations: tuple[int, int],
    most: int,
    room: Any,
    out: Array,
) -> None:
    """Decode one codeword after the other.

    `kept` has each column's place among the beliefs, and its rotation.
    """
    belief, _, _, kept, edges = room
    size = blocks[0]
    pitch = belief.shape[1]
    flat = belief.reshape(-1)
    for codeword in range(len(given)):
        for n in range(kept.shape[1] * pitch):
            flat[np.uintp(n)] = 0
        for first, place, length in into:
            for j in range(0, length, _LANES):
                within = _load(_FIRST, max(_LANES + j - length, 0))
                received = masked(_load(given, codeword * given.shape[1] + first + j), within)
                total = minimum(add(_load(flat, place + j), received), filled(received, MOST_GIVEN))
                _store(flat, place + j, maximum(total, filled(received, -MOST_GIVEN)))
        for _, place, length in fillers[0]:
            for n in range(length):
                flat[np.uintp(place + n)] = CERTAIN
        for column in range(kept.shape[1]):
            kept[0, column] = column * pitch
            kept[1, column] = 0
            _store(flat, column * pitch + size, _load(flat, column * pitch))
        for n in range(edges.shape[1]):
            edges[2, n] = (kept.shape[1] + n) * pitch

        for iteration in range(iterations[1]):
            for row in range(len(blocks[1]) - 1):
                _speak(row, iteration > 0, most, fillers, blocks, room)
            if iterations[0] <= iteration + 1 < iterations[1] and _all_hold(blocks, flat, kept):
                break

        for first, place, length in out_of:
            column, within = divmod(place, pitch)
            at = _start(within, kept[1, column], size)
            for j in range(0, length, _LANES):  # what goes beyond is overwritten later
                known = _load(flat, kept[0, column] + _wrapped(at + j, size))
                _store(out, codeword * out.shape[1] + first + j, known)


@helper
def _speak(row: int, again: bool, most: int, fillers: Any, blocks: Any, room: Any) -> None:
    """Update one layer. `edges` has each block's column, its start, and a spare place.

    A column is written to the spare place, and leaves its old one to the next row. Filling zeros
    are `CERTAIN`, and are told nothing.
    """
    size, starts, columns, shifts, _ = blocks
    belief, told, work, kept, edges = room
    start = starts[row]
    degree = starts[row + 1] - starts[row]
    plain = 0
    filling = 0
    for n in range(degree):
        column = np.uintp(columns[np.uintp(start + n)])
        shift = shifts[np.uintp(start + n)]
        edges[0, n] = kept[0, column]
        edges[1, n] = _start(shift, kept[1, column], size)
        kept[0, column] = edges[2, n]
        kept[1, column] = shift
        plain = plain + (column < fillers[1])
        filling = filling + (column < fillers[2])
    for j in range(0, size, _LANES):
        at = start * told.shape[1] + j * degree
        sums = opened(_received(0, j, at, again, size, room), most)
        for n in range(1, degree):
            sums = gathered(sums, _received(n, j, at, again, size, room))
        answer = answers(sums)
        for n in range(degree):
            value = _load(work, n * _LANES)
            news = message(value, answer)
            _store(told, at + n * _LANES, news)
            _store(belief, edges[2, n] + j, add(value, news))
        for n in range(plain, filling):
            value = _load(work, n * _LANES)
            news = _load(told, at + n * _LANES)
            news = where_less(value, filled(value, CERTAIN), news, filled(value, 0))
            _store(told, at + n * _LANES, news)
            _store(belief, edges[2, np.uintp(n)] + j, add(value, news))
    for n in range(degree):
        _store(belief, edges[2, n] + size, _load(belief, edges[2, n]))
        edges[2, n] = edges[0, n]


@helper
def _received(n: int, j: int, at: int, again: bool, size: int, room: Any) -> Any:
    """Return the messages from the bits of block n to its checks from j on, and store them in
    `work`.
    """
    belief, told, work, _, edges = room
    value = _load(belief, edges[0, np.uintp(n)] + _wrapped(edges[1, np.uintp(n)] + j, size))
    value = subtract(value, _load(told, at + n * _LANES)) if again else value
    _store(work, n * _LANES, value)
    return value


@helper
def _all_hold(blocks: Any, belief: Array, kept: Array) -> bool:
    size, starts, columns, shifts, masks = blocks
    for row in range(len(starts) - 1):
        for j in range(0, size, _LANES):
            counts = _load(masks, row * masks.shape[1] + j)
            sign = zero = filled(counts, 0)
            for edge in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                column = np.uintp(columns[edge])
                at = _wrapped(_start(shifts[edge], kept[1, column], size) + j, size)
                sign = xor(sign, _load(belief, kept[0, column] + at))
            if less(masked(sign, counts), zero):
                return False
    return True
