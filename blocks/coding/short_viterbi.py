"""The Viterbi algorithm on int16 metrics, which puts twice the frames into a register."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from blocks.coding.convolutional import Code
from blocks.coding.quantizer import Llrs, quantize
from blocks.kernels.arrays import Array, Bits
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    Pack,
    add,
    fill_short,
    load,
    masked,
    mean_up,
    packs,
    row_address,
    shift_right,
    store,
    subtract,
    where_less,
)

_RECENTRE_EVERY = 16
_HALF_RANGE = 30  # LLRs are clipped here


def decoded(llrs: Array, code: Code, steps: int) -> Bits:
    """Return the decided inputs with the tail: (steps, frames and spare lanes)."""
    outputs = len(code.generators)
    states = 1 << code.memory
    # No metric is further from state 0's than this many worst steps.
    most = 32767 // (outputs * (2 * code.memory + 2 + _RECENTRE_EVERY))
    rows = np.full(steps * outputs, llrs.shape[1])  # a punctured bit reads a row of zeros
    rows[code.sent(steps)] = np.arange(llrs.shape[1])
    sizes = llrs.shape[1] + 1, outputs, 2 * states, steps * -(-states // 16)
    work = (packs(size, np.int16) for size in sizes)
    bits = np.empty((steps, -(-len(llrs) // SHORT_LANES) * SHORT_LANES), np.uint8)
    source = Llrs.of(llrs, most / _HALF_RANGE, most)
    far = most * outputs * (code.memory + 1)
    _decoder(" ".join(map(str, code.generators)), code.memory)(source, rows, far, *work, bits)
    return bits


@cache
def _decoder(generators: str, memory: int) -> Callable[..., None]:
    """Return a kernel for each code, in which a step has no loop and no table.

    That halves its time.
    """
    outputs = len(generators.split())
    states = 1 << memory
    per_step = -(-states // 16)

    @kernel
    def decode(
        source: Llrs,
        rows: Array,
        far: int,
        llrs: Array,
        received: Array,
        metrics: Array,
        survivors: Array,
        bits: Array,
    ) -> None:
        store(llrs, len(llrs) - 1, fill_short(0))
        for group in range(bits.shape[1] // SHORT_LANES):
            quantize(source, group, llrs)
            old = 0
            new = states
            for state in range(states):
                store(metrics, state, fill_short(far if state else 0))
            for step in range(len(bits)):
                for n in range(outputs):
                    store(received, n, load(llrs, rows[np.uintp(step * outputs + n)]))
                _advance(
                    generators, memory, received, metrics, old, new, survivors, step * per_step
                )
                old, new = new, old
                if step % _RECENTRE_EVERY == _RECENTRE_EVERY - 1:
                    centre = load(metrics, old)
                    for state in range(states):
                        store(metrics, old + state, subtract(load(metrics, old + state), centre))
            _trace_back(survivors, len(bits), states, per_step)
            for step in range(len(bits)):
                for lane in range(SHORT_LANES):
                    place = np.uintp(step), np.uintp(group * SHORT_LANES + lane)
                    bits[place] = survivors[np.uintp(step * per_step), np.uintp(lane)]

    return decode


def _butterflies(
    _: Any,
    text: Any,
    memory: Any,
    received: Any,
    metrics: Any,
    old: Any,
    new: Any,
    out: Any,
    at: Any,
) -> Any:
    """Emit the butterflies of one trellis step.

    Butterfly j leads from the states 2j and 2j + 1 to j and j + half.

    A branch costs the sum of the LLRs where it sends a 1. A lane of a survivor holds the choices
    of eight butterflies, the last in its highest bit: the mean with a mask shifts one in.
    """
    generators = [int(g) for g in text.literal_value.split()]
    half = 1 << memory.literal_value - 1

    def emit(context: Any, ir: Any, signature: Any, values: Any) -> None:
        *_, given, both, first_old, first_new, survivors, first_survivor = values

        def row(array: Any, first: Any, n: int) -> Any:
            address = row_address(context, ir, metrics, array, first)
            return ir.gep(address, [first.type(n)], source_etype=vector)

        def load(array: Any, first: Any, n: int) -> Any:
            return ir.load(row(array, first, n), align=4, typ=vector)

        vector = Pack(metrics.dtype).vector
        llrs = [load(given, first_old.type(0), n) for n in range(len(generators))]

        def via(metric: Any, register: int) -> Any:
            cost = metric.type(None)
            for generator, llr in zip(generators, llrs, strict=True):
                cost = ir.add(cost, llr) if (generator & register).bit_count() % 2 else cost
            return ir.add(metric, cost)

        for j in range(half):
            even, odd = (load(both, first_old, 2 * j + n) for n in (0, 1))
            if j % 8 == 0:
                choices = even.type(None)
            for state in (j, j + half):
                from_even = via(even, 2 * state)
                from_odd = via(odd, 2 * state + 1)
                better = ir.icmp_signed("<", from_odd, from_even)
                ir.store(ir.select(better, from_odd, from_even), row(both, first_new, state), 4)
                choices = mean_up(ir, choices, ir.sext(better, even.type))
            if j % 8 == 7 or j == half - 1:
                ir.store(choices, row(survivors, first_survivor, j // 8), 4)

    return types.none(
        text, memory, received, metrics, types.intp, types.intp, out, types.intp
    ), emit


_advance = intrinsic(prefer_literal=True)(_butterflies)


@helper
def _trace_back(survivors: Array, steps: int, states: int, per_step: int) -> None:
    """Replace each step's first survivor by its decoded bits. A place is 2 butterfly + bit."""
    unused = fill_short(max(16 - states, 0))
    one = fill_short(1)
    place = fill_short(0)
    for step in range(steps - 1, -1, -1):
        word = load(survivors, step * per_step)
        for part in range(1, per_step):
            later = load(survivors, step * per_step + part)
            word = where_less(place, fill_short(16 * part), word, later)
        shift = add(unused, masked(place, fill_short(15)))
        store(survivors, step * per_step, masked(place, one))
        state = add(masked(place, fill_short(-2)), masked(shift_right(word, shift), one))
        twice = add(state, state)
        wrapped = fill_short(states - 1)
        place = where_less(state, fill_short(states // 2), twice, subtract(twice, wrapped))
