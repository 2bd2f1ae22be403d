"""Cyclic redundancy checks."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from blocks.kernels.arrays import Array, Bits, as_bits, frames_first, frames_last
from blocks.kernels.jit import kernel

# The powers of each generator polynomial (3GPP TS 38.212, 5.1; crc8 is that of TS 36.212)
POLYNOMIALS = {
    "crc24a": (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    "crc24b": (24, 23, 6, 5, 1, 0),
    "crc24c": (24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0),
    "crc16": (16, 12, 5, 0),
    "crc11": (11, 10, 9, 5, 0),
    "crc8": (8, 7, 4, 3, 1, 0),
    "crc6": (6, 5, 0),
}
_ROW = 127  # a kernel's loop over no more frames than this is too short


@dataclass(frozen=True)
class Crc:
    """Append the parity bits of one of 3GPP's checks: crc24a, b or c, crc16, crc11, crc8 or crc6.

    (frames, bits) -> (frames, bits + length)

    >>> word = Crc("CRC6")(np.array([[1, 0]]))
    >>> word, Crc("CRC6").check(word)
    (array([[1, 0, 1, 0, 0, 0, 1, 1]], dtype=uint8), array([ True]))
    """

    name: str = "crc24a"

    def __post_init__(self) -> None:
        name = "crc" + "".join(filter(str.isalnum, str(self.name).lower())).removeprefix("crc")
        if name not in POLYNOMIALS:
            raise ValueError(f"the CRC {self.name!r} is unknown: use {', '.join(POLYNOMIALS)}")
        object.__setattr__(self, "name", name)

    @property
    def length(self) -> int:
        return POLYNOMIALS[self.name][0]

    def __call__(self, bits: Bits) -> Bits:
        stored = frames_last(as_bits("the CRC's input", bits), np.uint8)
        return frames_first(np.concatenate([stored, self._parity(stored)]))

    def check(self, bits: Bits) -> Array:
        """Return whether each frame ends with its parity bits: (frames,)."""
        stored = frames_last(as_bits("the CRC's input", bits), np.uint8)
        if len(stored) < self.length:
            raise ValueError(f"a frame of {len(stored)} bits cannot end with a {self.name}")
        return self._remainders(stored) == 0

    def _remainders(self, stored: Array) -> Array:
        """Return the remainders, each in the highest of its 32 bits."""
        ways = 1 << (_ROW // stored.shape[1]).bit_length()
        if ways > 1 and len(stored) > 4 * self.length * ways:
            # g(x) divides g(x^ways), so the head may first be reduced by that, in wider rows.
            head = len(stored) - self.length * ways - len(stored) % ways
            rest = self._parity(stored[:head].reshape(head // ways, -1))
            stored = stored[head:].copy()
            stored[: self.length * ways] ^= rest.reshape(-1, stored.shape[1])
        registers = np.zeros(stored.shape[1], np.uint32)
        _divide(stored, np.uint32(_top_of(self.name)), registers)
        return registers

    def _parity(self, stored: Array) -> Bits:
        shifts = np.arange(31, 31 - self.length, -1, dtype=np.uint32)[:, None]
        return (self._remainders(stored) >> shifts & 1).astype(np.uint8)


@cache
def _top_of(name: str) -> int:
    """Return the polynomial below its highest power, at the top of 32 bits."""
    length, *powers = POLYNOMIALS[name]
    return sum(1 << power + 32 - length for power in powers)


@kernel
def _divide(bits: Array, polynomial: np.uint32, registers: Array) -> None:
    for n in range(len(bits)):
        for f in range(len(registers)):
            shifted = np.uint32(registers[f] << 1)
            leaving = np.uint32(registers[f] >> 31) != bits[n, f]
            registers[f] = np.uint32(shifted ^ polynomial) if leaving else shifted
