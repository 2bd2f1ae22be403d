"""What a parity check tells its bits, on packs of int16.

Its least sure bit gets the sum of all others, and the rest the sum of all. That does about as well
as the exact rule, for a third of the work.
"""

from typing import Any

from blocks.kernels.jit import helper
from blocks.kernels.simd import (
    add,
    excess,
    filled,
    maximum,
    minimum,
    shift_right,
    subtract,
    where_less,
    xor,
)

UNIT = 32
MOST_GIVEN = 2000
MOST_TOLD = 1000
CERTAIN = 32767
_KNEE = 80  # log(1 + exp(-x)) is taken as (2.5 - x)+ / 4


@helper
def magnitude(value: Any) -> Any:
    return maximum(value, subtract(filled(value, 0), value))


@helper
def box(a: Any, b: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from their own magnitudes.

    That is low - f(high - low) + f(high + low), rounded, where f is the line below the knee. If
    both terms count, it is low / 2.
    """
    low = minimum(a, b)
    lost = shift_right(excess(add(low, filled(a, _KNEE + 2)), maximum(a, b)), filled(a, 2))
    return maximum(subtract(low, lost), shift_right(low, filled(a, 1)))


@helper
def opened(value: Any, most: int) -> Any:
    """A check's sums of its first bit: the least magnitude, the others' sum, and all signs."""
    return magnitude(value), filled(value, most), value


@helper
def gathered(sums: Any, value: Any) -> Any:
    """The same with one more bit."""
    least, others, signs = sums
    size = magnitude(value)
    return minimum(size, least), box(others, maximum(size, least)), xor(signs, value)


@helper
def answers(sums: Any) -> Any:
    """The least magnitude, then what that bit and the rest are told if they said 0."""
    least, others, signs = sums
    everyone = box(others, minimum(least, filled(least, MOST_GIVEN)))
    return least, _turned(others, signs), _turned(everyone, signs)


@helper
def message(value: Any, answer: Any) -> Any:
    """To the bit that said `value`."""
    least, to_least, to_rest = answer
    return _turned(where_less(least, magnitude(value), to_rest, to_least), value)


@helper
def _turned(value: Any, sign: Any) -> Any:
    """Negated where `sign` is negative."""
    mask = shift_right(sign, filled(sign, 15))
    return subtract(xor(value, mask), mask)
