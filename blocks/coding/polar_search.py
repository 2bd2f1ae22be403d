"""Successive cancellation on a polar code's tree: one path for many codewords, or a list for one.

Either way there is a lane for each, and a row is `width` packs of lanes. A node of size s has its
LLRs in the rows s to 2s - 1 of `tree`, and its decided bits, as signs, in its own rows of `signs`.
A path costs the sum of |LLR| over the decisions that contradict them.
"""

from typing import Any

import numpy as np

from blocks.coding.polar_packs import EIGHT, absolute, get, put, shuffled, with_sign
from blocks.coding.polar_structure import FREE, FROZEN, JOIN, LEFT, REPEATED, RIGHT
from blocks.coding.quantizer import ROWS_AHEAD
from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    add,
    fill,
    filled,
    less,
    load,
    maximum,
    minimum,
    multiply,
    prefetch,
    read,
    store,
    subtract,
    where_less,
)

TILE = 2 * EIGHT  # words that take their one path together
# an LLR that is given, and a shortened bit's
_MOST = np.float32(1e25)
_KNOWN = np.float32(1e30)
_NEVER = np.float32(np.inf)


@kernel
def one_path(
    llrs: Array,
    sent: Array,
    shortened: Array,
    steps: Array,
    work: Array,
    received: Array,
    out: Array,
) -> None:
    """Decode (n, codewords) LLRs by plain successive cancellation.

    It fills `received`, (tiles, size + 1, TILE), and the bits, (size, tiles x TILE).

    The last row of `received` gets each word's closest decision.
    """
    size = len(out)
    codewords = llrs.shape[1]
    width = TILE // EIGHT
    tree = work[: 2 * size * width]
    signs = work[2 * size * width :]
    for tile in range(len(received)):
        channel = received[tile]
        first = np.uintp(tile * TILE)
        invalid = False
        channel[:size] = 0
        channel[size] = _NEVER
        lanes = min(TILE, codewords - tile * TILE)
        for n in range(len(sent) if lanes == TILE else 0):
            for lane in (0, EIGHT):
                prefetch(llrs, (n + ROWS_AHEAD) * codewords + tile * TILE + lane)
            pack = read(llrs, n * codewords + tile * TILE)
            high = fill(_MOST)
            low = fill(-_MOST)
            pack = where_less(high, pack, high, where_less(pack, low, low, pack))
            store(channel, sent[n], add(load(channel, sent[n]), pack))
            invalid |= less(pack, fill(_NEVER)) != (1 << TILE) - 1
        for n in range(len(sent) if lanes < TILE else 0):
            row = np.uintp(sent[n])
            for lane in range(lanes):
                llr = np.float32(llrs[n, first + np.uintp(lane)])
                channel[row, lane] += min(max(llr, -_MOST), _MOST)
                invalid |= llr != llr
        if invalid:
            raise ValueError("the decoder's input holds NaN")
        for n in shortened:
            channel[n] = _KNOWN
        for i in range(size * width):
            put(tree, size * width + i, get(channel, i))
        one = filled(get(channel, 0), 1)
        for step in range(len(steps)):
            kind = steps[step, 0]
            count = steps[step, 1] * width
            at = steps[step, 2] * width
            if kind == LEFT:
                _left(tree, count)
            elif kind == RIGHT:
                _right(tree, signs, count, at, None)
            elif kind == JOIN:
                _join(signs, count, at, None)
            for part in range(width if kind >= FROZEN else 0):
                total = filled(one, 0)
                margin = get(channel, size * width + part)
                for i in range(part, count if kind == REPEATED else 0, width):
                    total = add(total, get(tree, count + i))
                for i in range(part, count, width):
                    llr = get(tree, count + i) if kind == FREE else total
                    put(signs, at + i, _decided(llr))
                    margin = minimum(margin, absolute(llr))
                if kind != FROZEN:
                    put(channel, size * width + part, margin)
        for n in range(size):
            ones = less(load(signs, n), fill(0))
            for lane in range(TILE):
                out[np.uintp(n), first + np.uintp(lane)] = ones >> lane & 1


