"""From a convolutional code's message to what its shift register takes in, and back.

All arrays are (steps, frames).
"""

from functools import lru_cache
from itertools import count

import numpy as np

from blocks.coding.convolutional import Code
from blocks.kernels.arrays import Array, Bits
from blocks.kernels.jit import kernel


def inputs_of(code: Code, message: Bits) -> Bits:
    """Return the shift register's inputs, which differ from the message in a recursive code."""
    if not code.feedback:
        return message
    inputs = np.empty_like(message)
    states = np.zeros(message.shape[1], np.uint16)
    _divide(message, _parities(code), states, inputs)
    if code.bites_tail:  # start again from the state in which it will then end
        _divide(message, _parities(code), _circling(code, len(message))[states], inputs)
    return inputs


def message_of(code: Code, inputs: Bits) -> Bits:
    """Return the message that gives these inputs of the shift register."""
    if not code.feedback:
        return inputs
    message = np.array(inputs)
    for delay in range(1, code.memory + 1):
        if code.feedback >> code.memory - delay & 1:
            message[delay:] ^= inputs[:-delay]
            message[:delay] ^= inputs[-delay:] * code.bites_tail
    return message


def check_circle(code: Code, steps: int) -> None:
    """Refuse a tail-biting word of this length unless each message has its own."""
    if fault := _fault(code, steps):
        near = (n for gap in count(1) for n in (steps - gap, steps + gap))
        nearest = next((n for n, _ in zip(near, range(60), strict=False) if not _fault(code, n)), 0)
        raise ValueError(fault + (f": the nearest that works is {nearest} bits" if nearest else ""))


@lru_cache(maxsize=256)
def _fault(code: Code, steps: int) -> str | None:
    if steps <= code.memory:
        return f"a tail-biting word needs more than {code.memory} bits, not {steps}"
    if code.feedback and len(set(_circling(code, steps))) < 1 << code.memory:
        return f"with its feedback, {code.name} cannot bite its tail after {steps} bits"
    if _rank(code, steps) < steps:
        return f"tail-biting words of {steps} bits of {code.name} are not all different"
    return None


def _rank(code: Code, steps: int) -> int:
    """Return the rank of the generator matrix over GF(2)."""
    outputs = len(code.generators)
    pivots = dict[int, int]()
    length = steps * outputs
    kept = int((code.keep * (length // len(code.keep) + 1))[:length][::-1], 2)
    pulse = int("".join(map(str, code.taps.T.ravel()))[::-1], 2)
    for step in range(steps):
        word = pulse << step * outputs
        word = (word ^ word >> length) & kept
        while word and word.bit_length() in pivots:
            word ^= pivots[word.bit_length()]
        pivots[word.bit_length()] = word
    return len(pivots.keys() - {0})


@lru_cache(maxsize=64)
def _circling(code: Code, steps: int) -> Array:
    """Return the tail-biting start state, for each state to which a message leads from state 0."""
    ends: Array
    starts = ends = np.arange(1 << code.memory, dtype=np.uint16)
    after = starts >> 1 | _parities(code) << code.memory - 1
    for _ in range(steps):
        ends = after[ends]
    circling = np.zeros_like(starts)
    circling[starts ^ ends] = starts
    return circling


def _parities(code: Code) -> Array:
    return (np.bitwise_count(np.arange(1 << code.memory) & code.feedback) & 1).astype(np.uint16)


@kernel
def _divide(message: Array, parities: Array, states: Array, inputs: Array) -> None:
    top = len(parities) // 2
    for step in range(len(message)):
        for f in range(len(states)):
            inputs[step, f] = fed = message[step, f] ^ parities[states[f]]
            states[f] = states[f] >> 1 | fed * top
