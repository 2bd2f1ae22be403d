"""A convolutional code's tables, read from a CommPy `Trellis`, and its puncturing."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from blocks._arrays import Array

STANDARD = (0o133, 0o171)
MAX_CONSTRAINT_LENGTH = 9
# Which bits of the serial output are sent, as in IEEE 802.11a.
PUNCTURING = {"1/2": "11", "2/3": "1110", "3/4": "111001"}


def trellis(*generators: int) -> Any:
    """A CommPy `Trellis` for generators whose highest bit weights the newest input.

    CommPy's own constructor reverses the generators by default, and with numpy 2 it overflows at
    constraint length 9 or with eight outputs. This function has neither trap.

    >>> int(trellis(0o561, 0o753).number_states)
    256
    """
    from commpy.channelcoding import Trellis  # slow to import

    code = Code.of_generators(generators)
    memory = code.memory
    if memory < 8 and len(generators) < 8:
        return Trellis(np.array([memory]), np.array([generators]), polynomial_format="Matlab")
    built = Trellis(np.array([1]), np.array([[1]]))
    words, labels = code.branches
    built.n, built.total_memory, built.number_states = len(generators), memory, 1 << memory
    built.next_state_table = _successors(memory)
    built.output_table = (words @ (1 << np.arange(built.n)[::-1]))[labels]
    return built


@cache
def standard_trellis() -> Any:
    """The (133,171) code."""
    return trellis(*STANDARD)


@dataclass(frozen=True)
class Code:
    """A feed-forward rate-1/n code with a zero tail. `keep` is the puncturing pattern."""

    generators: tuple[int, ...]
    memory: int
    keep: str

    def __post_init__(self) -> None:
        if not 2 <= self.memory + 1 <= MAX_CONSTRAINT_LENGTH:
            raise ValueError(
                f"the constraint length is {self.memory + 1}, "
                f"but must be from 2 to {MAX_CONSTRAINT_LENGTH}"
            )

    @classmethod
    def of(cls, trellis: Any) -> "Code":
        """The code of a CommPy trellis, if our kernels can run it."""
        if not hasattr(trellis, "next_state_table"):
            raise ValueError(f"trellis must be a CommPy Trellis, not {type(trellis).__name__}")
        if trellis.k != 1:
            raise ValueError(f"the trellis has rate {trellis.k}/{trellis.n}, but must have 1/n")
        memory, table = int(trellis.total_memory), trellis.output_table
        impulse = [table[0, 1], *table[1 << np.arange(memory)[::-1], 0]]
        generators = tuple(
            sum((int(word) >> shift & 1) << memory - delay for delay, word in enumerate(impulse))
            for shift in reversed(range(trellis.n))
        )
        code = cls(generators, memory, "1" * len(generators))
        if (trellis.next_state_table != _successors(memory)).any():
            raise ValueError("the trellis is recursive, but must be feed-forward")
        return code

    @classmethod
    def of_generators(cls, generators: tuple[int, ...]) -> "Code":
        return cls(generators, max(generators, default=0).bit_length() - 1, "1" * len(generators))

    def punctured(self, rate: str | None) -> "Code":
        """This code at `rate`, or as it is for None."""
        outputs = len(self.generators)
        if rate in (None, f"1/{outputs}"):
            return self
        if outputs != 2 or rate not in PUNCTURING:
            rates = ", ".join(PUNCTURING) if outputs == 2 else f"1/{outputs}"
            raise ValueError(f"rate = {rate!r} is not available for this code: use {rates}")
        return Code(self.generators, self.memory, PUNCTURING[rate])

    @property
    def rate(self) -> str | None:
        """The rate that `punctured` takes to make this code from its trellis."""
        return next((rate for rate, keep in PUNCTURING.items() if keep == self.keep), None)

    @cached_property
    def taps(self) -> Array:
        """(outputs, memory + 1): the weight of each delayed input in each output."""
        delays = np.arange(self.memory, -1, -1)
        return (np.array(self.generators)[:, None] >> delays & 1).astype(np.uint8)

    @cached_property
    def branches(self) -> tuple[Array, Array]:
        """The distinct output words (words, outputs), and which one each (state, input) sends.

        As in CommPy, input b takes state s to (b << (memory - 1)) | (s >> 1).
        """
        registers = np.arange(1 << self.memory)[:, None] | np.arange(2) << self.memory
        bits = np.bitwise_count(registers.reshape(-1, 1) & np.array(self.generators)) & 1
        words, labels = np.unique(bits, axis=0, return_inverse=True)
        return np.ascontiguousarray(words, np.uint8), labels.reshape(-1, 2).astype(np.intp)

    @cached_property
    def butterflies(self) -> tuple[Array, Array]:
        """A trellis step as butterflies, each from states 2j and 2j + 1 to j and j + half.

        They are sorted by kind, and the n-th leaves its two states in slots 2n and 2n + 1, so that
        state 0 has slot 0. Returns each kind's four words (the even state with input 0 and 1, then
        the odd state), and the two slots that each butterfly reads. The code is linear, so every
        kind has equally many butterflies.
        """
        labels = self.branches[1]
        kinds, kind_of = np.unique(labels.reshape(-1, 4), axis=0, return_inverse=True)
        order = np.argsort(kind_of.ravel(), kind="stable")[:, None]
        slot_of = np.argsort((order + np.arange(2) * len(order)).ravel())
        return kinds, slot_of[2 * order + np.arange(2)].ravel()

    def sent(self, steps: int) -> Array:
        """The positions in the serial output of `steps` trellis steps that survive puncturing."""
        pattern = np.array([mark == "1" for mark in self.keep])
        positions = np.arange(steps * len(self.generators))
        return positions[pattern[positions % len(pattern)]]

    def coded_length(self, steps: int) -> int:
        """How many bits `steps` trellis steps send."""
        periods, rest = divmod(steps * len(self.generators), len(self.keep))
        return periods * self.keep.count("1") + self.keep[:rest].count("1")

    def steps_within(self, bits: int) -> int:
        """The most trellis steps, tail included, whose output fits into `bits`."""
        steps = bits // self.keep.count("1") * len(self.keep) // len(self.generators)
        while self.coded_length(steps + 1) <= bits:
            steps += 1
        return steps


def _successors(memory: int) -> Array:
    return np.arange(1 << memory)[:, None] >> 1 | np.arange(2) << memory - 1
