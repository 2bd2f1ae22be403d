"""The layered decoder for checks that are cyclic shifts: a word at a time, a check in each lane.

It decides just as the one with words in the lanes does, but stays in the cache, and no word waits
for another. A column of blocks is kept in the rotation that its last check wrote it in, followed
by a copy of its first pack.
"""

from functools import lru_cache

import numpy as np
from numba import types

from blocks.coding.check_rule import CERTAIN, MOST_GIVEN, gathered, message, whole
from blocks.coding.nr_graph import Lifting
from blocks.coding.rounding import rounded, transposed
from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    Pack,
    add,
    fill_short,
    less,
    load,
    masked,
    packs,
    rows_at,
    store,
    subtract,
    where_less,
    xor,
)

_load_at, _store_at = rows_at(Pack(types.int16))


def packs_in(lifting: Lifting) -> int:
    return -(-lifting.size // SHORT_LANES)


def runs_of(lifting: Lifting, bits: Array) -> Array:
    """(runs, 3): from which of these on, to which place, and how many lie side by side."""
    first, end = lifting.fillers
    return _runs(lifting.size, np.where(bits < first, bits, bits + end - first))


def _runs(size: int, bits: Array) -> Array:
    columns, within = np.divmod(bits, size)
    places = columns * (-(-size // SHORT_LANES) + 1) * SHORT_LANES + within
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    return np.column_stack([starts, places[starts], np.diff(starts, append=len(bits))])


@lru_cache(maxsize=64)
def _fillers(size: int, first: int, end: int) -> Array:
    return _runs(size, np.arange(first, end))


def masks_of(lifting: Lifting) -> Array:
    """-1 for each check that counts."""
    masks = packs(len(lifting.used) * packs_in(lifting), np.int16)
    masks[:] = 0
    masks.reshape(len(lifting.used), -1)[:, : lifting.size] -= lifting.used
    return masks


def lifted_beliefs(
    lifting: Lifting,
    masks: Array,
    given: Array,
    into: Array,
    out_of: Array,
    iterations: int,
    most: int,
) -> Array:
    """(words, values) LLRs -> (wanted bits, words), in the memory order of the LLRs."""
    count, words = packs_in(lifting), len(given)
    out = np.empty((words, int(out_of[:, 2].sum())), np.int16)
    columns, heaviest = int(lifting.columns.max()) + 1, int(np.diff(lifting.starts).max())
    sizes = columns * (count + 1), len(lifting.columns) * count, heaviest * count + 1
    belief, told, work = (packs(size, np.int16) for size in sizes)
    fillers = _fillers(lifting.size, *lifting.fillers)
    blocks = lifting.size, lifting.starts, lifting.columns, lifting.shifts, masks
    _decode(
        rounded(given), into, out_of, fillers, *blocks, iterations, most, belief, told, work, out
    )
    return transposed(out) if given.flags.f_contiguous else out.T


@helper
def _next(at: int, size: int) -> int:
    return at + SHORT_LANES - size if at + SHORT_LANES >= size else at + SHORT_LANES


@helper
def _start(shift: int, turn: int, size: int) -> int:
    return shift - turn if shift >= turn else shift - turn + size


@kernel
def _decode(
    given: Array,
    into: Array,
    out_of: Array,
    fillers: Array,
    size: int,
    starts: Array,
    columns: Array,
    shifts: Array,
    masks: Array,
    iterations: int,
    most: int,
    belief: Array,
    told: Array,
    work: Array,
    out: Array,
) -> None:
    """Filling zeros are `CERTAIN`, and are told nothing."""
    count, zero, certain = len(told) // len(columns), fill_short(0), fill_short(CERTAIN)
    pitch, flat, plain = (count + 1) * SHORT_LANES, belief.reshape(-1), work.reshape(-1)
    turns = np.zeros(len(flat) // pitch, np.intp)
    for word in range(len(given)):
        for row in range(len(belief)):
            store(belief, row, zero)
        for first, place, length in into:
            for n in range(length):
                total = flat[np.uintp(place + n)] + given[word, np.uintp(first + n)]
                flat[np.uintp(place + n)] = min(
                    max(np.int16(total), np.int16(-MOST_GIVEN)), np.int16(MOST_GIVEN)
                )
        for _, place, length in fillers:
            for n in range(length):
                flat[np.uintp(place + n)] = CERTAIN
        for column in range(len(turns)):
            turns[column] = 0
            for n in range(column * pitch, column * pitch + SHORT_LANES):
                flat[np.uintp(n + size)] = flat[np.uintp(n)]

        for iteration in range(iterations):
            for row in range(len(starts) - 1):
                start, degree = starts[row], starts[row + 1] - starts[row]
                for n in range(degree):
                    column = columns[np.uintp(start + n)]
                    at = _start(shifts[np.uintp(start + n)], turns[np.uintp(column)], size)
                    for j in range(count):
                        value = _load_at(flat, column * pitch + at)
                        value = (
                            subtract(value, load(told, (start + n) * count + j))
                            if iteration
                            else value
                        )
                        store(work, n * count + j, value)
                        at = _next(at, size)
                for j in range(0, count, 2):  # two packs, which hide each other's latency
                    k = min(j + 1, count - 1)
                    one = other = certain, fill_short(most), zero
                    for n in range(degree):
                        one = gathered(one, load(work, n * count + j))
                        other = gathered(other, load(work, n * count + k))
                    sums = (j, one, whole(one)), (k, other, whole(other))
                    for n in range(degree):
                        edge, base = (start + n) * count, columns[np.uintp(start + n)] * (count + 1)
                        for i, of_pack, everyone in sums:
                            value = load(work, n * count + i)
                            news = message(value, of_pack, everyone)
                            news = where_less(value, certain, news, zero) if len(fillers) else news
                            store(told, edge + i, news)
                            store(belief, base + i, add(value, news))
                for edge in range(start, start + degree):
                    turns[columns[edge]], base = shifts[edge], columns[edge] * pitch
                    _store_at(flat, base + size, _load_at(flat, base))

            fails = iteration == iterations - 1
            for row in range(len(starts) - 1):
                for j in range(0 if fails else count):
                    sign = zero
                    for edge in range(starts[row], starts[row + 1]):
                        at = _start(shifts[edge], turns[columns[edge]], size) + j * SHORT_LANES
                        sign = xor(
                            sign,
                            _load_at(
                                flat, columns[edge] * pitch + (at - size if at >= size else at)
                            ),
                        )
                    if less(masked(sign, load(masks, row * count + j)), zero):
                        fails = True
                        break
            if not fails:
                break

        for first, place, length in out_of:
            column, within = divmod(place, pitch)
            at = _start(within, turns[column], size)
            for j in range(-(-length // SHORT_LANES)):
                store(work, j, _load_at(flat, column * pitch + at))
                at = _next(at, size)
            for n in range(length):
                out[word, np.uintp(first + n)] = plain[n]
