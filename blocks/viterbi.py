"""The Viterbi decoder."""

from dataclasses import dataclass

import numpy as np

from blocks._arrays import Array, Bits, as_bits, frames_first, shaped
from blocks._jit import inlined, kernel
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
        costs, metrics = packs(len(words)), packs(2 * len(labels))
        _decode(groups, words, *self._code.butterflies, costs, metrics, survivors, bits)
        return frames_first(bits[: steps - self._code.memory, : len(llrs)])


@kernel
def _decode(
    groups: Array,
    words: Array,
    kinds: Array,
    butterflies: Array,
    costs: Array,
    metrics: Array,
    survivors: Array,
    bits: Array,
) -> None:
    """A survivor holds a bit for each lane: 1 if the best path came from the odd state."""
    steps, states = survivors.shape
    half = states // 2
    for group in range(len(groups)):
        llrs = groups[group]
        old, new = 0, states
        start_in_zero(metrics, old, states)
        for step in range(steps):
            set_branch_costs(llrs, step, words, costs)
            for kind in range(len(kinds)):
                even_0, even_1 = load(costs, kinds[kind, 0]), load(costs, kinds[kind, 1])
                odd_0, odd_1 = load(costs, kinds[kind, 2]), load(costs, kinds[kind, 3])
                for member in range(butterflies.shape[1]):
                    j = butterflies[kind, member]
                    even, odd = load(metrics, old + 2 * j), load(metrics, old + 2 * j + 1)
                    via_even, via_odd = add(even, even_0), add(odd, odd_0)
                    store(metrics, new + j, minimum(via_even, via_odd))
                    survivors[step, np.uintp(j)] = less(via_odd, via_even)
                    via_even, via_odd = add(even, even_1), add(odd, odd_1)
                    store(metrics, new + j + half, minimum(via_even, via_odd))
                    survivors[step, np.uintp(j + half)] = less(via_odd, via_even)
            old, new = new, old
            if step % RECENTRE_EVERY == RECENTRE_EVERY - 1:
                recentre(metrics, old, states)

        # Four lanes trace back together, so that their chains of loads overlap.
        for lane in range(0, LANES, 4):
            frame = group * LANES + lane
            a = b = c = d = 0
            for step in range(steps - 1, -1, -1):
                a = _step_back(survivors, step, a, lane, bits, frame)
                b = _step_back(survivors, step, b, lane + 1, bits, frame + 1)
                c = _step_back(survivors, step, c, lane + 2, bits, frame + 2)
                d = _step_back(survivors, step, d, lane + 3, bits, frame + 3)


@inlined
def _step_back(survivors: Array, step: int, state: int, lane: int, bits: Array, frame: int) -> int:
    states = survivors.shape[1]
    bits[np.uintp(step), np.uintp(frame)] = state >= states >> 1
    return (2 * state + (survivors[np.uintp(step), np.uintp(state)] >> lane & 1)) & states - 1
