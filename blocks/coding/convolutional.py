"""A convolutional code's tables, read from a CommPy `Trellis`, and its puncturing."""

import heapq
import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from blocks.from_commpy import commpy
from blocks.kernels.arrays import Array

STANDARD = (0o133, 0o171)
MAX_CONSTRAINT_LENGTH = 9
TERMINATIONS = "zero", "tail-biting"
# Which bits of the serial output are sent, as in IEEE 802.11a.
PUNCTURING = {"1/2": "11", "2/3": "1110", "3/4": "111001"}


def trellis(*generators: int, feedback: int = 0) -> Any:
    """Return a CommPy `Trellis` for generators whose highest bit weights the newest input.

    CommPy's own constructor reverses the generators by default, and with numpy 2 it overflows at
    constraint length 9 or with eight outputs. This function has neither trap, and it warns of
    generators that look like octal ones typed without their 0o. With `feedback` the code is
    recursive, and an output whose generator equals it is the message.

    >>> int(trellis(0o561, 0o753).number_states)
    256
    """
    typed = [str(generator) for generator in generators]
    octal = all(set(text) <= set("01234567") for text in typed)
    meant = tuple(int(text, 8) for text in typed) if octal else generators
    advice = f"if you mean octal, write trellis({', '.join(f'0o{text}' for text in typed)})"
    try:
        code = Code.of_generators(generators)
    except ValueError as error:
        raise ValueError(f"{error}: {advice}" if meant != generators else error) from None
    if meant != generators and Code.of_generators(meant).beats(code):
        warnings.warn(
            f"trellis({', '.join(typed)}) is decimal, and builds {code.name}: {advice}",
            stacklevel=2,
        )
    return replace(code, feedback=feedback).trellis()


@cache
def standard_trellis() -> Any:
    """Return the (133,171) code."""
    return Code.of_generators(STANDARD).trellis()


