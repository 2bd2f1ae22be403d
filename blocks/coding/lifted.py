"""The layered decoder for checks that are cyclic shifts: a word at a time, a check in each lane.

It decides just as the one with words in the lanes does, but stays in the cache, and no word waits
for another. A column of blocks is kept in the rotation that its last check wrote it in, followed
by a copy of its first pack.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from blocks.coding.check_rule import CERTAIN, MOST_GIVEN, UNIT, gathered, message, whole
from blocks.coding.nr_graph import Lifting
from blocks.kernels.arrays import Array, real_type
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    Pack,
    add,
    fill_short,
    less,
    load,
    loaded,
    masked,
    packs,
    row_address,
    store,
    subtract,
    where_less,
    xor,
)

_PACK = Pack(types.int16)


def packs_in(lifting: Lifting) -> int:
    return -(-lifting.size // SHORT_LANES)


def runs_of(lifting: Lifting, bits: Array) -> Array:
    """(runs, 3): from which of these on, to which place, and how many lie side by side."""
    first, end = lifting.fillers
    columns, within = np.divmod(np.where(bits < first, bits, bits + end - first), lifting.size)
    places = columns * (packs_in(lifting) + 1) * SHORT_LANES + within
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    return np.column_stack([starts, places[starts], np.diff(starts, append=len(bits))])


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
    count, last = packs_in(lifting), given.flags.f_contiguous and len(given) > 1
    values = np.require(given.ravel("F" if last else "C"), real_type(given.dtype), "W")
    wanted, words = int(out_of[:, 2].sum()), len(given)
    out = np.empty((wanted, words), np.int16, order="C" if last else "F")
    columns, heaviest = int(lifting.columns.max()) + 1, int(np.diff(lifting.starts).max())
    sizes = columns * (count + 1), len(lifting.columns) * count, heaviest * count + 1
    belief, told, work = (packs(size, np.int16) for size in sizes)
    first, end = lifting.fillers
    fillers = runs_of(lifting._replace(fillers=(0, 0)), np.arange(first, end))
    rounded = np.empty(values.size if last else given.shape[1], np.int16)
    layout = words, words if last else 1, into, out_of, fillers
    blocks = lifting.size, lifting.starts, lifting.columns, lifting.shifts, masks
    _decode(values, rounded, *layout, *blocks, iterations, most, belief, told, work, out.ravel("K"))
    return out


@intrinsic  # type: ignore[untyped-decorator]
def _load_at(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack = loaded(context, builder, array, values[0], values[1], _PACK.vector)
        pack.align = 2
        return pack

    return _PACK(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _store_at(_: Any, array: Any, start: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = row_address(context, builder, array, values[0], values[1], Pack(types.int16, 1))
        if not address.type.is_opaque:
            address = builder.bitcast(address, ir.PointerType(_PACK.vector))
        builder.store(values[2], address, align=2)

    return types.none(array, types.intp, _PACK), emit


@helper
def _round(values: Array, start: int, out: Array) -> bool:
    """Whether any was NaN."""
    invalid = False
    for n in range(len(out)):
        value = values[np.uintp(start + n)]
        invalid |= value != value
        value = value if value < MOST_GIVEN / UNIT else np.float32(MOST_GIVEN / UNIT)
        value = value if value > -MOST_GIVEN / UNIT else np.float32(-MOST_GIVEN / UNIT)
        out[n] = np.int32(np.rint(value * np.float32(UNIT)))
    return invalid


@helper
def _next(at: int, size: int) -> int:
    return at + SHORT_LANES - size if at + SHORT_LANES >= size else at + SHORT_LANES


@helper
def _start(shift: int, turn: int, size: int) -> int:
    return shift - turn if shift >= turn else shift - turn + size


@kernel
def _decode(
    values: Array,
    rounded: Array,
    words: int,
    step: int,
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
    """A word's values lie `step` apart. Filling zeros are `CERTAIN`, and are told nothing."""
    count, zero, certain = len(told) // len(columns), fill_short(0), fill_short(CERTAIN)
    pitch, flat, plain = (count + 1) * SHORT_LANES, belief.reshape(-1), work.reshape(-1)
    turns = np.zeros(len(flat) // pitch, np.intp)
    for word in range(words):
        if (step == 1 or word == 0) and _round(values, word * len(rounded), rounded):
            raise ValueError("the decoder's input holds NaN")
        for row in range(len(belief)):
            store(belief, row, zero)
        for first, place, length in into:
            for n in range(length if step == 1 else 0):
                total = flat[np.uintp(place + n)] + rounded[np.uintp(first + n)]
                flat[np.uintp(place + n)] = min(
                    max(np.int16(total), np.int16(-MOST_GIVEN)), np.int16(MOST_GIVEN)
                )
            for n in range(length if step > 1 else 0):
                total = flat[np.uintp(place + n)] + rounded[np.uintp((first + n) * step + word)]
                flat[np.uintp(place + n)] = min(max(total, -MOST_GIVEN), MOST_GIVEN)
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
                for j in range(count):
                    sums = certain, fill_short(most), zero
                    for n in range(degree):
                        sums = gathered(sums, load(work, n * count + j))
                    everyone = whole(sums)
                    for n in range(degree):
                        value = load(work, n * count + j)
                        news = message(value, sums, everyone)
                        news = where_less(value, certain, news, zero) if len(fillers) else news
                        store(told, (start + n) * count + j, news)
                        store(
                            belief, columns[np.uintp(start + n)] * (count + 1) + j, add(value, news)
                        )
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
            for n in range(length if step == 1 else 0):
                out[np.uintp(word * (len(out) // words) + first + n)] = plain[n]
            for n in range(length if step > 1 else 0):
                out[np.uintp((first + n) * step + word)] = plain[n]
