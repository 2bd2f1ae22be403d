"""The check-node update of an LDPC decoder, on SIMD packs of int16.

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
KNEE = 80  # log(1 + exp(-x)) is taken as (2.5 - x)+ / 4


@helper
def magnitude(value: Any) -> Any:
    return maximum(value, subtract(filled(value, 0), value))


@helper
def box(a: Any, b: Any) -> Any:
    """Return the magnitude of the LLR of the sum of two bits, from their own magnitudes.

    That is low - f(high - low) + f(high + low), rounded, where f is the line below the knee. If
    both terms count, it is low / 2.
    """
    low = minimum(a, b)
    lost = shift_right(excess(add(low, filled(a, KNEE + 2)), maximum(a, b)), filled(a, 2))
    return maximum(subtract(low, lost), shift_right(low, filled(a, 1)))


@helper
def opened(value: Any, most: int) -> Any:
    """Start a check's sums with its first bit: the least magnitude, the others' sum, and
    the signs.
    """
    return magnitude(value), filled(value, most), value


@helper
def gathered(sums: Any, value: Any) -> Any:
    """Add one more bit to a check's sums."""
    least, others, signs = sums
    size = magnitude(value)
    return minimum(size, least), box(others, maximum(size, least)), xor(signs, value)


@helper
def answers(sums: Any) -> Any:
    """Return the least magnitude, and the check's messages to that bit and to the others."""
    least, others, signs = sums
    everyone = box(others, minimum(least, filled(least, MOST_GIVEN)))
    return least, _turned(others, signs), _turned(everyone, signs)


@helper
def message(value: Any, answer: Any) -> Any:
    """Return the check's message to the bit whose own message was `value`."""
    least, to_least, to_rest = answer
    return _turned(where_less(least, magnitude(value), to_rest, to_least), value)


@helper
def _turned(value: Any, sign: Any) -> Any:
    """Return the value, negated where `sign` is negative."""
    mask = shift_right(sign, filled(sign, 15))
    return subtract(xor(value, mask), mask)
