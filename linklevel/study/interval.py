"""The 95% confidence intervals of the rates.

The sample is the frame, or the batch where frames hang together.

A few bad frames make up most of a total, so its distribution is skewed, and a run that has missed
the worst frames underestimates both its mean and its variance. So the ends are those of gamma
distributions, and the upper one assumes one more sample: as bad as the run cannot rule out.
"""

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri

from linklevel.study.tally import Events, Tally

_TAIL = 0.025


def ber_interval(
    tally: Tally, bits_per_frame: int, counted: bool = True, fades: bool = True
) -> tuple[float, float]:
    """Return the BER's confidence interval, with the frames as the independent samples.

    Error probabilities, which are not `counted`, spread over decades: hence the factor of 2.
    """
    seen = tally.most_errors * (1 if counted or tally.groups else 2)
    unseen = unseen_ber(tally) if counted or fades or not tally.errors else 0
    errors = Events(tally.errors, tally.squared_errors)
    return _of_events(errors, tally, max(seen, unseen * bits_per_frame), bits_per_frame)


def unseen_ber(tally: Tally) -> float:
    """Return the share of a frame's bits that a fade which no frame has met may get wrong.

    Unless a trial has looked for such fades, only frame errors show that the run has met them. With
    none, this gives the usual bound on the frame error rate, 3.7 / frames.
    """
    if tally.errors and "ber" in tally.vouched:
        return tally.vouched["ber"]
    return 1 / (1 + tally.lost_frames) ** 2


def share_interval(
    events: Events, tally: Tally, rate: str, weighted: bool, fades: bool
) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, or for frames that have weights one like the BER's."""
    count = events.total
    frames = tally.frames
    if weighted:
        unseen = tally.vouched.get(rate, fades / (1 + count) ** 2) if count else 1
        return _of_events(events, tally, max(events.most * (1 if tally.groups else 2), unseen), 1)
    low = betaincinv(count, frames - count + 1, _TAIL) if count else 0
    high = betaincinv(count + 1, frames - count, 1 - _TAIL) if count < frames else 1
    return float(low), float(high)


def pooled_interval(shares: Events, tally: Tally) -> tuple[float, float]:
    """Return the interval of the pooled frame error rate, where a frame's flows may fail
    together.
    """
    return _of_events(shares, tally, max(shares.most, 1 / (1 + shares.total) ** 2), 1)


def worst_of(rates: list[tuple[float, float, float]]) -> tuple[float, float, float]:
    """Return the greatest of several rates.

    Its lower end allows for having chosen it (Bonferroni).
    """
    widening = float(ndtri(_TAIL / len(rates)) / ndtri(_TAIL))
    lows = (value * (low / value) ** widening if value else 0.0 for value, low, _ in rates)
    return max(value for value, _, _ in rates), max(lows), max(high for _, _, high in rates)


def transmissions(tally: Tally) -> float:
    """Return the mean number of transmissions that a frame took."""
    counts = np.reshape(tally.repeats or [tally.frames, 0], (2, -1))
    return float((counts * np.arange(1, counts.shape[1] + 1)).sum() / tally.frames)


def transmissions_half_width(tally: Tally) -> float:
    """Return half the confidence interval of the mean number of transmissions."""
    counts = np.reshape(tally.repeats, (2, -1)).sum(axis=0)
    deviations = np.arange(1, len(counts) + 1) - transmissions(tally)
    return float(-ndtri(_TAIL) * np.sqrt(counts @ deviations**2) / tally.frames)


def waste(tally: Tally) -> tuple[float, float, float]:
    """Return the share of the transmissions that did not deliver a frame, and its interval.

    That is Clopper and Pearson's, for as many independent trials as would give the same variance.
    Each flow has a HARQ process of its own, so several flows have the mean of their shares. The
    mean of their ends holds however the flows are correlated.
    """
    if tally.flows:
        share, low, high = np.mean([waste(tally.of_flow(name)) for name in tally.flows], axis=0)
        return float(share), float(low), float(high)
    counts = np.reshape(tally.repeats, (2, -1))
    used = np.arange(1, counts.shape[1] + 1)
    right = np.array([[1], [0]])
    total = transmissions(tally) * tally.frames
    share = float((counts * (used - right)).sum() / total)
    variance = ((counts * (used - right - share * used) ** 2).sum() + 0.25) / total**2
    trials = min(max(share * (1 - share) / variance, tally.frames), 100 * total)
    low = betaincinv(share * trials, (1 - share) * trials + 1, _TAIL) if share else 0
    high = betaincinv(share * trials + 1, (1 - share) * trials, 1 - _TAIL) if share < 1 else 1
    return share, float(low), float(high)


def _of_events(events: Events, tally: Tally, extra: float, each: int) -> tuple[float, float]:
    low, high = _of_total(events.total, events.squares, tally.groups or tally.frames, extra)
    return min(low / (tally.frames * each), 1), min(high / (tally.frames * each), 1)


def _of_total(total: float, squares: float, samples: int, extra: float) -> tuple[float, float]:
    # Dividing by samples + 1 adds the square of the mean, so that the variance is never 0.
    variance = max(squares - total**2 / (samples + 1), 0.0)
    high = _quantile(1 - _TAIL, total + extra, variance + extra**2)
    return min(_quantile(_TAIL, total, variance), total), max(high, total)


def _quantile(probability: float, mean: float, variance: float) -> float:
    if mean == 0:
        return 0.0
    scale = variance / mean or mean  # below 1e-154, a square underflows
    return float(gammaincinv(mean / scale, probability)) * scale