@dataclass(frozen=True)
class Code:
    """A rate-1/n code. `keep` is the puncturing pattern.

    A recursive code has the words of the feed-forward code with the same generators. It only
    divides its message by the `feedback` polynomial first, and so runs on the same kernels.
    """

    generators: tuple[int, ...]
    memory: int
    keep: str
    feedback: int = 0
    bites_tail: bool = False

    def __post_init__(self) -> None:
        if not 2 <= self.memory + 1 <= MAX_CONSTRAINT_LENGTH:
            raise ValueError(
                f"the constraint length is {self.memory + 1}, "
                f"but must be from 2 to {MAX_CONSTRAINT_LENGTH}"
            )
        if self.feedback and self.feedback.bit_length() != self.memory + 1:
            raise ValueError("the feedback must be as long as the longest generator")

    @classmethod
    def of(cls, trellis: Any) -> "Code":
        """Return the code of a CommPy trellis, if our kernels can run it."""
        if not hasattr(trellis, "next_state_table"):
            raise ValueError(f"trellis must be a CommPy Trellis, not {type(trellis).__name__}")
        if trellis.k != 1:
            raise ValueError(f"the trellis has rate {trellis.k}/{trellis.n}, but must have 1/n")
        memory = int(trellis.total_memory)
        after = trellis.next_state_table
        fed = after[:, 0] >> memory - 1  # the register's input, where the message has a 0
        table = np.take_along_axis(trellis.output_table, fed[:, None] ^ np.arange(2), axis=1)
        feedback = sum(int(fed[1 << delay]) << delay for delay in range(memory))
        impulse = [table[0, 1], *table[1 << np.arange(memory)[::-1], 0]]
        generators = tuple(
            sum(
                (int(branch_word) >> shift & 1) << memory - delay
                for delay, branch_word in enumerate(impulse)
            )
            for shift in reversed(range(trellis.n))
        )
        code = cls(generators, memory, "1" * len(generators), feedback and feedback | 1 << memory)
        if (after != code._tables[0]).any() or (
            feedback and (trellis.output_table != code._tables[1]).any()
        ):
            raise ValueError("the trellis is not that of a linear shift register")
        return code

    @classmethod
    def of_generators(cls, generators: tuple[int, ...]) -> "Code":
        return cls(generators, max(generators, default=0).bit_length() - 1, "1" * len(generators))

    def trellis(self) -> Any:
        """Return CommPy's trellis of the code before puncturing."""
        make = commpy("channelcoding").Trellis
        memory = self.memory
        outputs = len(self.generators)
        if memory < 8 and outputs < 8 and not self.feedback:
            rows = np.array([memory]), np.array([self.generators])
            return make(*rows, polynomial_format="Matlab")
        built = make(np.array([1]), np.array([[1]]))
        built.n = outputs
        built.total_memory = memory
        built.number_states = 1 << memory
        built.next_state_table, built.output_table = self._tables
        return built

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """Return CommPy's tables: each state's next state and its output, for either input bit."""
        branch_words, labels = self.branches
        states = np.arange(1 << self.memory)[:, None]
        inputs = np.bitwise_count(states & self.feedback) & 1 ^ np.arange(2)
        outputs = branch_words @ (1 << np.arange(len(self.generators))[::-1])
        return _successors(self.memory)[states, inputs], outputs[labels[states, inputs]]

    @property
    def tail(self) -> int:
        """Return the number of trellis steps that carry no message."""
        return 0 if self.bites_tail else self.memory

    def terminated(self, termination: str) -> "Code":
        """Return this code with a zero tail, or tail-biting."""
        if termination not in TERMINATIONS:
            raise ValueError(f"termination = {termination!r} must be {' or '.join(TERMINATIONS)}")
        return replace(self, bites_tail=termination != "zero")

    @property
    def name(self) -> str:
        """Return the name as the setting `code` spells it."""
        octal = " ".join(f"{generator:o}" for generator in self.generators)
        rate = f"-{self.rate}" if "0" in self.keep else ""
        octal += f" feedback {self.feedback:o}" if self.feedback else ""
        return f"conv{rate}" if octal == "133 171" else f"conv({octal}){rate}"

    def beats(self, other: "Code") -> bool:
        """Return whether this code is better in its distance or its memory, and no worse
        in either.
        """
        ours, theirs = (
            (free_distance(c) * (not is_catastrophic(c)), -c.memory) for c in (self, other)
        )
        return ours != theirs and ours[0] >= theirs[0] and ours[1] >= theirs[1]

    def punctured(self, rate: str | None) -> "Code":
        """Return this code punctured to `rate`, or as it is for None."""
        outputs = len(self.generators)
        if rate in (None, f"1/{outputs}"):
            return self
        if outputs != 2 or rate not in PUNCTURING:
            rates = ", ".join(PUNCTURING) if outputs == 2 else f"1/{outputs}"
            raise ValueError(f"rate = {rate!r} is not available for this code: use {rates}")
        return replace(self, keep=PUNCTURING[rate])

    @property
    def rate(self) -> str | None:
        """Return the rate that `punctured` takes to make this code from its trellis."""
        return next((rate for rate, keep in PUNCTURING.items() if keep == self.keep), None)

    @cached_property
    def taps(self) -> Array:
        """Return the weight of each delayed input in each output: (outputs, memory + 1)."""
        delays = np.arange(self.memory, -1, -1)
        return (np.array(self.generators)[:, None] >> delays & 1).astype(np.uint8)

    @cached_property
    def branches(self) -> tuple[Array, Array]:
        """Return the distinct output words (words, outputs), and which one each (state, input)
        sends.

        As in CommPy, input b takes state s to (b << (memory - 1)) | (s >> 1).
        """
        registers = np.arange(1 << self.memory)[:, None] | np.arange(2) << self.memory
        bits = np.bitwise_count(registers.reshape(-1, 1) & np.array(self.generators)) & 1
        branch_words, labels = np.unique(bits, axis=0, return_inverse=True)
        return np.ascontiguousarray(branch_words, np.uint8), labels.reshape(-1, 2).astype(np.intp)

    @cached_property
    def butterflies(self) -> tuple[Array, Array]:
        """Return a trellis step as butterflies, each from states 2j and 2j + 1 to j and j + half.

        They are sorted by kind, and the n-th leaves its two states in slots 2n and 2n + 1, so that
        state 0 has slot 0. Returns each kind's four words (the even state with input 0 and 1, then
        the odd state), and the two slots that each butterfly reads. The code is linear, so every
        kind has equally many butterflies.
        """
        kinds, by_kind = self.butterflies_by_kind()
        order = by_kind.reshape(-1, 1)
        slot_of = np.argsort((order + np.arange(2) * len(order)).ravel())
        return kinds, slot_of[2 * order + np.arange(2)].ravel()

    def butterflies_by_kind(self) -> tuple[Array, Array]:
        """Return the four branch words of each kind of butterfly, and the j of those
        butterflies.
        """
        kinds, kind_of = np.unique(self.branches[1].reshape(-1, 4), axis=0, return_inverse=True)
        return kinds, np.argsort(kind_of.ravel(), kind="stable").reshape(len(kinds), -1)

    def sent(self, steps: int) -> Array:
        """Return the positions in the serial output of `steps` trellis steps that survive
        puncturing.
        """
        pattern = np.array([mark == "1" for mark in self.keep])
        positions = np.arange(steps * len(self.generators))
        return positions[pattern[positions % len(pattern)]]

    def coded_length(self, steps: int) -> int:
        """Return how many bits `steps` trellis steps send."""
        periods, rest = divmod(steps * len(self.generators), len(self.keep))
        return periods * self.keep.count("1") + self.keep[:rest].count("1")

    def steps_within(self, bits: int) -> int:
        """Return the most trellis steps, tail included, whose output fits into `bits`."""
        steps = bits // self.keep.count("1") * len(self.keep) // len(self.generators)
        while self.coded_length(steps + 1) <= bits:
            steps += 1
        return steps


