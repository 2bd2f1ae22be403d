"""The LTE turbo code's two recursive encoders, and their max-log decoders on int16.

A word's bit 3 i is message bit i, and the next two are the encoders' parity bits. Three pairs of
tail bits of each encoder follow. A state's highest bit is the register's newest.
"""

from typing import Any

import numpy as np

from blocks.coding.quantizer import Llrs, quantize
from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    add,
    fill_short,
    less,
    load,
    maximum,
    minimum,
    prefetch,
    shift_right,
    store,
    subtract,
    where_less,
    xor,
)

# A path gains at most 3200 a step, and each state is three steps from any other: nothing overflows.
UNIT = 32
MOST_GIVEN = 800
_MOST_TOLD = 1600
_UNREACHABLE = -6400
WINDOW = 64  # steps whose forward metrics are kept at once
_SURE = 6 * UNIT  # a word ends once both decoders agree on all its bits, and at least so surely


@kernel
def encode(order: Array, codewords: Array) -> None:
    """Fill in (3 k + 12, words), which has its message bits."""
    k = len(order)
    count = codewords.shape[1]
    for second in range(2):
        state = np.zeros(count, np.uint8)
        for i in range(k):
            bits = codewords[3 * (order[i] if second else i)]
            parity = codewords[3 * i + 1 + second]
            for f in range(count):
                fed = (bits[f] ^ state[f] >> 1 ^ state[f]) & 1
                parity[f] = (fed ^ state[f] >> 2 ^ state[f]) & 1
                state[f] = fed << 2 | state[f] >> 1
        for row in range(3 * k + 6 * second, 3 * k + 6 * second + 6, 2):
            for f in range(count):
                codewords[row, f] = (state[f] >> 1 ^ state[f]) & 1
                codewords[row + 1, f] = (state[f] >> 2 ^ state[f]) & 1
                state[f] = state[f] >> 1


