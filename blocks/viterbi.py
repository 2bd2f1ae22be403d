"""The Viterbi decoder."""

from dataclasses import dataclass

import numpy as np

from blocks._arrays import Array, Bits, as_bits, frames_first, shaped
from blocks._jit import kernel
from blocks._metrics import RECENTRE_EVERY, packed, recentre, set_branch_costs, start_in_zero
from blocks._simd import LANES, add, less, load, minimum, packs, store
from blocks.encoder import TrellisBlock


@dataclass(frozen=True)
class ViterbiDecoder(TrellisBlock):
    """Find the most likely codeword that ends in the zero state, and remove its tail.

    (frames, coded bits) -> (frames, bits)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. Punctured bits and LLRs of 0 are erasures.

    >>> ViterbiDecoder()(np.array([[0, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 0]]))
    array([[1]], dtype=uint8)
    """

    hard: bool = False

    def __call__(self, llrs: Array) -> Bits:
        llrs = shaped("the decoder's input", llrs, "frames", "coded bits")
        if llrs.dtype.kind != "f":
            llrs = 1.0 - 2.0 * as_bits("the decoder's input, unless it is float LLRs,", llrs)
        elif self.hard:
            llrs = np.sign(llrs)
        groups, _ = packed("the decoder's input", llrs, self._code)
        words, labels = self._code.branches
        steps = groups.shape[1] // words.shape[1]
        bits = np.empty((steps, len(groups) * LANES), np.uint8)
        survivors = np.empty((steps, len(labels)), np.uint16)
        _decode(groups, words, labels, packs(len(words)), packs(2 * len(labels)), survivors, bits)
        return frames_first(bits[: steps - self._code.memory, : len(llrs)])


@kernel
def _decode(
    groups: Array,
    words: Array,
    labels: Array,
    costs: Array,
    metrics: Array,
    survivors: Array,
    bits: Array,
) -> None:
    """States 2j and 2j + 1 lead to j and j + half. A survivor bit of 1 picks the odd one."""
    steps, states = survivors.shape
    half = states // 2
    path = np.empty(LANES, np.uintp)
    for group in range(len(groups)):
        llrs = groups[group]
        old, new = 0, states
        start_in_zero(metrics, old, states)
        for step in range(steps):
            set_branch_costs(llrs, step, words, costs)
            for j in range(half):
                even, odd = load(metrics, old + 2 * j), load(metrics, old + 2 * j + 1)
                for bit in range(2):
                    via_even = add(even, load(costs, labels[np.uintp(2 * j), bit]))
                    via_odd = add(odd, load(costs, labels[np.uintp(2 * j + 1), bit]))
                    store(metrics, new + j + bit * half, minimum(via_even, via_odd))
                    survivors[step, np.uintp(j + bit * half)] = less(via_odd, via_even)
            old, new = new, old
            if step % RECENTRE_EVERY == RECENTRE_EVERY - 1:
                recentre(metrics, old, states)

        # All lanes trace back together, so that their chains of loads overlap.
        path[:] = 0
        for step in range(steps - 1, -1, -1):
            for lane in range(LANES):
                state = np.intp(path[lane])
                bits[np.uintp(step), np.uintp(group * LANES + lane)] = state >= half
                came_from_odd = survivors[np.uintp(step), path[lane]] >> lane & 1
                path[lane] = (2 * state + came_from_odd) & (states - 1)
