"""The max-log BCJR decoder."""

from dataclasses import dataclass

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.encoder import TrellisBlock
from blocks.coding.metrics import (
    CERTAIN,
    RECENTRE_EVERY,
    UNREACHABLE,
    Codewords,
    codewords,
    cost_table,
    gather,
    recentre,
    set_branch_costs,
    start_in_zero,
)
from blocks.coding.tail_biting import circular_extrinsic
from blocks.kernels.arrays import Array, Reals, frames_first, shaped
from blocks.kernels.jit import kernel
from blocks.kernels.simd import LANES, add, fill, load, minimum, packs, store, subtract


@dataclass(frozen=True)
class BcjrDecoder(TrellisBlock):
    """Compute max-log extrinsic LLRs: what the code and all other bits say about each bit.

    (frames, coded bits) -> (frames, coded bits)

    >>> BcjrDecoder()(np.ones((1, 14)))[0, :2]  # the other codeword differs in 9 more bits
    array([9., 9.])
    """

    def __call__(self, llrs: Reals) -> Reals:
        llrs = shaped("the decoder's input", llrs, "frames", "coded bits")
        if self._code.bites_tail:
            return frames_first(circular_extrinsic(llrs, self._code, self._extrinsic))
        return frames_first(self._extrinsic(llrs, self._code))

    def _extrinsic(self, llrs: Reals, code: Code) -> Reals:
        source = codewords(llrs, code)
        branch_words, labels = code.branches
        steps = source.steps
        rows = source.steps * branch_words.shape[1]
        extrinsic = np.empty((rows, source.groups, LANES), np.float32)
        _decode(
            source,
            packs(rows),
            branch_words,
            labels,
            cost_table(branch_words),
            packs(len(branch_words)),
            packs((steps + 1) * len(labels)),
            packs(2 * len(labels)),
            extrinsic.reshape(-1, LANES),
        )
        kept = extrinsic.reshape(rows, -1)[source.sent, : len(llrs)]
        return kept.clip(-CERTAIN, CERTAIN).astype(np.float64)


@kernel
def _decode(
    source: Codewords,
    llrs: Array,
    branch_words: Array,
    labels: Array,
    costs: Array,
    around: Array,
    forward: Array,
    backward: Array,
    extrinsic: Array,
) -> None:
    """Run the forward and the backward recursion of the max-log BCJR algorithm.

    around[w] is the cheapest path that sends word w at this step, less the cost of w itself.

    A bit's own LLR is never added, where subtracting it afterwards would cancel in float32.
    """
    states = len(labels)
    outputs = branch_words.shape[1]
    steps = source.steps
    half = states // 2
    groups = len(extrinsic) // len(llrs)
    for group in range(groups):
        gather(source, group, llrs)
        start_in_zero(forward, 0, states)
        for step in range(steps):
            set_branch_costs(llrs, step, branch_words, costs)
            old = step * states
            new = (step + 1) * states
            for j in range(half):
                even = load(forward, old + 2 * j)
                odd = load(forward, old + 2 * j + 1)
                for bit in range(2):
                    via_even = add(even, load(costs, labels[np.uintp(2 * j), bit]))
                    via_odd = add(odd, load(costs, labels[np.uintp(2 * j + 1), bit]))
                    store(forward, new + j + bit * half, minimum(via_even, via_odd))
            if step % RECENTRE_EVERY == 0:
                recentre(forward, new, states)

        old = 0
        new = states
        start_in_zero(backward, old, states)
        for step in range(steps - 1, -1, -1):
            set_branch_costs(llrs, step, branch_words, costs)
            for branch_word in range(len(branch_words)):
                store(around, branch_word, fill(UNREACHABLE))
            for state in range(states):
                before = load(forward, step * states + state)
                best = fill(UNREACHABLE)
                for bit in range(2):
                    branch_word = labels[state, bit]
                    after = load(backward, old + (state >> 1) + bit * half)
                    best = minimum(best, add(after, load(costs, branch_word)))
                    store(
                        around, branch_word, minimum(load(around, branch_word), add(before, after))
                    )
                store(backward, new + state, best)
            old, new = new, old
            if step % RECENTRE_EVERY == 0:
                recentre(backward, old, states)

            for output in range(outputs):
                as_zero = as_one = fill(UNREACHABLE)
                for branch_word in range(len(branch_words)):
                    cost = load(around, branch_word)
                    for other in range(outputs):
                        if other != output:
                            row = len(branch_words) + 2 * other + branch_words[branch_word, other]
                            cost = add(cost, load(costs, row))
                    if branch_words[branch_word, output]:
                        as_one = minimum(as_one, cost)
                    else:
                        as_zero = minimum(as_zero, cost)
                row = (step * outputs + output) * groups + group
                store(extrinsic, row, subtract(as_one, as_zero))
