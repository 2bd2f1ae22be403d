"""What a link needs of a family of codes, and the two families that have no coder of their own."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from blocks.kernels.arrays import Array
from blocks.modulation.demapper import HardDecision

Block = Callable[[Any], Array]


@dataclass(frozen=True)
class FrameCode:
    """The code of a frame with `room` for so many bits. As it stands, it is no code at all.

    A family overrides what differs. The fields after `room` are the settings of the same names.
    """

    name: str
    room: int
    decoding: str = "soft"
    decoder_iterations: int = 20

    uses: ClassVar[tuple[str, ...]] = ()  # the settings that act on it
    systematic: ClassVar[bool] = True  # whether a codeword starts with message bits
    iterates: ClassVar[bool] = False  # whether it has `extrinsic`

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
    def words(self) -> int:
        """How many equal codewords the frame holds."""
        return 1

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


class ExternalCode(FrameCode):
    """Only its sizes are known: the user swaps in its encoder and decoder."""

    uses = ("interleaver",)

    @classmethod
    def clean(cls, text: str) -> str:
        if not re.fullmatch(r"external\([1-9][0-9]{0,8}\)", text):
            raise ValueError("write it like external(128)")
        return text

    @property
    def information_bits(self) -> int:
        return int(self.name[len("external(") : -1])


def rated(family: str, text: str) -> str:
    """The one spelling of a name such as ldpc-1/2."""
    match = re.fullmatch(rf"{family}[-_ ]?([0-9]{{1,5}}) ?/ ?([0-9]{{1,5}})", text)
    if not match or not 0 < int(match[1]) < int(match[2]):
        raise ValueError(f"{text!r} must have a rate between 0 and 1, as in {family}-1/2")
    return f"{family}-{Fraction(int(match[1]), int(match[2]))}"
