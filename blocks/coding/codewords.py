"""A frame as several equal codewords, and what every decoder takes as its input."""

from collections.abc import Callable
from numbers import Integral

import numpy as np

from blocks.kernels.arrays import Array, as_bits, frames_first, shaped

_SEARCHED = 200  # lengths on either side of one that does not work


def words_of(what: str, frames: Array, length: int) -> Array:
    """Split each frame into its codewords, and return them as (codewords, length)."""
    if frames.shape[1] % length:
        raise ValueError(f"{what} has {frames.shape[1]} values a frame, but needs {length}")
    return frames.reshape(-1, length)


def frames_of(codewords: Array, frames: int) -> Array:
    """Join (length, codewords) values into (frames, values)."""
    return frames_first(codewords).reshape(frames, -1)


def as_llrs(values: Array, hard: bool, trust: float) -> Array:
    """Return a decoder's input as LLRs.

    Floats are LLRs, of which with `hard` only the signs count. Integers are hard bits.
    """
    values = shaped("the decoder's input", values, "frames", "coded bits")
    if values.dtype.kind != "f":
        return trust - 2.0 * trust * as_bits(
            "the decoder's input, unless it is float LLRs,", values
        )
    return np.sign(values) * trust if hard else values


def check_whole(low: int, high: float = np.inf, **numbers: object) -> None:
    """Raise `ValueError` unless each number is whole, and from `low` to `high`."""
    for name, value in numbers.items():
        if not (isinstance(value, Integral) and low <= int(value) <= high):
            span = f"above {low - 1}" if high == np.inf else f"from {low} to {high}"
            raise ValueError(f"{name} = {value!r} must be a whole number {span}")


def check_lengths(fault: Callable[[int, int], str | None], k: int, n: int) -> None:
    """Refuse k bits in n if they have a `fault`, and name the nearest that have none."""
    check_whole(1, k=k, n=n)
    if cause := fault(k, n):
        steps = [sign * step for step in range(1, _SEARCHED) for sign in (-1, 1)]
        others = ([(k + step, n) for step in steps], [(k, n + step) for step in steps])
        near = (next((p for p in sizes if min(p) > 0 and not fault(*p)), None) for sizes in others)
        ways = " or ".join(f"{size[0]} bits in {size[1]}" for size in near if size)
        raise ValueError(cause + (f": the nearest that work are {ways}" if ways else ""))
