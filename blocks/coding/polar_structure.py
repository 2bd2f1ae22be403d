"""Which bits the 5G NR uplink's polar code freezes and sends (3GPP TS 38.212, 5.3.1 and 5.4.1)."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np

from blocks.coding.crc import Crc
from blocks.kernels.arrays import Array
from blocks.kernels.jit import kernel

CRC = Crc("crc11")
LEAST_BITS = 20  # shorter messages take another CRC, and parity checks
# of one segment
MOST_BITS = 1012
MOST_SENT = 8192
# The steps of a decoder's way through the code's tree
LEFT, RIGHT, JOIN, FROZEN, REPEATED, FREE = range(6)
_SUBBLOCKS = 0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19  # the rest mirrors these


def is_split(k: int, n: int) -> bool:
    """Return whether the standard transmits the codeword as two segments (6.3.1.2.1)."""
    return k >= 1013 or (k >= 360 and n >= 1088)


def segment_of(k: int, n: int) -> tuple[int, int]:
    """Return the message bits and the coded bits of each segment.

    An odd message starts with a filler.
    """
    return (-(-k // 2), n // 2) if is_split(k, n) else (k, n)


def fault_of(k: int, n: int) -> str | None:
    """Return why the standard has no polar code with k bits in n, or None."""
    carried, sent = segment_of(k, n)
    if k < LEAST_BITS:
        return f"a polar word must carry at least {LEAST_BITS} bits, not {k}"
    if carried > MOST_BITS or sent > MOST_SENT:
        return (
            f"{k} bits in {n} are too long for a polar word, which has at most two segments of "
            f"{MOST_BITS} bits in {MOST_SENT}"
        )
    if carried + CRC.length > sent:
        least = (carried + CRC.length) * (1 + is_split(k, n))
        return f"{k} bits and the polar code's CRC need at least {least}, not {n}"
    if not structure_of(carried, sent).is_decodable:
        return f"{k} bits in {n} of the polar code cannot be decoded even without noise"
    return None


@dataclass(frozen=True)
class Structure:
    """The frozen bits and the rate matching of one segment with k message bits in n."""

    k: int
    n: int

    @cached_property
    def size(self) -> int:
        """Return the length of the mother code, before rate matching."""
        carried = self.k + CRC.length
        power = (self.n - 1).bit_length()
        power -= 8 * self.n <= 9 << power - 1 and 16 * carried < 9 * self.n
        return 1 << max(min(power, (8 * carried - 1).bit_length(), 10), 5)

    @cached_property
    def sent(self) -> Array:
        """Return the bit of that code that each of the n values carries."""
        first = self.size - self.n if self._punctures else 0
        side = next(side for side in range(self.n + 1) if side * (side + 1) >= 2 * self.n)
        rows, columns = np.nonzero(np.add.outer(range(side), range(side)) < side)
        by_columns = np.lexsort((rows[: self.n], columns[: self.n]))
        return self._ring[(first + by_columns) % self.size]

    @cached_property
    def shortened(self) -> Array:
        """Return the bits that are left out because they are known to be 0."""
        return self._ring[self.size if self._punctures else self.n :]

    @cached_property
    def carrying(self) -> Array:
        """Return the inputs that hold the message and its CRC."""
        usable = np.ones(self.size, bool)
        size = self.size
        usable[self.shortened] = False
        if self._punctures:
            usable[self._ring[: size - self.n]] = False
            few = 4 * self.n < 3 * size
            usable[
                : math.ceil(9 * size / 16 - self.n / 4 if few else 3 * size / 4 - self.n / 2)
            ] = False
        order = _sequence()[_sequence() < size]
        return np.sort(order[usable[order]][-self.k - CRC.length :])

    @cached_property
    def is_decodable(self) -> bool:
        """Return whether successive cancellation recovers every message bit without noise."""
        known = np.isin(np.arange(self.size), [*self.sent, *self.shortened])[None]
        while known.shape[1] > 1:
            left, right = np.split(known, 2, axis=1)
            known = np.stack([left & right, left | right], axis=1).reshape(2 * len(known), -1)
        return len(self.carrying) == self.k + CRC.length and bool(known[self.carrying].all())

    @cached_property
    def steps(self) -> Array:
        """Return the decoder's schedule, (steps, 3): the operation, the node's size and its first
        bit.
        """
        free = np.isin(np.arange(self.size), self.carrying)

        def through(size: int, first: int) -> list[tuple[int, int, int]]:
            span = free[first : first + size]
            half = size // 2
            if not span[:-1].any():
                return [(REPEATED if span[-1] else FROZEN, size, first)]
            if span.all():
                return [(FREE, size, first)]
            left = [(LEFT, size, first), *through(half, first)]
            return [*left, (RIGHT, size, first), *through(half, first + half), (JOIN, size, first)]

        return np.array(through(self.size, 0))

    @cached_property
    def syndromes(self) -> Array:
        """Return what each coded bit adds to the CRC's remainder, which is 0 for a valid
        codeword.
        """
        inputs = np.eye(self.size, dtype=np.uint8)
        transform(inputs)
        message, parity = np.split(inputs[self.carrying].T, [self.k], axis=1)
        wrong = CRC(message)[:, self.k :] ^ parity
        return (wrong @ (1 << np.arange(CRC.length))).astype(np.uint16)

    @property
    def _punctures(self) -> bool:
        return self.n < self.size and 16 * (self.k + CRC.length) <= 7 * self.n

    @cached_property
    def _ring(self) -> Array:
        order = [*_SUBBLOCKS, *(31 - block for block in reversed(_SUBBLOCKS))]
        return np.arange(self.size).reshape(32, -1)[order].ravel()


structure_of = lru_cache(maxsize=16)(Structure)


@kernel
def transform(bits: Array) -> None:
    """Apply the polar transform, which is its own inverse, in place on (size, codewords)."""
    flat = bits.ravel()
    half = bits.shape[1]
    while half < len(flat):
        for start in range(0, len(flat), 2 * half):
            left = flat[start : start + half]
            right = flat[start + half :]
            for i in range(half):
                left[i] ^= right[i]
        half *= 2


@cache
def _sequence() -> Array:
    return np.loadtxt(Path(__file__).with_name("polar_sequence.txt"), np.intp).ravel()
