"""Branch and path metrics, shared by the Viterbi and the BCJR decoder.

A path costs the sum of |LLR| over the bits where it contradicts the LLR's sign. That ranks paths
as their likelihood does, and a near-certain bit adds nothing to the paths that agree with it, so
float32 keeps its precision over any range of LLRs. Each pack holds 16 frames.
"""

from typing import Any, NamedTuple

import numpy as np

from blocks.coding.convolutional import Code
from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper
from blocks.kernels.simd import (
    LANES,
    add,
    fill,
    less,
    load,
    minimum,
    packs,
    read,
    store,
    subtract,
    zip_high,
    zip_low,
)

CERTAIN = 1e30  # LLRs are clipped here, so that no sum overflows float32
UNREACHABLE = 1e37
RECENTRE_EVERY = 64


class Codewords(NamedTuple):
    """The LLR of frame f and sent bit n is values[f frame_stride + n bit_stride]."""

    values: Array
    frames: int
    frame_stride: int
    bit_stride: int
    sent: Array  # each sent bit's position before puncturing
    steps: int

    @property
    def groups(self) -> int:
        return -(-self.frames // LANES)


def steps_of(code: Code, length: int) -> int:
    """Return the trellis steps of a codeword of this length, or raise `ValueError`."""
    steps = code.steps_within(length)
    if steps < code.memory or code.coded_length(steps) != length:
        raise ValueError(
            f"the decoder's input has {length} values a frame, which is not the length of a "
            f"codeword; the next that is: {code.coded_length(max(steps + 1, code.memory))}"
        )
    return steps


def codewords(llrs: Array, code: Code) -> Codewords:
    """Check (frames, coded bits) LLRs in either memory order, and return them without a copy."""
    frames, length = llrs.shape
    steps = steps_of(code, llrs.shape[1])
    if llrs.dtype not in (np.float32, np.float64):
        llrs = llrs.astype(np.float64)
    if llrs.flags.f_contiguous:
        return Codewords(llrs.ravel("F"), frames, 1, frames, code.sent(steps), steps)
    return Codewords(llrs.ravel("C"), frames, length, 1, code.sent(steps), steps)


@helper
def gather(source: Codewords, group: int, out: Array) -> None:
    """Copy a group of frames into packs, one for each bit before puncturing."""
    values, frames, frame_stride, bit_stride, sent, _ = source
    lanes = min(LANES, frames - group * LANES)
    first = group * LANES * frame_stride
    done = 0
    if lanes < LANES:
        out[:] = 0
    elif frame_stride == 1:
        done = len(sent)
        for n in range(done):
            store(out, n, read(values, first + n * bit_stride))
    else:
        done = len(sent) // LANES * LANES
        for n in range(0, done, LANES):
            _transpose(values, first + n, frame_stride, out, n)
    for n in range(done, len(sent)):
        for lane in range(lanes):
            out[n, lane] = values[first + lane * frame_stride + n * bit_stride]

    # Clip, and spread the packs out from the last one, leaving 0 for each punctured bit.
    zero = fill(0.0)
    most = fill(CERTAIN)
    invalid = 0
    n = len(sent) - 1
    for row in range(len(out) - 1, -1, -1):
        negated = zero
        if sent[np.uintp(n)] == row:
            negated = minimum(subtract(zero, minimum(load(out, n), most)), most)
            invalid |= less(negated, fill(np.inf)) ^ (1 << LANES) - 1  # true of NaN alone
            n -= 1
        store(out, row, subtract(zero, negated))
    if invalid:
        raise ValueError("the decoder's input holds NaN")


@helper
def _transpose(values: Array, start: int, stride: int, out: Array, row: int) -> None:
    """Turn 16 runs of 16 values into 16 packs. Four rounds of zipping do that."""

    def quarter(i: int) -> Any:
        at = start + i * stride
        gap = 4 * stride
        return _zip_twice(
            read(values, at),
            read(values, at + gap),
            read(values, at + 2 * gap),
            read(values, at + 3 * gap),
        )

    a = quarter(0)
    b = quarter(1)
    c = quarter(2)
    d = quarter(3)
    for i in range(4):
        for j, pack in enumerate(_zip_twice(a[i], b[i], c[i], d[i])):
            store(out, row + 4 * i + j, pack)


@helper
def _zip_twice(a: Any, b: Any, c: Any, d: Any) -> Any:
    ac = (zip_low(a, c), zip_high(a, c))
    bd = (zip_low(b, d), zip_high(b, d))
    return (
        zip_low(ac[0], bd[0]),
        zip_high(ac[0], bd[0]),
        zip_low(ac[1], bd[1]),
        zip_high(ac[1], bd[1]),
    )


def cost_table(branch_words: Array) -> Array:
    return packs(len(branch_words) + 2 * branch_words.shape[1])


@helper
def set_branch_costs(llrs: Array, step: int, branch_words: Array, costs: Array) -> None:
    """Fill in this step's cost of each word, and after those each output's cost of 0 and of 1."""
    zero = fill(0.0)
    count, outputs = branch_words.shape
    for output in range(outputs):
        llr = load(llrs, step * outputs + output)
        of_zero = subtract(zero, minimum(llr, zero))
        store(costs, count + 2 * output, of_zero)
        store(costs, count + 2 * output + 1, add(llr, of_zero))
    for branch_word in range(count):
        cost = load(costs, count + branch_words[branch_word, 0])
        for output in range(1, outputs):
            cost = add(
                cost, load(costs, count + 2 * output + branch_words[branch_word, np.uintp(output)])
            )
        store(costs, branch_word, cost)


@helper
def start_in_zero(metrics: Array, first: int, states: int) -> None:
    """Set the path metrics so that every path starts in state 0."""
    store(metrics, first, fill(0.0))
    for state in range(1, states):
        store(metrics, first + state, fill(UNREACHABLE))


@helper
def recentre(metrics: Array, first: int, states: int) -> None:
    """Subtract the best metric from all, so that a long frame loses no precision."""
    best = load(metrics, first)
    for state in range(1, states):
        best = minimum(best, load(metrics, first + state))
    shift = subtract(fill(0.0), best)
    for state in range(states):
        store(metrics, first + state, add(load(metrics, first + state), shift))
