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
    ldpc_decoder: str = "layered"

    uses: ClassVar[tuple[str, ...]] = ()  # the settings that act on it
    iterates: ClassVar[bool] = False  # whether it has `extrinsic`
    has_crc: ClassVar[bool] = False  # whether `checked` stands in place of `decoder`

    @classmethod
    def clean(cls, text: str) -> str:
        """Return the one spelling of a name in lower case.

        Raises `ValueError` if it names no code.
        """
        return text

    def check(self, step: int) -> None:
        """Raise `ValueError` if it cannot be decoded. One more sample adds `step` to the room."""

    @property
    def warning(self) -> str | None:
        """Return a warning if the settings run but are hardly meant, and otherwise None."""
        return None

    @property
    def information_bits(self) -> int:
        return self.room

    @property
    def coded_bits(self) -> int:
        return self.room

    @property
    def rate(self) -> Fraction:
        """Return the code rate, without counting tails and CRCs."""
        return Fraction(self.information_bits, max(self.coded_bits, 1))

    @property
    def codewords(self) -> int:
        """Return how many equal codewords the frame holds."""
        return 1

    @property
    def by_priority(self) -> Array | None:
        """Return the coded bits with the systematic ones first, or None if there are none."""
        return np.arange(self.coded_bits)

    def steps(self, streams: int) -> Array:
        """Return a group number for each coded bit.

        The bits of a group should take different streams.
        """
        return np.arange(self.coded_bits) // streams

    @property
    def encoder(self) -> Block:
        return np.asarray

    @property
    def decoder(self) -> Block:
        return HardDecision()

    @property
    def extrinsic(self) -> Block:
        """Return the block that maps the coded bits' LLRs to their extrinsic LLRs."""
        raise ValueError(f'code = "{self.name}" gives no extrinsic LLRs')

    @property
    def converged_extrinsic(self) -> Block:
        """Return that block for a decoder that never stops early, as an EXIT chart needs it."""
        return self.feedback(None)

    def feedback(self, stored: Reals | None) -> Block:
        """Return the `extrinsic` block, given the LLRs `stored` from earlier transmissions."""
        extrinsic = self.extrinsic
        return extrinsic if stored is None else lambda llrs: extrinsic(llrs + stored) + stored

    def checked(self, llrs: Reals) -> tuple[Bits, Array]:
        """Return the decoded bits, and whether each frame's CRC holds."""
        raise ValueError(f'code = "{self.name}" has no CRC')

    def again(self, number: int, times_sent: Array | int) -> "FrameCode":
        """Return the code after `number` transmissions, of which `times_sent` had each codeword.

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
        """Return the rate recovery, which maps one transmission's LLRs into the HARQ buffer."""
        return None

    @property
    def descrambling_recovery(self) -> Block | None:
        """Return the `descrambler` and the `recovery` as one faster block, if there is one."""
        return None

    @property
    def buffer_length(self) -> int:
        return self.coded_bits


class ExternalCode(FrameCode):
    """A code of which only the sizes are known: the user swaps in its encoder and decoder."""

    uses = ("interleaver",)
    iterates = True  # if its decoder does

    @classmethod
    def clean(cls, text: str) -> str:
        """Return the name, if it has the form external(128) or external(128 255)."""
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
    """A block code: the fewest equal codewords of about the rate in its name that fill the
    frame.
    """

    @classmethod
    def clean(cls, text: str) -> str:
        return rated(re.split("[^a-z]", text)[0], text)

    def message_bits(self, rate: Fraction, n: int) -> int | None:
        """Return the message bits of a codeword of n bits, or None if that is too long."""
        raise NotImplementedError

    def fault(self, k: int, n: int) -> str | None:
        """Return why there is no such codeword or why it cannot be decoded, or else None."""
        raise NotImplementedError

    @cached_property
    def lengths(self) -> tuple[int, int]:
        """Return k and n of one codeword."""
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
        """Raise `ValueError` if the frame cannot hold this code, and name lengths and rates that
        can.
        """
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
    """Return the one spelling of a name such as ldpc-1/2."""
    match = re.fullmatch(rf"{family}[-_ ]?([0-9]{{1,5}}) ?/ ?([0-9]{{1,5}})", text)
    if not match or not 0 < int(match[1]) < int(match[2]):
        raise ValueError(f"{text!r} must have a rate between 0 and 1, as in {family}-1/2")
    return f"{family}-{Fraction(int(match[1]), int(match[2]))}"
