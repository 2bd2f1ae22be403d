"""Successive cancellation on a polar code's tree: one path for many words, or a list for one.

Either way there is a lane for each, and the lanes change fastest. A node of size s has its LLRs in
the rows s to 2s - 1, and its decided bits in its own rows. A path costs the sum of |LLR| over the
decisions that contradict them.
"""

import math
from typing import Any

import numpy as np

from blocks.coding.polar_structure import FREE, FROZEN, JOIN, LEFT, REPEATED, RIGHT
from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper, kernel

TILE = 32  # words that take their one path together
_MOST, _KNOWN = np.float32(1e25), np.float32(1e30)  # an LLR that is given, and a shortened bit's
_ZERO, _NEVER = np.float32(0), np.float32(np.inf)


@kernel
def one_path(
    llrs: Array,
    sent: Array,
    shortened: Array,
    steps: Array,
    heard: Array,
    out: Array,
    margins: Array,
) -> None:
    """From (n, words) LLRs to (tiles, size, TILE) of both, and each word's closest decision."""
    size, words = out.shape[1], llrs.shape[1]
    tree, sums = np.empty(2 * size * TILE, np.float32), np.empty(TILE, np.float32)
    for tile in range(len(out)):
        own, bits, margin, invalid = heard[tile], out[tile].ravel(), margins[tile], False
        own[:], margin[:] = 0, _NEVER
        for n in range(len(sent)):
            row, given = own[sent[n]], llrs[n, tile * TILE : min((tile + 1) * TILE, words)]
            for lane in range(len(given)):
                invalid |= given[lane] != given[lane]
                row[lane] += np.float32(min(max(given[lane], -_MOST), _MOST))
        if invalid:
            raise ValueError("the decoder's input holds NaN")
        for n in shortened:
            own[n] = _KNOWN
        for step in range(len(steps)):
            kind, count, first = steps[step, 0], steps[step, 1] * TILE, steps[step, 2] * TILE
            here = own.ravel() if count == size * TILE else tree[count : 2 * count]
            decided = bits[first : first + count]
            if kind == LEFT:
                if steps[step + 1, 0] != FROZEN:
                    _left(here, tree[count // 2 : count])
            elif kind == RIGHT:
                _right(here, decided, tree[count // 2 : count])
            elif kind == JOIN:
                _join(decided)
            elif kind == FROZEN:
                decided[:] = 0
            else:
                if kind == REPEATED:
                    sums[:] = 0
                    for at in range(0, count, TILE):
                        row = here[at:]
                        for lane in range(TILE):
                            sums[lane] += row[lane]
                for at in range(0, count, TILE):
                    row, signs = here[at:] if kind == FREE else sums[:], decided[at:]
                    for lane in range(TILE):
                        signs[lane] = row[lane] < 0
                        margin[lane] = min(margin[lane], abs(row[lane]))


@kernel
def with_list(
    heard: Array, chosen: Array, steps: Array, syndromes: Array, paths: int, shape: Any, out: Array
) -> None:
    """Decode the `chosen` words anew. `shape` is a tuple as long as the lanes, to unroll loops.

    A node's `order` says from which lane each path came that leaves it.
    """
    size, lanes = out.shape[1], len(shape)
    tree, bits = np.empty(2 * size * lanes, np.float32), np.empty(size * lanes, np.uint8)
    costs, work = np.empty(lanes, np.float32), np.empty((3, lanes), np.float32)
    order, lefts = np.empty(lanes, np.uint32), np.empty((size + 1, lanes), np.uint32)
    notes, checks = np.empty((lanes + 4, lanes), np.uint32), np.empty(lanes, np.uint16)
    spare = np.empty(size * lanes, np.float32)
    for word in chosen:
        tile, place = word // TILE, word % TILE
        for n in range(size):
            tree[(size + n) * lanes : (size + n + 1) * lanes] = heard[tile, n, place]
        costs[:], costs[0] = _NEVER, 0
        for step in range(len(steps)):
            kind, count, first = steps[step, 0], steps[step, 1] * lanes, steps[step, 2] * lanes
            here, decided, left = (
                tree[count : 2 * count],
                bits[first : first + count],
                lefts[steps[step, 1]],
            )
            if kind == LEFT:
                _left(here, tree[count // 2 : count])
            elif kind == RIGHT:
                for lane in range(lanes):
                    left[lane] = order[lane]
                if _moves(order, lanes):
                    _reordered(here, order, lanes, spare)
                    here = spare[:count]
                _right(here, decided, tree[count // 2 : count])
            elif kind == JOIN:
                if _moves(order, lanes):
                    _reordered(decided[: count // 2], order, lanes, spare.view(np.uint8))
                    _copy(spare.view(np.uint8), decided[: count // 2])
                _join(decided)
                for lane in range(lanes):
                    order[lane] = left[order[lane]]
            elif kind == FREE:
                _free(here, decided, costs, order, paths, lanes, work, notes, spare)
            else:
                _repeated(
                    here, decided, costs, order, paths * (kind == REPEATED), lanes, work, notes
                )
        checks[:], best = 0, 0
        for n in range(size):
            for lane in range(lanes):
                checks[lane] ^= syndromes[n] * bits[n * lanes + lane]
        for lane in range(1, paths):
            if costs[lane] < _NEVER and (checks[lane] > 0, costs[lane]) < (
                checks[best] > 0,
                costs[best],
            ):
                best = lane
        for n in range(size):
            out[tile, n, place] = bits[n * lanes + best]


@helper
def _left(here: Array, out: Array) -> None:
    other = here[len(out) :]
    for i in range(len(out)):
        least = min(abs(here[i]), abs(other[i]))
        out[i] = math.copysign(least, here[i] * math.copysign(np.float32(1), other[i]))


@helper
def _right(here: Array, decided: Array, out: Array) -> None:
    other = here[len(out) :]
    for i in range(len(out)):
        out[i] = other[i] + (-here[i] if decided[i] else here[i])


@helper
def _join(decided: Array) -> None:
    other = decided[len(decided) // 2 :]
    for i in range(len(other)):
        decided[i] ^= other[i]


@helper
def _copy(values: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@helper
def _moves(order: Array, lanes: int) -> bool:
    moves = False
    for lane in range(lanes):
        moves |= order[lane] != lane
    return moves


@helper
def _reordered(values: Array, order: Array, lanes: int, out: Array) -> None:
    """Most paths keep their lanes."""
    _copy(values, out[: len(values)])
    for lane in range(lanes):
        origin = np.intp(order[lane])
        if origin != lane:
            for at in range(0, len(values), lanes):
                out[np.uintp(at + lane)] = values[np.uintp(at + origin)]


@helper
def _repeated(
    here: Array,
    decided: Array,
    costs: Array,
    order: Array,
    paths: int,
    lanes: int,
    work: Array,
    notes: Array,
) -> None:
    """A node of all zeros or, for so many `paths`, of all ones."""
    as_zeros, as_ones, others, ones = work[0], work[1], work[2], notes[0]
    for lane in range(lanes):
        as_zeros[lane], as_ones[lane], order[lane] = _ZERO, _ZERO if paths else _NEVER, lane
    for at in range(0, len(here), lanes):
        row = here[at:]
        for lane in range(lanes):
            as_zeros[lane] += max(-row[lane], _ZERO)
            as_ones[lane] += max(row[lane], _ZERO)
    for lane in range(lanes):
        others[lane] = costs[lane] + max(as_zeros[lane], as_ones[lane])
        costs[lane] += min(as_zeros[lane], as_ones[lane])
        ones[lane] = as_ones[lane] < as_zeros[lane]
    while paths:
        worst, best = _swap(costs, others, paths, lanes)
        if worst < 0:
            break
        order[worst], ones[worst] = best, not as_ones[best] < as_zeros[best]
    for at in range(0, len(here), lanes):
        signs = decided[at:]
        for lane in range(lanes):
            signs[lane] = ones[lane]


@helper
def _free(
    here: Array,
    decided: Array,
    costs: Array,
    order: Array,
    paths: int,
    lanes: int,
    work: Array,
    notes: Array,
    sizes: Array,
) -> None:
    """A node of free bits. In each turn, every path may flip its least sure bit that is left."""
    least, others, flips, before, earlier = work[0], work[2], notes[-1], notes[-2], notes[-3]
    for i in range(len(here)):
        sizes[i] = abs(here[i])
    for lane in range(lanes):
        order[lane], flips[lane] = lane, 0
    turns = 0
    for turn in range(min(paths - 1, len(here) // lanes)):
        places = notes[turn]
        for lane in range(lanes):
            least[lane], places[lane] = _NEVER, 0
        for at in range(0, len(here), lanes):
            row = sizes[at:]
            for lane in range(lanes):
                places[lane] = np.uint32(at) if row[lane] < least[lane] else places[lane]
                least[lane] = min(row[lane], least[lane])
        for lane in range(lanes):
            sizes[np.uintp(places[lane] + lane)] = _NEVER
            others[lane] = costs[lane] + least[order[lane]]
            before[lane], earlier[lane] = order[lane], flips[lane]
        while True:
            worst, best = _swap(costs, others, paths, lanes)
            if worst < 0:
                break
            order[worst], flips[worst], turns = before[best], earlier[best] | 1 << turn, turn + 1
        if turns <= turn:  # surer bits would not get into the list either
            break
    if turns:
        _reordered(here, order, lanes, sizes)
    signs = sizes[:] if turns else here
    for i in range(len(here)):
        decided[i] = signs[i] < 0
    for turn in range(turns):
        for lane in range(lanes):
            decided[np.uintp(notes[turn, order[lane]] + lane)] ^= flips[lane] >> turn & 1


@helper
def _swap(costs: Array, others: Array, paths: int, lanes: int) -> tuple[int, int]:
    """If the best of the `others` beats the worst path, it takes its lane. Returns both, or -1."""
    worst, best, most, least = 0, 0, costs[0], others[0]
    for lane in range(1, lanes):
        worse, better = (lane < paths) & (costs[lane] > most), others[lane] < least
        worst, most = lane if worse else worst, costs[lane] if worse else most
        best, least = lane if better else best, others[lane] if better else least
    if not least < most:
        return -1, -1
    costs[worst], others[best] = least, _NEVER
    return worst, best
