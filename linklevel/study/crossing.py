"""Where one curve crosses a target error rate. A search yields what to measure, and gets the rates.

Points with one seed share their noise, so their errors are not independent, and no fit may treat
them so. The interval is found by inversion: it holds every value at which the rate's own 95%
interval holds the target. That covers the true crossing as often as the rate's interval does.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

FLOOR = "an error floor"
_MOST_ROUNDS = 40
_STRAIGHT = 20  # the greatest ratio of two rates between which a curve counts as a line
_FLAT_DB = 18  # an Eb/N0 that gains less than a fifth of the rate over this span has met a floor


class Rate(NamedTuple):
    """An error rate with its confidence interval."""

    value: float
    low: float
    high: float


class Trial(NamedTuple):
    """The values at which a search asks for measurements, and with how many frames."""

    places: list[float]
    frames: int
    rough: bool = False  # a point far above the target may stop sooner


class Found(NamedTuple):
    """A crossing with its confidence interval, or the reason why there is none."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    reason: str = ""

    def moved(self, shift: float, half_width: float) -> "Found":
        """Return this plus an independent estimate, given half of that one's interval."""
        if self.value is None or self.low is None or self.high is None or not shift:
            return self
        value = self.value + shift
        low = value - math.hypot(self.value - self.low, half_width)
        high = value + math.hypot(self.high - self.value, half_width)
        return Found(value, low, high, self.reason)


class Problem(NamedTuple):
    """What a search is asked: the target, the values to start from, the tolerance and the
    limits.
    """

    target: float
    ladder: list[float]  # the values to try first, rising
    start: int | None  # for an Eb/N0, where to start on it; other settings may act either way
    tolerance: float | None  # None: 5% of the value, but at most 0.1
    whole: bool
    least_frames: int
    most_frames: int
    capped: bool  # whether the user set `most_frames`
    chance: float  # the rate of a link that only guesses


Steps = Generator[Trial, list[Rate], Found]
Seen = dict[float, Rate]


def crossing(problem: Problem) -> Steps:
    """Bracket the target, narrow the bracket, and measure until the crossing is known well
    enough.
    """
    seen: Seen = {}
    walk = _walk_either_way if problem.start is None else _walk_levels
    bracket = yield from walk(problem, seen)
    if isinstance(bracket, str):
        return Found(reason=bracket)
    bad, good = bracket
    while seen[bad].value > 4 * seen[good].value:
        middle = _snapped(problem, (bad + good) / 2)
        if middle in (bad, good) or abs(good - bad) <= 4 * tolerance_at(problem, middle):
            break
        above = yield from _is_above(problem, seen, middle)
        bad, good = (middle, good) if above else (bad, middle)
    return (yield from _refine(problem, bad, good))


def _is_above(problem: Problem, seen: Seen, place: float) -> Generator[Trial, list[Rate], bool]:
    (seen[place],) = yield Trial([place], problem.least_frames, rough=True)
    return seen[place].value > problem.target


def _walk_either_way(
    problem: Problem, seen: Seen
) -> Generator[Trial, list[Rate], tuple[float, float] | str]:
    sides = {}
    for place in problem.ladder:
        sides[(yield from _is_above(problem, seen, place))] = place
        if len(sides) == 2:
            return sides[True], sides[False]
    side = "above" if True in sides else "below"
    return f"it stays {side} the target from {problem.ladder[0]:g} to {problem.ladder[-1]:g}"


def _walk_levels(
    problem: Problem, seen: Seen
) -> Generator[Trial, list[Rate], tuple[float, float] | str]:
    ladder = problem.ladder
    n = problem.start or 0
    if not (yield from _is_above(problem, seen, ladder[n])):
        for lower in range(n - 1, -1, -1):
            if (yield from _is_above(problem, seen, ladder[lower])):
                return ladder[lower], ladder[lower + 1]
        return f"it is below the target even at {ladder[0]:g} dB"
    for below, place in zip(ladder[n:], ladder[n + 1 :], strict=False):
        if not (yield from _is_above(problem, seen, place)):
            return below, place
        rate = seen[place]
        before = [seen[x] for x in seen if x <= place - _FLAT_DB]
        flat = before and before[-1].value < min(rate.value / 0.8, 0.9 * problem.chance)
        if flat or rate.low > min(other.high for other in seen.values()):
            break
    # The walk may have stepped over a dip, or have started beyond it.
    for _ in range(6):
        places = sorted(seen)
        best = min(seen, key=lambda x: seen[x].value)
        if seen[best].high >= seen[places[-1]].low:
            break
        n = places.index(best)
        for place in ((places[n - 1] + best) / 2 if n else best - 6, (best + places[n + 1]) / 2):
            if place > ladder[0] and not (yield from _is_above(problem, seen, place)):
                rungs = [x for x in ladder if x < place]
                return (
                    yield from _walk_levels(
                        problem._replace(ladder=[*rungs, place], start=len(rungs)), seen
                    )
                )
        if n and places[n + 1] - places[n - 1] < 3:
            break
    best = min(seen, key=lambda x: seen[x].value)
    last = max(seen)
    if seen[best].high < seen[last].low:
        return f"the curve turns up again: its least is {seen[best].value:.1e}, near {best:g} dB"
    return f"{FLOOR}: it is still {seen[last].value:.1e} at {last:g} dB"


