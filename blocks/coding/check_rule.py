"""What a parity check tells its bits, on packs of int16.

Its least sure bit gets the sum of all others, and the rest the sum of all. That does about as well
as the exact rule, for a third of the work.
"""

from typing import Any

from blocks.kernels.jit import helper
from blocks.kernels.simd import (
    add,
    excess,
    fill_short,
    maximum,
    minimum,
    shift_right,
    subtract,
    where_less,
    xor,
)

UNIT, MOST_GIVEN, MOST_TOLD, CERTAIN = 32, 2000, 1000, 32767
_KNEE = 80  # log(1 + exp(-x)) is taken as (2.5 - x)+ / 4


@helper
def magnitude(value: Any) -> Any:
    return maximum(value, subtract(fill_short(0), value))


@helper
def box(a: Any, b: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from their own magnitudes."""
    low, knee = minimum(a, b), fill_short(_KNEE)
    lost = subtract(excess(knee, subtract(maximum(a, b), low)), excess(knee, add(a, b)))
    return subtract(low, shift_right(add(lost, fill_short(2)), fill_short(2)))


@helper
def gathered(sums: Any, value: Any) -> Any:
    """A check's sums with one more bit: the least magnitude, the others' sum, and all signs."""
    (least, others, signs), size = sums, magnitude(value)
    return minimum(size, least), box(others, maximum(size, least)), xor(signs, value)


@helper
def whole(sums: Any) -> Any:
    return box(sums[1], minimum(sums[0], fill_short(MOST_GIVEN)))


@helper
def message(value: Any, sums: Any, everyone: Any) -> Any:
    """To the bit that said `value`."""
    (least, others, signs), zero = sums, fill_short(0)
    size = where_less(least, magnitude(value), everyone, others)
    return where_less(xor(signs, value), zero, subtract(zero, size), size)
