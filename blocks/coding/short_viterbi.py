"""The Viterbi algorithm on int16 metrics, which puts twice the frames into a register."""

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.quantizer import Llrs, quantize
from blocks.kernels.arrays import Array, Bits
from blocks.kernels.jit import kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    add,
    fill_short,
    load,
    maximum,
    minimum,
    packs,
    store,
    subtract,
    where_less,
)

_RECENTRE_EVERY = 16
_HALF_RANGE = 30  # LLRs are clipped here


def decoded(llrs: Array, code: Code, steps: int) -> Bits:
    """(steps, frames and spare lanes), the tail included."""
    words, labels = code.branches
    # No metric is further from state 0's than this many worst steps.
    most = 32767 // (words.shape[1] * (2 * code.memory + 2 + _RECENTRE_EVERY))
    rows = np.full(steps * words.shape[1], llrs.shape[1])  # a punctured bit reads a row of zeros
    rows[code.sent(steps)] = np.arange(llrs.shape[1])
    sizes = llrs.shape[1] + 1, len(words), 2 * len(labels), steps * -(-len(labels) // 16)
    given, costs, metrics, survivors = (packs(size, np.int16) for size in sizes)
    bits = np.empty((steps, -(-len(llrs) // SHORT_LANES) * SHORT_LANES), np.uint8)
    source, far = Llrs.of(llrs, most / _HALF_RANGE, most), most * words.shape[1] * (code.memory + 1)
    _decode(source, rows, words, *code.butterflies, far, given, costs, metrics, survivors, bits)
    return bits


@kernel
def _decode(
    source: Llrs,
    rows: Array,
    words: Array,
    kinds: Array,
    reads: Array,
    far: int,
    llrs: Array,
    costs: Array,
    metrics: Array,
    survivors: Array,
    bits: Array,
) -> None:
    """A lane of a survivor holds the choices of up to 16 states, the last in its lowest bit."""
    steps, states, outputs = len(bits), len(reads), words.shape[1]
    per_kind, per_step, last = states // len(kinds), len(survivors) // steps, min(states, 16) - 1
    zero, ones, slots = fill_short(0), fill_short(-1), np.empty(SHORT_LANES, np.intp)
    store(llrs, len(llrs) - 1, zero)
    for group in range(bits.shape[1] // SHORT_LANES):
        quantize(source, group, llrs)
        old, new, choices = 0, states, zero
        for state in range(states):
            store(metrics, state, fill_short(far if state else 0))
        for step in range(steps):
            for word in range(len(words)):
                cost = zero
                for output in range(outputs):
                    llr = load(llrs, rows[np.uintp(step * outputs + output)])
                    cost = add(
                        cost, maximum(llr if words[word, output] else subtract(zero, llr), zero)
                    )
                store(costs, word, cost)
            for kind in range(len(kinds)):
                even_0, even_1 = load(costs, kinds[kind, 0]), load(costs, kinds[kind, 1])
                odd_0, odd_1 = load(costs, kinds[kind, 2]), load(costs, kinds[kind, 3])
                for n in range(per_kind // 2):
                    slot = kind * per_kind + 2 * n
                    even = load(metrics, old + reads[np.uintp(slot)])
                    odd = load(metrics, old + reads[np.uintp(slot + 1)])
                    via_even, via_odd = add(even, even_0), add(odd, odd_0)
                    store(metrics, new + slot, minimum(via_even, via_odd))
                    choices = subtract(
                        add(choices, choices), where_less(via_odd, via_even, ones, zero)
                    )
                    via_even, via_odd = add(even, even_1), add(odd, odd_1)
                    store(metrics, new + slot + 1, minimum(via_even, via_odd))
                    choices = subtract(
                        add(choices, choices), where_less(via_odd, via_even, ones, zero)
                    )
                    store(survivors, step * per_step + (slot >> 4), choices)
            old, new = new, old
            if step % _RECENTRE_EVERY == _RECENTRE_EVERY - 1:
                centre = load(metrics, old)
                for state in range(old, old + states):
                    store(metrics, state, subtract(load(metrics, state), centre))

        slots[:] = 0
        for step in range(steps - 1, -1, -1):
            for lane in range(SHORT_LANES):
                slot = slots[lane]
                bits[np.uintp(step), np.uintp(group * SHORT_LANES + lane)] = slot & 1
                word = survivors[np.uintp(step * per_step + (slot >> 4)), lane]
                slots[lane] = reads[np.uintp(slot & ~1 | word >> (last - (slot & last)) & 1)]
