"""The 5G NR LDPC code in a frame: the fewest equal codewords that fill it."""

from fractions import Fraction
from functools import cached_property
from itertools import count, islice

import numpy as np

from blocks.coding.frame_code import Block, FrameCode, rated
from blocks.coding.ldpc import LdpcDecoder, LdpcEncoder
from blocks.coding.nr_graph import (
    check_lengths,
    graph_of,
    is_decodable,
    most_bits,
    why_not_decodable,
)


class LdpcCode(FrameCode):
    uses = "decoding", "decoder_iterations", "interleaver"
    iterates = True

    @classmethod
    def clean(cls, text: str) -> str:
        return rated("ldpc", text)

    @cached_property
    def lengths(self) -> tuple[int, int]:
        """k and n of one codeword."""
        return _lengths(self._rate, self.room)

    @property
    def words(self) -> int:
        return self.room // self.lengths[1]

    @property
    def information_bits(self) -> int:
        return self.words * self.lengths[0]

    @property
    def coded_bits(self) -> int:
        return self.words * self.lengths[1]

    @cached_property
    def encoder(self) -> Block:
        return LdpcEncoder(*self.lengths)

    @cached_property
    def decoder(self) -> LdpcDecoder:
        return LdpcDecoder(*self.lengths, self.decoder_iterations, self.decoding == "hard")

    @property
    def extrinsic(self) -> Block:
        return self.decoder.extrinsic

    def check(self, step: int) -> None:
        k, n = self.lengths
        check_lengths(k, n)
        if not is_decodable(k, n):
            longer = (more for more in count(1) if _works(self._rate, self.room + more * step))
            lower = (rate for own in range(k - 1, 0, -1) if _works(rate := Fraction(own, n), n))
            ways = [f"a block_length that is {next(longer)} longer"]
            ways += [f'code = "ldpc-{rate}"' for rate in islice(lower, 1)]
            raise ValueError(
                f"{why_not_decodable(k, n)}. The nearest that work: {', or '.join(ways)}"
            )

    @cached_property
    def warning(self) -> str | None:
        k, n = self.lengths
        if self.decoder_iterations >= (most := graph_of(k, n).rounds):
            return None
        # A bit that is still unknown is read as 0.
        llrs = 100 - 200.0 * self.encoder(np.ones((1, k), np.uint8))
        needed = next((i for i in range(1, most) if LdpcDecoder(k, n, i)(llrs).all()), most)
        if self.decoder_iterations >= needed:
            return None
        return (
            f"decoder_iterations = {self.decoder_iterations} loses words of {self.name} even "
            f"without noise: this length needs {needed}"
        )

    @property
    def _rate(self) -> Fraction:
        return Fraction(self.name.removeprefix("ldpc-"))


def _lengths(rate: Fraction, room: int) -> tuple[int, int]:
    sizes = ((int(room // words * rate), room // words) for words in count(1))
    return next((k, n) for k, n in sizes if k <= most_bits(k, n))


def _works(rate: Fraction, room: int) -> bool:
    return is_decodable(*_lengths(rate, room))
