"""An encoder for any parity-check matrix, after Richardson and Urbanke.

The first columns are taken as known. A check with one unknown bit then gives that bit, and where
there is none, some bits are put aside as if they were known too. The checks that are left over
form a small dense system. It is solved for the bits put aside and, if they do not suffice, for the
last of the first columns. All other known bits are the message.
"""

import heapq
from typing import NamedTuple

import numpy as np

from blocks.coding.ldpc import follow
from blocks.coding.nr_graph import Checks
from blocks.kernels.arrays import Array, Bits
from blocks.kernels.jit import helper, kernel

MOST_DENSE = 20_000  # checks that are left over
_AT_ONCE = 4096  # columns whose effect on those is found
_TOGETHER = 16


class Recipe(NamedTuple):
    """The order in which the checks give the parity bits, and the dense system that is left."""

    size: int  # the columns. The sums of the checks that are left over are further bits
    message: Array
    steps: Checks  # the last bit of each is the sum of its others
    solved: Array  # the bits that the dense system gives
    basis: Array  # for each of those a row of words: some sums, and which of the bits give them
    pivots: Array

    def codewords(self, messages: Bits) -> Bits:
        """Encode (k, codewords) messages into (columns, codewords) bits."""
        codewords = self._followed(messages, None)
        if len(self.solved):
            sums = _packed(codewords[self.size :].T, self.basis.shape[1])
            _reduce(sums, self.basis, self.pivots, len(self.solved), False)
            half = sums[:, self.basis.shape[1] // 2 :]
            bits = np.unpackbits(half.view(np.uint8), axis=1, bitorder="little")
            codewords = self._followed(messages, bits[:, : len(self.solved)].T)
        return codewords[: self.size]

    def _followed(self, messages: Bits, solved: Bits | None) -> Bits:
        rows = max(self.size, int(self.steps.bits[-1]) + 1)
        codewords = np.zeros((rows, messages.shape[1]), np.uint8)
        codewords[self.message] = messages
        codewords[self.solved] = 0 if solved is None else solved
        follow(*self.steps, codewords)
        return codewords


def derived(matrix: Checks, size: int) -> Recipe:
    """Derive an encoder: solve the checks by back-substitution, and the rest by elimination."""
    starts, bits = matrix
    checks = [part.tolist() for part in np.split(bits, starts[1:-1])]
    first = max(size - len(checks), 0)
    given, aside = _peeled(checks, size, first)
    rest = [check for n, check in enumerate(checks) if n not in given]
    if len(rest) > MOST_DENSE:
        raise ValueError(f"its encoder needs {len(rest):,} dense checks, of at most {MOST_DENSE:,}")
    rows = [[*(b for b in checks[n] if b != bit), bit] for n, bit in given.items()]
    rows += [[*check, size + n] for n, check in enumerate(rest)]
    lengths = np.cumsum([0, *map(len, rows)], dtype=np.uint32)
    steps = Checks(lengths, np.fromiter((bit for row in rows for bit in row), np.uint32))
    known = np.array([*sorted(aside, reverse=True), *range(first - 1, -1, -1)], np.intp)
    solved, basis, pivots = _independent(steps, size, len(rest), known)
    return Recipe(size, np.setdiff1d(known, solved), steps, solved, basis, pivots)


def _peeled(checks: list[list[int]], size: int, first: int) -> tuple[dict[int, int], list[int]]:
    """Return the bit that each check gives, in the order of that, and the bits that are
    put aside.
    """
    of_bit: list[list[int]] = [[] for _ in range(size)]
    for n, check in enumerate(checks):
        for bit in check:
            of_bit[bit].append(n)
    unknown = [{bit for bit in check if bit >= first} for check in checks]
    waiting = [(len(bits), n) for n, bits in enumerate(unknown)]
    given = dict[int, int]()
    heapq.heapify(waiting)
    while waiting:
        count, n = heapq.heappop(waiting)
        if count and count == len(unknown[n]):
            bits = sorted(unknown[n], key=lambda bit: (len(of_bit[bit]), -bit))
            given[n] = bits[0]
            for bit in bits:
                for other in of_bit[bit]:
                    unknown[other].remove(bit)
                    heapq.heappush(waiting, (len(unknown[other]), other))
    return given, list({*range(first, size)} - {*given.values()})


def _independent(steps: Checks, size: int, count: int, known: Array) -> tuple[Array, Array, Array]:
    """Return the first of the `known` bits whose effects on so many sums span those of all."""
    width = 2 * -(-count // 64)
    basis = np.zeros((count, width), np.uint64)
    pivots = np.zeros(count, np.intp)
    solved = np.empty(0, np.intp)
    for start in range(0, len(known), _AT_ONCE):
        if len(solved) == count:
            break
        tried = known[start : start + _AT_ONCE]
        codewords = np.zeros((size + count, -(-len(tried) // 8)), np.uint8)
        codewords[tried] = np.packbits(np.eye(len(tried), dtype=np.uint8), axis=1)
        follow(*steps, codewords)
        effects = _packed(np.unpackbits(codewords[size:], axis=1, count=len(tried)).T, width)
        _reduce(effects, basis, pivots, len(solved), True)
        solved = np.append(solved, tried[effects[:, : width // 2].any(axis=1)])
    return solved, basis[: len(solved)].copy(), pivots[: len(solved)].copy()


def _packed(bits: Bits, width: int) -> Array:
    """Return each row's bits packed into so many machine words."""
    packed = np.zeros((len(bits), 8 * width), np.uint8)
    some = np.packbits(np.ascontiguousarray(bits), axis=1, bitorder="little")
    packed[:, : some.shape[1]] = some
    return packed.view(np.uint64)


@kernel
def _reduce(rows: Array, basis: Array, pivots: Array, rank: int, grows: bool) -> None:
    """Clear each row's pivots. If the basis `grows`, a row with something left joins it.

    Several rows meet each of the basis's together, while that is in the cache.
    """
    half = basis.shape[1] // 2
    one = np.uint64(1)
    shared = 0
    for number, row in enumerate(rows):
        if number % _TOGETHER == 0:
            shared = rank
            for n in range(shared):
                for other in range(number, min(number + _TOGETHER, len(rows))):
                    _clear(rows[other], basis[n], pivots[n], half + (n >> 6) + 1)
        for n in range(shared, rank):
            _clear(row, basis[n], pivots[n], half + (n >> 6) + 1)
        for place in range(64 * half if grows else 0):
            if row[place >> 6] >> np.uint64(place & 63) & one:
                row[half + (rank >> 6)] ^= one << np.uint64(rank & 63)
                for codeword in range(2 * half):
                    basis[rank, codeword] = row[codeword]
                pivots[rank] = place
                rank += 1
                break


@helper
def _clear(row: Array, other: Array, pivot: int, end: int) -> None:
    if row[pivot >> 6] >> np.uint64(pivot & 63) & np.uint64(1):
        for codeword in range(np.uintp(pivot >> 6), np.uintp(end)):
            row[codeword] ^= other[codeword]