def _refine(problem: Problem, bad: float, good: float) -> Steps:
    """Run two points near the crossing for ever longer, and move them only where that is needed."""
    frames = problem.least_frames
    first = problem.ladder[0]
    last = problem.ladder[-1]
    for _ in range(_MOST_ROUNDS):
        worse, better = yield Trial([bad, good], frames)
        span = good - bad
        shares = shares_to(problem.target, worse, better)
        wide = problem.start is not None and span >= _FLAT_DB / 2
        if wide and worse.high < 1.5 * better.low:
            return Found(reason=f"{FLOOR}: it is still {better.value:.1e} at {good:g} dB")
        # the next two points, in shares of the span
        growth = 4.0
        centre = 0.5
        reach = 1.0
        if shares:
            share = shares[0]
            ends = sorted(shares[1:])
            values = [bad + share * span for share in shares]
            found = Found(values[0], min(values[1:]), max(values[1:]))
            tolerance = tolerance_at(problem, bad + share * span) / abs(span)
            width = ends[1] - ends[0]
            between = 0 <= share <= 1  # beyond the points, the three lines may meet or cross
            near = between and ends[0] > -0.25 and ends[1] < 1.25
            close = max(3 * width, 8 * tolerance) >= 1 or (problem.whole and abs(span) <= 1)
            # A waterfall bends, so a line through points that are decades apart crosses too soon.
            bent = worse.value > _STRAIGHT * better.value and width < 0.7 and not problem.whole
            close = close and not bent
            if problem.whole:
                meeting = math.ceil if span > 0 else math.floor
                found = Found(meeting(values[0]), meeting(min(values)), meeting(max(values)))
            if near and close and (width <= 2 * tolerance or found.low == found.high):
                return found
            needed = frames * (width / (2 * tolerance)) ** 2
            if near and close and frames >= problem.most_frames:
                return found._replace(
                    reason=f"the interval needs about {needed:.1e} frames a point"
                )
            if not problem.capped and needed > 4 * problem.most_frames and worse.low > better.high:
                return Found(
                    reason=f"the curve is almost flat near {found.value:.3g}, and would need about "
                    f"{needed:.0e} frames a point: set frames, or a wider tolerance"
                )
            growth = min(max(1.15 * needed / frames, 1.3), 6) if needed > frames else 1
            width = max(width / math.sqrt(growth), 2 * tolerance)
            if bent:
                centre = min(max(share, -1), 2)
                reach = min(max(width, 0.25), 0.7)
            elif not (share - width / 2 > -0.2 and share + width / 2 < 1.2 and 3 * width >= 1):
                centre = min(max(share, -1), 2)
                reach = min(max(2 * width, 0.25), 2)
            elif not between or (growth == 1 and not near):
                centre = share
        elif not better.value and worse.low > problem.target:  # a cliff
            if problem.whole and abs(span) <= 1 and better.high < problem.target:
                return Found(good, good, good)
            if abs(span) > 2 * tolerance_at(problem, good):
                growth = 2
                centre = 0.35
                reach = 0.7
            elif better.high < problem.target:
                return Found((bad + good) / 2, min(bad, good), max(bad, good))
        elif better.value or not worse.value:  # too few errors to tell the slope
            centre = 0.5 + math.copysign(0.5, worse.value - problem.target)
            reach = 2
        elif not problem.whole and better.high < problem.target:  # a cliff starts at the target
            growth = 1.3
            centre = 0
            reach = 0.7
        if frames >= problem.most_frames and (centre, reach) == (0.5, 1):
            break
        frames = min(math.ceil(frames * growth), problem.most_frames)
        ends = [min(max(bad + (centre + side * reach) * span, first), last) for side in (-0.5, 0.5)]
        moved = [_snapped(problem, end, abs(span) * reach) for end in ends]
        if problem.whole and moved[0] == moved[1]:
            moved = [(math.floor if span > 0 else math.ceil)(sum(ends) / 2)] * 2
            moved[1] += int(math.copysign(1, span))
        if (centre, reach) != (0.5, 1) and moved[0] != moved[1] and first <= moved[1] <= last:
            bad, good = moved
    return Found(reason=f"{frames:,} frames a point do not settle it, near {(bad + good) / 2:.3g}")


def shares_to(target: float, worse: Rate, better: Rate) -> list[float] | None:
    """Return how far from one point to the other the rate and its two ends meet the target, in
    logs.
    """
    pairs = list(zip(worse, better, strict=True))
    if not all(above > below > 0 for above, below in pairs):
        return None
    return [math.log(above / target) / math.log(above / below) for above, below in pairs]


def tolerance_at(problem: Problem, value: float) -> float:
    return problem.tolerance or min(max(0.05 * abs(value), 1e-6), 0.1)


def _snapped(problem: Problem, value: float, step: float = 0.0) -> float:
    """Round numbers read well, and come up again."""
    if problem.whole:
        return round(value)
    digits = 1 - math.floor(math.log10(step)) if step else 9
    return min(max(round(value, digits) + 0.0, problem.ladder[0]), problem.ladder[-1])
