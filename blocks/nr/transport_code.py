"""A 5G NR transport block as the code of a slot, with its scrambling and redundancy versions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from blocks.coding.frame_code import Block, FrameCode
from blocks.kernels.arrays import Array, Bits, Reals, frames_first
from blocks.nr.sequences import gold
from blocks.nr.transport import TransportBlock

_VERSIONS = 0, 2, 3, 1
Frames = Array | slice


@dataclass(frozen=True)
class TransportCode(FrameCode):
    """The transport block of a slot, with each user's scrambling and the state of HARQ."""

    block: TransportBlock = None  # type: ignore[assignment]
    transmissions: int = 1  # at most
    rntis: tuple[int, ...] = (1,)  # one for each user, whose frames follow each other
    scrambling_id: int = 1
    number: int = 0  # of this one
    times_sent: Array | int = field(default=0, compare=False)  # of each frame's word, before

    uses = "decoder_iterations", "ldpc_decoder"
    iterates = has_crc = True

    @property
    def information_bits(self) -> int:
        return self.block.bits

    @property
    def codewords(self) -> int:
        return self.block.parts

    @property
    def buffer_length(self) -> int:
        return self.block.buffer_length(_VERSIONS[: self.transmissions])

    def again(self, number: int, times_sent: Array | int) -> "TransportCode":
        return replace(self, number=number, times_sent=times_sent) if number else self

    def check(self, step: int) -> None:
        if not self.block.graph((0,), 0).rounds:
            raise ValueError(
                f"{self.block.bits} bits cannot be decoded from one transmission even without "
                "noise: take a lower mcs or more resource_blocks"
            )

    @property
    def encoder(self) -> Block:
        return self._by_version(lambda bits, version, _: self.block.encoded(bits, version))

    @property
    def scrambler(self) -> Block:
        return lambda bits: (
            bits ^ _scrambling(self.rntis, self.scrambling_id, self.room, len(bits), False)
        )

    @property
    def descrambler(self) -> Block:
        return lambda llrs: (
            llrs * _scrambling(self.rntis, self.scrambling_id, self.room, len(llrs), True)
        )

    @property
    def recovery(self) -> Block:
        length = self.buffer_length
        return self._by_version(
            lambda llrs, version, _: self.block.recovered(llrs, version, length)
        )

    @property
    def descrambling_recovery(self) -> Block | None:
        if self.rntis[1:]:
            return None
        rest = self.buffer_length, _sequence(self.rntis[0], self.scrambling_id, self.room)
        return self._by_version(lambda llrs, version, _: self.block.recovered(llrs, version, *rest))

    def checked(self, buffer: Reals) -> tuple[Bits, Array]:
        versions = self._so_far(_VERSIONS[self.number % 4])
        return self.block.decoded(buffer, versions, self.decoder_iterations)

    @property
    def converged_extrinsic(self) -> Block:
        return self.feedback(None, all_iterations=True)

    def feedback(self, stored: Reals | None, all_iterations: bool = False) -> Block:
        """Return the block that gives extrinsic LLRs, given those `stored` in the HARQ buffer."""

        def extrinsic(llrs: Reals, version: int, frames: Frames) -> Reals:
            held = None if stored is None else stored[frames]
            return self.block.extrinsic(
                llrs, held, self._so_far(version), self.decoder_iterations, all_iterations
            )

        flip = self.descrambler
        each = self._by_version(extrinsic)
        return lambda llrs: flip(each(flip(llrs)))

    def _so_far(self, version: int) -> tuple[int, ...]:
        """Return the versions that a buffer may hold, with this one last."""
        return *(other for other in _VERSIONS[: self.number + 1] if other != version), version

    def _by_version(self, work: Callable[[Array, int, Frames], Array]) -> Block:
        """Run a function on the frames of each redundancy version.

        A relay whose codeword has changed starts again, so frames may differ in their version.
        """
        versions = np.take(_VERSIONS, self.times_sent, mode="wrap")
        if len(present := np.unique(versions).tolist()) == 1:
            return lambda values: work(values, present[0], slice(None))

        def through(values: Array) -> Array:
            groups = {version: np.flatnonzero(versions == version) for version in present}
            parts = [work(values[frames], version, frames) for version, frames in groups.items()]
            return np.concatenate(parts)[np.argsort(np.concatenate(list(groups.values())))]

        return through


@lru_cache(maxsize=32)
def _sequence(rnti: int, scrambling_id: int, length: int) -> Bits:
    """Return the scrambling sequence of TS 38.211, 6.3.1.1."""
    return gold((rnti << 15) + scrambling_id, length).astype(np.uint8)


@lru_cache(maxsize=4)
def _scrambling(
    rntis: tuple[int, ...], scrambling_id: int, length: int, frames: int, as_signs: bool
) -> Array:
    """Return it for every frame, since numpy is several times slower if it broadcasts over few."""
    sequences = np.stack([_sequence(rnti, scrambling_id, length) for rnti in rntis], axis=1)
    bits = sequences.repeat(frames // len(rntis), axis=1)
    return frames_first((1 - 2 * bits.view(np.int8) if as_signs else bits).reshape(length, frames))
