"""Branch and path metrics, shared by the Viterbi and the BCJR decoder.

A path costs the sum of |LLR| over the bits where it contradicts the LLR's sign. That ranks paths
as their likelihood does, and a near-certain bit adds nothing to the paths that agree with it, so
float32 keeps its precision over any range of LLRs. Each pack holds 16 frames.
"""

import numpy as np

from blocks._arrays import Array
from blocks._code import Code
from blocks._jit import inlined, kernel
from blocks._simd import LANES, add, fill, load, minimum, packs, store, subtract

CERTAIN = 1e30  # LLRs are clipped here, so that no sum overflows float32
UNREACHABLE = 1e37
RECENTRE_EVERY = 32


def packed(what: str, llrs: Array, code: Code) -> tuple[Array, Array]:
    """LLRs as (groups of frames, steps x outputs, LANES), 0 where punctured, and the rows sent."""
    frames, length = llrs.shape
    steps = code.steps_within(length)
    if steps < code.memory or code.coded_length(steps) != length:
        nearest = code.coded_length(max(steps + 1, code.memory))
        raise ValueError(
            f"{what} has {length} values a frame, which is not the length of a codeword; "
            f"the next that is: {nearest}"
        )
    if llrs.dtype not in (np.float32, np.float64):
        llrs = llrs.astype(np.float64)
    groups, rows, sent = -(-frames // LANES), steps * len(code.generators), code.sent(steps)
    out = packs(groups * rows).reshape(groups, rows, LANES)
    if len(sent) < rows or frames % LANES:
        out[:] = 0
    if _pack(llrs, sent, out):
        raise ValueError(f"{what} holds NaN")
    return out, sent


@kernel
def _pack(llrs: Array, sent: Array, out: Array) -> bool:
    """Returns whether there was a NaN."""
    frames = len(llrs)
    if llrs.strides[0] > llrs.strides[1]:  # either way, read in the order of memory
        for frame in range(frames):
            for column in range(len(sent)):
                out[frame // LANES, np.uintp(sent[column]), frame % LANES] = llrs[frame, column]
    else:
        for column in range(len(sent)):
            for frame in range(frames):
                out[frame // LANES, np.uintp(sent[column]), frame % LANES] = llrs[frame, column]
    values, most, invalid = out.ravel(), np.float32(CERTAIN), False
    for i in range(len(values)):
        invalid |= values[i] != values[i]
        values[i] = most if values[i] > most else -most if values[i] < -most else values[i]
    return invalid


@inlined
def set_branch_costs(llrs: Array, step: int, words: Array, costs: Array) -> None:
    """costs[w]: what it costs to send word w at this step."""
    zero = fill(0.0)
    outputs = words.shape[1]
    for word in range(len(words)):
        cost = zero
        for output in range(outputs):
            llr = load(llrs, step * outputs + output)
            cost = subtract(
                cost, minimum(subtract(zero, llr) if words[word, output] else llr, zero)
            )
        store(costs, word, cost)


@kernel
def start_in_zero(metrics: Array, first: int, states: int) -> None:
    store(metrics, first, fill(0.0))
    for state in range(1, states):
        store(metrics, first + state, fill(UNREACHABLE))


@kernel
def recentre(metrics: Array, first: int, states: int) -> None:
    """Subtract the best metric from all, so that a long frame loses no precision."""
    best = load(metrics, first)
    for state in range(1, states):
        best = minimum(best, load(metrics, first + state))
    shift = subtract(fill(0.0), best)
    for state in range(states):
        store(metrics, first + state, add(load(metrics, first + state), shift))
