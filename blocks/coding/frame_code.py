"""What a link needs of a family of codes, and the families that have no coder of their own."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count, islice
from typing import Any, ClassVar

import numpy as np

from blocks.kernels.arrays import Array, Bits, Reals
from blocks.modulation.demapper import HardDecision

Block = Callable[[Any], Array]
_MORE = range(1, 257)  # samples a block, that are tried for a word which does not work


@dataclass(frozen=True)
class FrameCode:
    """The code of a frame with `room` for so many bits. As it stands, it is no code at all.

    A family overrides what differs. The fields after `room` are the settings of the same names.
    """

    name: str
    room: int
    decoding: str = "soft"
    decoder_iterations: int = 20
    list_size: int = 8
    termination: str = "zero"

    uses: ClassVar[tuple[str, ...]] = ()  # the settings that act on it
    iterates: ClassVar[bool] = False  # whether it has `extrinsic`
    has_crc: ClassVar[bool] = False  # whether `checked` stands in place of `decoder`

    @classmethod
    def clean(cls, text: str) -> str:
        """The one spelling of a name in lower case. Raises `ValueError` if it names no code."""
        return text

    def check(self, step: int) -> None:
        """Raise `ValueError` if it cannot be decoded. One more sample adds `step` to the room."""

    @property
    def warning(self) -> str | None:
        """What runs, but is hardly meant."""
        return None

    @property
    def information_bits(self) -> int:
        return self.room

    @property
    def coded_bits(self) -> int:
        return self.room

    @property
    def rate(self) -> Fraction:
        """Before tails and CRCs."""
        return Fraction(self.information_bits, max(self.coded_bits, 1))

    @property
    def codewords(self) -> int:
        """How many equal codewords the frame holds."""
        return 1

    @property
    def by_priority(self) -> Array | None:
        """Its coded bits, those of each word's message first. None if it does not send those."""
        return np.arange(self.coded_bits)

    def steps(self, streams: int) -> Array:
        """For each coded bit, a number that it shares with those that should take other streams."""
        return np.arange(self.coded_bits) // streams

    @property
    def encoder(self) -> Block:
        return np.asarray

    @property
    def decoder(self) -> Block:
        return HardDecision()

    @property
    def extrinsic(self) -> Block:
        """From the LLRs of the coded bits to what the code adds to each."""
        raise ValueError(f'code = "{self.name}" gives no extrinsic LLRs')

    @property
    def converged_extrinsic(self) -> Block:
        """The same from a decoder that never stops early, as an EXIT chart needs it."""
        return self.feedback(None)

    def feedback(self, stored: Reals | None) -> Block:
        """The same with what is `stored` of earlier transmissions."""
        extrinsic = self.extrinsic
        return extrinsic if stored is None else lambda llrs: extrinsic(llrs + stored) + stored

    def checked(self, llrs: Reals) -> tuple[Bits, Array]:
        """The decoded bits, and whether each frame's CRC holds."""
        raise ValueError(f'code = "{self.name}" has no CRC')

    def again(self, number: int, times_sent: Array | int) -> "FrameCode":
        """The code after `number` transmissions, of which so many carried each frame's word.

        As it stands, that repeats the word.
        """
        return self

    @property
    def scrambler(self) -> Block | None:
        return None

    @property
    def descrambler(self) -> Block | None:
        return None

    @property
    def recovery(self) -> Block | None:
        """Where transmissions differ: from the LLRs of one to the buffer in which all add up."""
        return None

    @property
    def buffer_length(self) -> int:
        return self.coded_bits


class ExternalCode(FrameCode):
    """Only its sizes are known: the user swaps in its encoder and decoder."""

    uses = ("interleaver",)
    iterates = True  # if its decoder does

    @classmethod
    def clean(cls, text: str) -> str:
        if not re.fullmatch(r"external\([1-9][0-9]{0,8}( [1-9][0-9]{0,8})?\)", text):
            raise ValueError(
                "write it like external(128), or with its coded bits external(128 255)"
            )
        return text

    def check(self, step: int) -> None:
        if self.coded_bits > self.room:
            raise ValueError(f"it has {self.coded_bits} coded bits")

    @property
    def information_bits(self) -> int:
        return self._sizes[0]

    @property
    def coded_bits(self) -> int:
        return [*self._sizes, self.room][1]

    @property
    def _sizes(self) -> list[int]:
        return [int(size) for size in self.name[len("external(") : -1].split()]


class BlockCode(FrameCode):
    """The fewest equal words of about the rate in its name that fill the frame."""

    @classmethod
    def clean(cls, text: str) -> str:
        return rated(re.split("[^a-z]", text)[0], text)

    def message_bits(self, rate: Fraction, n: int) -> int | None:
        """Of a word of n bits. None if that is too long."""
        raise NotImplementedError

    def fault(self, k: int, n: int) -> str | None:
        """Why there is no such word, or why it cannot be decoded."""
        raise NotImplementedError

    @cached_property
    def lengths(self) -> tuple[int, int]:
        """k and n of one codeword."""
        return self._lengths(self.rate, self.room)

    @property
    def codewords(self) -> int:
        return self.room // self.lengths[1]

    @property
    def information_bits(self) -> int:
        return self.codewords * self.lengths[0]

    @property
    def coded_bits(self) -> int:
        return self.codewords * self.lengths[1]

    def check(self, step: int) -> None:
        k, n = self.lengths
        family = self.name.partition("-")[0]
        if not (fault := self.fault(k, n)):
            return
        longer = (more for more in _MORE if self._works(self.rate, self.room + more * step))
        near = (Fraction(bits, n) for bits in sorted(range(1, n), key=lambda bits: abs(bits - k)))
        ways = [f"a block_length that is {more} longer" for more in islice(longer, 1)]
        working = (rate for rate in near if self._works(rate, n))
        ways += [f'code = "{family}-{rate}"' for rate in islice(working, 1)]
        raise ValueError(fault + (f". The nearest that work: {', or '.join(ways)}" if ways else ""))

    @property
    def rate(self) -> Fraction:
        return Fraction(self.name.partition("-")[2])

    def _lengths(self, rate: Fraction, room: int) -> tuple[int, int]:
        sizes = (
            (self.message_bits(rate, room // codewords), room // codewords)
            for codewords in count(1)
        )
        return next((k, n) for k, n in sizes if k is not None)

    def _works(self, rate: Fraction, room: int) -> bool:
        return not self.fault(*self._lengths(rate, room))


def rated(family: str, text: str) -> str:
    """The one spelling of a name such as ldpc-1/2."""
    match = re.fullmatch(rf"{family}[-_ ]?([0-9]{{1,5}}) ?/ ?([0-9]{{1,5}})", text)
    if not match or not 0 < int(match[1]) < int(match[2]):
        raise ValueError(f"{text!r} must have a rate between 0 and 1, as in {family}-1/2")
    return f"{family}-{Fraction(int(match[1]), int(match[2]))}"
