"""By how much each curve is better than the first, with an interval for common random numbers.

Every curve runs the same frames at two values close to its crossing. To first order, each chunk of
frames moves a crossing by its own surplus of errors, over the slope. Chunks are independent, so the
squares of what they do to the difference of two crossings add up to its variance.
"""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from linklevel.study.crossing import Found, Rate, shares_to

LEAST_BATCHES = 40  # they make some twenty chunks
REACH = 2  # tolerances, from the crossing to each of the two values
_CURVATURE = 0.05  # tolerances: what a straight line between them may miss
Chunks = dict[tuple[int, int], float]  # the errors from a first frame to an end


class Crossing(NamedTuple):
    """A crossing, and how far each chunk of frames moves it."""

    found: Found
    moves: Chunks
    rises: bool  # whether the rate does with the value, so that bearing more of it is a gain


def crossing_between(
    target: float, places: list[float], rates: list[Rate], errors: list[Chunks]
) -> Crossing | None:
    """Return the crossing, or None while the rates tell no slope or lie on one side of the
    target.
    """
    step = 1 if rates[0].value > rates[1].value else -1
    bad, good = places[::step]
    worse, better = rates[::step]
    if not (shares := shares_to(target, worse, better)) or not 0 <= shares[0] <= 1:
        return None
    values = [bad + share * (good - bad) for share in shares]
    slope = math.log(worse.value / better.value) / (good - bad)
    moves = dict.fromkeys(errors[0], 0.0)
    for chunks, weight in zip(errors[::step], (1 - shares[0], shares[0]), strict=True):
        total = sum(chunks.values())
        frames = max(chunks)[1]
        for (start, end), tally in chunks.items():
            move = weight * (tally / total - (end - start) / frames) / slope
            moves[start, end] = moves.get((start, end), 0.0) + move
    return Crossing(Found(values[0], min(values[1:]), max(values[1:])), moves, bad > good)


def gain_of(first: Crossing, other: Crossing, tolerance: float) -> Found:
    """Return the difference of two crossings, with a confidence interval from paired chunks."""
    assert first.found.value is not None and other.found.value is not None
    chunks = sorted(first.moves.keys() | other.moves.keys())
    variance = sum((first.moves.get(c, 0.0) - other.moves.get(c, 0.0)) ** 2 for c in chunks)
    sizes = [end - start for start, end in chunks]
    samples = max(sum(sizes) ** 2 / sum(size**2 for size in sizes), 2)  # the chunks are unequal
    half = float(stdtrit(samples - 1, 0.975)) * math.sqrt(variance * samples / (samples - 1))
    gain = first.found.value - other.found.value
    half = half + _CURVATURE * tolerance
    gain = -gain if first.rises else gain
    return Found(gain, gain - half, gain + half)