def _weights(code: Code) -> Array:
    """Return each branch's Hamming weight: (phases of the puncturing, states, inputs)."""
    branch_words, labels = code.branches
    kept = np.array([int(mark) for mark in code.keep]).reshape(-1, len(code.generators))
    return (kept @ branch_words.T)[:, labels]


@cache
def free_distance(code: Code) -> int:
    """Return the least weight of a path that leaves the zero state, at any phase, and returns to
    it.
    """
    weights = _weights(code).tolist()
    after = _successors(code.memory).tolist()
    seen = set()
    paths = sorted((leaving[0][1], n + 1, after[0][1]) for n, leaving in enumerate(weights))
    while True:
        weight, phase, state = heapq.heappop(paths)
        if state == 0:
            return weight
        if (place := (phase % len(weights), state)) not in seen:
            seen.add(place)
            for added, successor in zip(weights[place[0]][state], after[state], strict=True):
                heapq.heappush(paths, (weight + added, place[0] + 1, successor))


@cache
def is_catastrophic(code: Code) -> bool:
    """Return whether the code is catastrophic: a loop other than the zero path's has weight 0."""
    silent = _weights(code) == 0
    if code.feedback:  # only a loop that needs ones of the message does harm
        return _has_harmful_loop(code, silent)
    silent[:, 0, 0] = False
    endless = np.ones(silent.shape[:2], bool)
    while True:
        onward = np.roll(endless, -1, axis=0)[:, _successors(code.memory)]
        previous = endless
        endless = (silent & onward).any(axis=2)
        if (endless == previous).all():
            return bool(endless.any())


def _has_harmful_loop(code: Code, silent: Array) -> bool:
    """Return whether the most ones on a silent path of a given length keep growing with that
    length.
    """
    states = np.arange(1 << code.memory)[:, None]
    after = _successors(code.memory)
    ones = np.bitwise_count((states | np.arange(2) << code.memory) & code.feedback) & 1
    most = np.zeros(silent.shape[:2])
    nodes = silent[..., 0].size
    for _ in range(nodes + 1):
        onward = np.where(silent, np.roll(most, -1, axis=0)[:, after] + ones, 0).max(axis=2)
        if (onward == most).all():
            return False
        most = onward
    return True


def catastrophe(code: Code) -> str:
    """Return the warning about a catastrophic code."""
    plain = replace(code, keep="1" * len(code.generators))
    cause = "once it is punctured"
    cure = "leave it unpunctured, or choose other generators"
    if is_catastrophic(plain):
        cause = "because its generators share a factor"
        cure = "choose other generators"
    return (
        f"{code.name} is catastrophic {cause}, so a few channel errors can ruin the rest of a "
        f"frame: {cure}"
    )


def _successors(memory: int) -> Array:
    return np.arange(1 << memory)[:, None] >> 1 | np.arange(2) << memory - 1
