"""The 5G NR LDPC code in a frame: the fewest equal codewords that fill it."""

from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from blocks.coding.frame_code import Block, BlockCode
from blocks.coding.ldpc import LdpcDecoder, LdpcEncoder
from blocks.coding.nr_graph import (
    check_lengths,
    graph_of,
    is_decodable,
    most_bits,
    why_not_decodable,
)

_FLOODING_ROUNDS = 20  # within which any other decoder is tried


class LdpcCode(BlockCode):
    """The NR LDPC code, without a CRC."""

    uses = "decoding", "decoder_iterations", "ldpc_decoder", "interleaver"
    iterates = True

    def message_bits(self, rate: Fraction, n: int) -> int | None:
        return k if (k := int(n * rate)) <= most_bits(k, n) else None

    def fault(self, k: int, n: int) -> str | None:
        """Return why there is no such codeword or why it cannot be decoded, or else None."""
        try:
            check_lengths(k, n)
        except ValueError as error:
            return str(error)
        return None if is_decodable(k, n) else why_not_decodable(k, n)

    @cached_property
    def encoder(self) -> Block:
        return LdpcEncoder(*self.lengths)

    @cached_property
    def decoder(self) -> LdpcDecoder:
        hard, exact = (self.decoding == kind for kind in ("hard", "exact"))
        return LdpcDecoder(
            *self.lengths, self.decoder_iterations, hard, exact=exact, algorithm=self.ldpc_decoder
        )

    @property
    def extrinsic(self) -> Block:
        return self.decoder.extrinsic

    @property
    def converged_extrinsic(self) -> Block:
        return partial(self.decoder.extrinsic, all_iterations=True)

    @cached_property
    def warning(self) -> str | None:
        """Return a warning if the iterations are too few to reach the punctured bits."""
        k, n = self.lengths
        most = graph_of(k, n).rounds if self.ldpc_decoder == "layered" else _FLOODING_ROUNDS
        if self.decoder_iterations >= most:
            return None
        # A bit that is still unknown is read as 0.
        llrs = 100 - 200.0 * self.encoder(np.ones((1, k), np.uint8))
        decoder = partial(LdpcDecoder, k, n, algorithm=self.ldpc_decoder)
        needed = next((i for i in range(1, most) if decoder(i)(llrs).all()), most)
        if self.decoder_iterations >= needed:
            return None
        return (
            f"decoder_iterations = {self.decoder_iterations} loses words of {self.name} even "
            f"without noise: this length needs {needed}"
        )