@kernel
def with_list(
    received: Array,
    chosen: Array,
    steps: Array,
    syndromes: Array,
    paths: int,
    shape: Any,
    work: Array,
    out: Array,
) -> None:
    """Decode the `chosen` words anew, each into the next column of `out`.

    `shape` is a tuple as long as the lanes, to unroll loops. A node's `order` says from which
    lane each path came that leaves it.
    """
    size = len(out)
    lanes = len(shape)
    width = len(shape) // EIGHT
    tree = work[: 2 * size * width]
    signs = work[2 * size * width :]
    # The paths' costs, those of their other choices, and room for the leaves
    costs = np.empty((2 * lanes + 4, lanes), np.float32)
    flat = signs.ravel()
    order = np.empty(lanes, np.uint32)
    lefts = np.empty((size + 1, lanes), np.uint32)
    notes = np.empty((3, lanes), np.uint32)
    for column, codeword in enumerate(chosen):
        for i in range(size * width):
            llr = received[codeword // TILE, i // width, codeword % TILE]
            put(tree, size * width + i, filled(get(tree, 0), llr))
        costs[0] = _NEVER
        costs[0, 0] = 0
        for step in range(len(steps)):
            kind = steps[step, 0]
            node = np.uintp(steps[step, 1])
            count = steps[step, 1] * width
            at = steps[step, 2] * width
            if kind == LEFT:
                _left(tree, count)
            elif kind == RIGHT:
                for lane in range(lanes):
                    lefts[node, lane] = order[lane]
                if width == 1 and at:  # before the first bit, all paths are alike
                    _right(tree, signs, count, at, order)
                else:
                    _reorder(tree, count, count if at else 0, order, width, costs)
                    _right(tree, signs, count, at, None)
            elif kind == JOIN:
                if width == 1:
                    _join(signs, count, at, order)
                else:
                    _reorder(signs, at, count // 2, order, width, costs)
                    _join(signs, count, at, None)
                for lane in range(lanes):
                    order[lane] = lefts[node, order[lane]]
            elif kind == FREE:
                _free(tree, signs, count, at, costs, order, paths, lanes, notes)
            else:
                _repeated(tree, signs, count, at, costs, order, paths * (kind == REPEATED), lanes)
        best = first = np.argmin(costs[0])
        while costs[0, best] < _NEVER:
            check = 0
            for n in range(size):
                check ^= syndromes[n] * (flat[np.uintp(n * lanes + best)] < 0)
            if check == 0:
                break
            costs[0, best] = _NEVER
            best = np.argmin(costs[0])
        best = best if costs[0, best] < _NEVER else first
        for n in range(size):
            out[n, np.uintp(column)] = flat[np.uintp(n * lanes + best)] < 0


@helper
def _decided(llr: Any) -> Any:
    return where_less(llr, filled(llr, 0), filled(llr, -1), filled(llr, 1))


@helper
def _left(tree: Array, count: int) -> None:
    for i in range(count // 2):
        a = get(tree, count + i)
        b = get(tree, count + count // 2 + i)
        put(tree, count // 2 + i, with_sign(minimum(absolute(a), absolute(b)), multiply(a, b)))


@helper
def _from(rows: Array, i: int, order: Array | None) -> Any:
    """Return a pack, with its lanes in this order."""
    if order is None:
        return get(rows, i)
    return shuffled(get(rows, i), order)


@helper
def _right(tree: Array, signs: Array, count: int, at: int, order: Array | None) -> None:
    for i in range(count // 2):
        a = _from(tree, count + i, order)
        b = _from(tree, count + count // 2 + i, order)
        put(tree, count // 2 + i, add(b, multiply(a, get(signs, at + i))))


@helper
def _join(signs: Array, count: int, at: int, order: Array | None) -> None:
    for i in range(at, at + count // 2):
        put(signs, i, multiply(_from(signs, i, order), get(signs, i + count // 2)))


@helper
def _reorder(rows: Array, at: int, count: int, order: Array, width: int, costs: Array) -> None:
    """Permute the paths in these rows.

    Wider lists go through the second row of `costs`, which is free between the leaves.
    """
    for i in range(at, at + count, width):
        if width == 1:
            put(rows, i, shuffled(get(rows, i), order))
            continue
        for part in range(width):
            put(costs, width + part, get(rows, i + part))
        for lane in range(width * EIGHT):
            rows[np.uintp(i + lane // EIGHT), lane % EIGHT] = costs[1, order[lane]]


@helper
def _repeated(
    tree: Array,
    signs: Array,
    count: int,
    at: int,
    costs: Array,
    order: Array,
    paths: int,
    lanes: int,
) -> None:
    """Decode a rate-0 node, or for so many `paths` a repetition node."""
    width = lanes // EIGHT
    zero = filled(get(tree, 0), 0)
    for part in range(width):
        as_zeros = zero
        as_ones = zero if paths else filled(zero, _NEVER)
        before = get(costs, part)
        for i in range(count + part, 2 * count, width):
            as_zeros = subtract(as_zeros, minimum(get(tree, i), zero))
            as_ones = add(as_ones, maximum(get(tree, i), zero))
        put(costs, part, add(before, minimum(as_zeros, as_ones)))
        put(costs, width + part, add(before, maximum(as_zeros, as_ones)))
        for row in (2, 3):
            put(costs, row * width + part, _decided(subtract(as_ones, as_zeros)))
    for lane in range(lanes):
        order[lane] = lane
    while paths:
        worst, best = _swap(costs, paths, lanes)
        if worst < 0:
            break
        order[worst] = best
        costs[2, worst] = -costs[3, best]
    for i in range(count):
        put(signs, at + i, get(costs, 2 * width + i % width))


@helper
def _free(
    tree: Array,
    signs: Array,
    count: int,
    at: int,
    costs: Array,
    order: Array,
    paths: int,
    lanes: int,
    notes: Array,
) -> None:
    """Decode a rate-1 node. In each round, every path may flip its least reliable bit that is left.

    The rows of `costs` from 2 on hold, for each turn, that bit's |LLR| and its place.
    """
    width = lanes // EIGHT
    never = filled(get(tree, 0), _NEVER)
    turns = 0
    for lane in range(lanes):
        # the turns in which it has flipped
        order[lane] = lane
        notes[0, lane] = 0
    for turn in range(min(paths - 1, count // width)):
        for part in range(width):
            last = get(costs, 2 * turn * width + part) if turn else filled(never, -1)
            taken = get(costs, (2 * turn + 1) * width + part)
            least = never
            place = filled(never, 0)
            for i in range(part, count, width):
                size = absolute(get(tree, count + i))
                here = filled(never, i)
                tied = where_less(size, last, never, where_less(taken, here, size, never))
                size = where_less(last, size, size, tied)
                least, place = minimum(size, least), where_less(size, least, here, place)
            put(costs, (2 * turn + 2) * width + part, least)
            put(costs, (2 * turn + 3) * width + part, place)
        for lane in range(lanes):
            costs[1, lane] = costs[0, lane] + costs[2 * turn + 2, order[lane]]
            notes[2, lane] = notes[0, lane]
            notes[1, lane] = order[lane]
        while True:
            worst, best = _swap(costs, paths, lanes)
            if worst < 0:
                break
            order[worst] = notes[1, best]
            notes[0, worst] = notes[2, best] | 1 << turn
            turns = turn + 1
        if turns <= turn:  # surer bits would not get into the list either
            break
    for i in range(count):
        put(signs, at + i, _decided(get(tree, count + i)))
    _reorder(signs, at, count if turns else 0, order, width, costs)
    for turn in range(turns):
        for lane in range(lanes):
            if notes[0, lane] >> turn & 1:
                row = at + int(costs[2 * turn + 3, order[lane]]) // width * width + lane // EIGHT
                signs[row, lane % EIGHT] *= -1


@helper
def _swap(costs: Array, paths: int, lanes: int) -> tuple[int, int]:
    """Let the best new path replace the worst if it is better. Return both lanes, or -1."""
    worst = 0
    best = 0
    most = costs[0, 0]
    least = costs[1, 0]
    for lane in range(1, lanes):
        most = max(most, costs[0, lane] if lane < paths else most)
        least = min(least, costs[1, lane])
    if not least < most:
        return -1, -1
    for lane in range(lanes - 1, -1, -1):
        worst = lane if costs[0, lane] == most else worst
        best = lane if costs[1, lane] == least else best
    costs[0, worst] = least
    costs[1, best] = _NEVER
    return worst, best