@kernel
def decode(
    given: Llrs,
    rows: Array,
    orders: Array,
    iterations: int,
    received: Array,
    work: Array,
    out: Array,
) -> None:
    """Run the iterations of the turbo decoder.

    `work` has rows for the message, both parities, the tails, what is told and believed, and
    the forward metrics. Once a lane is no longer `busy`, its beliefs stay as they are.
    """
    k = orders.shape[1]
    zero = fill_short(0)
    groups = -(-given.codewords // SHORT_LANES)
    told = 3 * k + 12
    belief = 4 * k + 12
    wanted = len(out) // groups
    for group in range(groups):
        quantize(given, group, received)
        for row in range(belief + k):
            store(work, row, zero)
        for n in range(len(rows)):
            store(work, rows[n], _clipped(add(load(work, rows[n]), load(received, n)), MOST_GIVEN))
        busy = fill_short(-1)
        for half in range(2 * iterations):
            second = half & 1
            parities = k + second * k
            tail = 3 * k + 6 * second
            caution = _pass(work, orders[second], parities, tail, told, belief, busy, wanted > k)
            busy = where_less(caution, zero, busy, zero) if half else busy
            if not less(busy, zero):
                break
        for bit in range(wanted):
            store(out, bit * groups + group, load(work, belief + bit))


@helper
def _clipped(value: Any, most: int) -> Any:
    return maximum(minimum(value, fill_short(most)), fill_short(-most))


@helper
def _butterfly(a: Any, b: Any, same: Any, crossed: Any) -> tuple[Any, Any]:
    return maximum(add(a, same), add(b, crossed)), maximum(add(a, crossed), add(b, same))


@helper
def _back(b: Any, bit: Any, parity: Any) -> Any:
    """Take one step of the backward recursion.

    A branch gains the LLR of each bit that it sends as 0. State 0 is kept at 0.
    """
    both = add(bit, parity)
    none = fill_short(0)
    b0, b1 = _butterfly(b[0], b[4], both, none)
    b3, b2 = _butterfly(b[1], b[5], bit, parity)
    b4, b5 = _butterfly(b[2], b[6], bit, parity)
    b7, b6 = _butterfly(b[3], b[7], both, none)
    return _centred(b0, b1, b2, b3, b4, b5, b6, b7)


@helper
def _ahead(a: Any, bit: Any, parity: Any) -> Any:
    both = add(bit, parity)
    none = fill_short(0)
    a0, a4 = _butterfly(a[0], a[1], both, none)
    a5, a1 = _butterfly(a[2], a[3], bit, parity)
    a2, a6 = _butterfly(a[4], a[5], bit, parity)
    a7, a3 = _butterfly(a[6], a[7], both, none)
    return _centred(a0, a1, a2, a3, a4, a5, a6, a7)


@helper
def _keep(work: Array, row: int, bit: Any, metrics: Any) -> None:
    """Store the forward metrics of one step.

    The bit's LLR takes the row of state 0.
    """
    store(work, row, bit)
    for state in range(1, 8):
        store(work, row + state, metrics[state])


@helper
def _kept(work: Array, row: int) -> Any:
    first = fill_short(0), load(work, row + 1), load(work, row + 2), load(work, row + 3)
    later = load(work, row + 4), load(work, row + 5), load(work, row + 6), load(work, row + 7)
    return first + later


@helper
def _centred(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
    first = fill_short(0), subtract(b, a), subtract(c, a), subtract(d, a)
    return first + (subtract(e, a), subtract(f, a), subtract(g, a), subtract(h, a))  # noqa: RUF005


@helper
def _best(a: Any, b: Any, w: int, x: int, y: int, z: int, p: int, q: int, r: int, s: int) -> Any:
    """Return the best metric of the branches from w to x, from y to z, from p to q and
    from r to s.
    """
    one = maximum(add(a[w], b[x]), add(a[y], b[z]))
    two = maximum(add(a[p], b[q]), add(a[r], b[s]))
    return maximum(one, two)


@helper
def _pass(
    work: Array,
    order: Array,
    parities: int,
    tail: int,
    told: int,
    belief: int,
    busy: Any,
    soft: bool,
) -> Any:
    """Run one constituent decoder. Return a negative number in each lane that has not converged.

    If it is `soft`, its parity bits get beliefs too. The forward metrics of a long word would not
    stay in the cache. So each window keeps only its first, and works out the others again.
    """
    k = len(order)
    zero = fill_short(0)
    far = fill_short(_UNREACHABLE)
    forward = belief + 3 * k
    last = (k - 1) // WINDOW
    b = (zero, far, far, far, far, far, far, far)
    caution = zero
    marks = forward + 8 * WINDOW
    _keep(work, marks, zero, b)
    for row in range(tail + 4, tail - 2, -2):
        b = _back(b, load(work, row), load(work, row + 1))
    for turn in range(2 * last + 1):
        window = last - abs(turn - last)
        start = window * WINDOW
        end = min((window + 1) * WINDOW, k)
        a = _kept(work, marks + 8 * window)
        if turn < last:
            for i in range(start, end):
                place = order[np.uintp(i)]
                a = _ahead(
                    a, add(load(work, place), load(work, told + place)), load(work, parities + i)
                )
            _keep(work, marks + 8 * (window + 1), zero, a)
            continue
        for i in range(start, end):
            place = order[np.uintp(i)]
            parity = load(work, parities + i)
            bit = add(load(work, place), load(work, told + place))
            prefetch(work, (belief + place) * SHORT_LANES)
            _keep(work, forward + 8 * (i - start), bit, a)
            a = _ahead(a, bit, parity)
        for i in range(end - 1, start - 1, -1):
            row = forward + 8 * (i - start)
            parity = load(work, parities + i)
            place = order[np.uintp(i)]
            bit = load(work, row)
            every = _kept(work, row)
            # By the bit and the parity that the branches send
            b00 = _best(every, b, 0, 0, 1, 4, 6, 7, 7, 3)
            b01 = _best(every, b, 2, 5, 3, 1, 4, 2, 5, 6)
            b10 = _best(every, b, 2, 1, 3, 5, 4, 6, 5, 2)
            b11 = _best(every, b, 0, 4, 1, 0, 6, 3, 7, 7)
            as_zero = maximum(add(b00, parity), b01)
            as_one = maximum(add(b10, parity), b11)
            if soft:
                news = subtract(maximum(add(b00, bit), b10), maximum(add(b01, bit), b11))
                total = add(parity, _clipped(news, _MOST_TOLD))
                row = belief + parities + i
                store(work, row, where_less(busy, zero, total, load(work, row)))
            news = _clipped(subtract(as_zero, as_one), 4 * _MOST_TOLD // 3)
            total = add(bit, news)
            before = load(work, belief + place)
            size = maximum(total, subtract(zero, total))
            caution = minimum(
                caution, minimum(xor(total, before), subtract(size, fill_short(_SURE)))
            )
            store(work, belief + place, where_less(busy, zero, total, before))
            store(
                work,
                told + place,
                subtract(news, shift_right(add(news, fill_short(2)), fill_short(2))),
            )
            b = _back(b, bit, parity)
    return caution
