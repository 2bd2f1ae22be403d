"""The distribution of one number a frame, in a form that adds up and does not grow with them."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from blocks.kernels.arrays import Reals

_STEP = math.log(1.005)  # from one bin to the next, on either side of 0
_OFFSET = 200_000  # the bin of 1, which leaves room for the smallest float


@dataclass(frozen=True)
class Summary:
    """The moments and the histogram of a measure.

    With weights w and values v, `sums` are those of w, w v, w^2, w^2 v and w^2 v^2.
    """

    frames: int = 0
    sums: tuple[float, ...] = (0.0,) * 5
    least: float = math.inf
    most: float = -math.inf
    bins: dict[int, float] = field(default_factory=dict)  # the weight in each

    @classmethod
    def of(cls, values: Reals, weights: Reals, together: bool = False) -> "Summary":
        """Summarise the frames' values.

        Frames that are not independent count `together`, as one sample.
        """
        sizes = np.rint(np.log(np.where(values == 0, 1, np.abs(values))) / _STEP) + _OFFSET
        bins, places = np.unique((np.sign(values) * sizes).astype(int), return_inverse=True)
        w = weights
        v = weights * values
        w, v = (w.sum(keepdims=True), v.sum(keepdims=True)) if together else (w, v)
        return cls(
            len(values),
            tuple(float(terms.sum()) for terms in (w, v, w * w, w * v, v * v)),
            float(values.min()),
            float(values.max()),
            dict(zip(bins.tolist(), np.bincount(places, weights).tolist(), strict=True)),
        )

    def __add__(self, other: "Summary") -> "Summary":
        bins = self.bins | {n: self.bins.get(n, 0.0) + weight for n, weight in other.bins.items()}
        sums = tuple(a + b for a, b in zip(self.sums, other.sums, strict=True))
        ends = min(self.least, other.least), max(self.most, other.most)
        return Summary(self.frames + other.frames, sums, *ends, bins)

    @property
    def mean(self) -> float:
        return min(max(self.sums[1] / self.sums[0], self.least), self.most)

    def interval(self, samples: int) -> tuple[float | None, float | None]:
        """Return Student's 95% confidence interval of the mean.

        One sample tells nothing of the spread.
        """
        if samples < 2:
            return None, None
        weight, _, squares, cross, second = self.sums
        mean = self.mean
        spread = max(second - 2 * mean * cross + mean**2 * squares, 0) * samples / (samples - 1)
        half = float(stdtrit(samples - 1, 0.975)) * math.sqrt(spread) / weight
        return mean - half, mean + half

    def distribution(self) -> tuple[Reals, Reals, Reals]:
        """Return rising values, the share of the frames at or below each, and the share at or
        above.
        """
        bins, weights = np.array(sorted(self.bins.items())).T
        values = np.sign(bins) * np.exp((np.abs(bins) - _OFFSET) * _STEP * (bins != 0))
        values[[0, -1]] = (self.least, self.most)
        shares = weights / weights.sum()
        return values, shares.cumsum(), shares[::-1].cumsum()[::-1]

    def quantile(self, probability: Reals) -> Reals:
        """Return the value that this share of the frames do not exceed."""
        values, below, above = self.distribution()
        # Each tail is summed from its own end, so that rounding does not drown it.
        from_top = len(values) - 1 - np.searchsorted(above[::-1], 1 - probability, "right")
        places = np.where(probability <= 0.5, np.searchsorted(below, probability), from_top)
        return values[places.clip(0, len(values) - 1)]
