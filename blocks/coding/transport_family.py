"""A 5G NR transport block as the code of a slot, with its scrambling and redundancy versions."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from blocks.coding.frame_code import Block, FrameCode
from blocks.coding.transport import TransportBlock
from blocks.kernels.arrays import Array, Bits, Reals, frames_first, frames_last
from blocks.radio.sequences import gold

RNTI = IDENTITY = 1
_VERSIONS = 0, 2, 3, 1


@dataclass(frozen=True)
class TransportCode(FrameCode):
    block: TransportBlock = None  # type: ignore[assignment]
    transmissions: int = 1  # at most
    number: int = 0  # of this one

    uses = ("decoder_iterations",)
    iterates = has_crc = True

    @property
    def information_bits(self) -> int:
        return self.block.bits

    @property
    def words(self) -> int:
        return self.block.parts

    @property
    def buffer_length(self) -> int:
        return self.block.buffer_length(_VERSIONS[: self.transmissions])

    def again(self, number: int) -> "TransportCode":
        return replace(self, number=number) if number else self

    def check(self, step: int) -> None:
        if not self.block.graph((0,), 0).rounds:
            raise ValueError(
                f"{self.block.bits} bits cannot be decoded from one transmission even without "
                "noise: take a lower mcs or more resource_blocks"
            )

    @property
    def encoder(self) -> Block:
        return partial(self.block.encoded, version=self._versions[-1])

    @property
    def scrambler(self) -> Block:
        return lambda bits: _each(np.bitwise_xor, bits, self._sequence)

    @property
    def descrambler(self) -> Block:
        return lambda llrs: _each(np.multiply, llrs, 1 - 2 * self._sequence.view(np.int8))

    @property
    def recovery(self) -> Block:
        return partial(self.block.recovered, version=self._versions[-1], length=self.buffer_length)

    def checked(self, buffer: Reals) -> tuple[Bits, Array]:
        return self.block.decoded(buffer, self._versions, self.decoder_iterations)

    def feedback(self, stored: Reals | None) -> Block:
        flip, more = self.descrambler, (stored, self._versions, self.decoder_iterations)
        return lambda llrs: flip(self.block.extrinsic(flip(llrs), *more))

    @property
    def _versions(self) -> tuple[int, ...]:
        """Those so far, with this one last."""
        own = _VERSIONS[self.number % 4]
        return *(other for other in _VERSIONS[: self.number] if other != own), own

    @cached_property
    def _sequence(self) -> Bits:
        return gold((RNTI << 15) + IDENTITY, self.room).astype(np.uint8)


def _each(operation: np.ufunc, values: Array, sequence: Array) -> Array:
    """numpy would broadcast over a few frames at a time, which is several times slower."""
    stored = frames_last(values, values.dtype)
    repeated = sequence.repeat(len(values)).reshape(stored.shape)
    return frames_first(operation(stored, repeated))
