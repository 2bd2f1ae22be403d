"""The Viterbi decoder."""

from dataclasses import dataclass

import numpy as np

from blocks.coding import short_viterbi
from blocks.coding.codewords import as_llrs
from blocks.coding.convolutional import Code
from blocks.coding.encoder import TrellisBlock
from blocks.coding.metrics import (
    RECENTRE_EVERY,
    Codewords,
    codewords,
    cost_table,
    gather,
    recentre,
    set_branch_costs,
    start_in_zero,
)
from blocks.coding.register import message_of
from blocks.coding.tail_biting import circular_inputs
from blocks.kernels.arrays import Array, Bits, frames_first
from blocks.kernels.jit import kernel
from blocks.kernels.simd import LANES, add, less, load, minimum, packs, store


@dataclass(frozen=True)
class ViterbiDecoder(TrellisBlock):
    """Find the most likely codeword, and return its message.

    (frames, coded bits) -> (frames, bits)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. Punctured bits and LLRs of 0 are erasures. `quantized` is faster: it clips the LLRs at 30
    and rounds them, at rate 1/2 to about 1/18, so that a close choice may fall otherwise.

    >>> ViterbiDecoder()(np.array([[0, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 0]]))
    array([[1]], dtype=uint8)
    """

    hard: bool = False
    quantized: bool = False

    def __call__(self, llrs: Array) -> Bits:
        llrs = as_llrs(llrs, self.hard, 1.0)
        code = self._code
        if code.bites_tail:
            return frames_first(message_of(code, circular_inputs(llrs, code, self._inputs)))
        return frames_first(message_of(code, self._inputs(llrs, code)))

    def _inputs(self, llrs: Array, code: Code) -> Bits:
        source = codewords(llrs, code)
        branch_words, labels = code.branches
        if self.quantized:
            bits = short_viterbi.decoded(llrs, code, source.steps)
            return bits[: source.steps - code.memory, : len(llrs)]
        bits = np.empty((source.steps, source.groups * LANES), np.uint8)
        _decode(
            source,
            packs(source.steps * branch_words.shape[1]),
            branch_words,
            *code.butterflies,
            cost_table(branch_words),
            packs(2 * len(labels)),
            np.empty((source.steps, len(labels)), np.uint16),
            bits,
        )
        return bits[: source.steps - code.memory, : len(llrs)]


@kernel
def _decode(
    source: Codewords,
    llrs: Array,
    branch_words: Array,
    kinds: Array,
    reads: Array,
    costs: Array,
    metrics: Array,
    survivors: Array,
    bits: Array,
) -> None:
    """Run the Viterbi algorithm on packs of frames.

    A survivor holds a bit for each lane: 1 if the best path came from the odd state.
    """
    steps, states = survivors.shape
    per_kind = states // len(kinds)
    for group in range(bits.shape[1] // LANES):
        gather(source, group, llrs)
        old = 0
        new = states
        start_in_zero(metrics, old, states)
        for step in range(steps):
            set_branch_costs(llrs, step, branch_words, costs)
            for kind in range(len(kinds)):
                even_0 = load(costs, kinds[kind, 0])
                even_1 = load(costs, kinds[kind, 1])
                odd_0 = load(costs, kinds[kind, 2])
                odd_1 = load(costs, kinds[kind, 3])
                # The table steers the loads and not the stores, which would hold up later loads.
                for n in range(per_kind // 2):
                    slot = kind * per_kind + 2 * n
                    even = load(metrics, old + reads[np.uintp(slot)])
                    odd = load(metrics, old + reads[np.uintp(slot + 1)])
                    via_even = add(even, even_0)
                    via_odd = add(odd, odd_0)
                    store(metrics, new + slot, minimum(via_even, via_odd))
                    survivors[np.uintp(step), np.uintp(slot)] = less(via_odd, via_even)
                    via_even = add(even, even_1)
                    via_odd = add(odd, odd_1)
                    store(metrics, new + slot + 1, minimum(via_even, via_odd))
                    survivors[np.uintp(step), np.uintp(slot + 1)] = less(via_odd, via_even)
            old, new = new, old
            if step % RECENTRE_EVERY == RECENTRE_EVERY - 1:
                recentre(metrics, old, states)

        # All lanes trace back together, so that their chains of loads overlap.
        slots = np.zeros(LANES, np.intp)
        for step in range(steps - 1, -1, -1):
            for lane in range(LANES):
                slot = slots[lane]
                bits[np.uintp(step), np.uintp(group * LANES + lane)] = slot & 1
                from_odd = survivors[np.uintp(step), np.uintp(slot)] >> lane & 1
                slots[lane] = reads[np.uintp(slot & ~1 | from_odd)]
