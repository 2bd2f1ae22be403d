"""The confidence intervals of the error rates, with the frame as the sample."""

from scipy.special import betaincinv, gammaincinv

from linklevel.measure.bound import Loose
from linklevel.measure.tally import Events, Tally

_TAIL = 0.025


def ber_interval(tally: Tally, bits_per_frame: int, counted: bool = True) -> tuple[float, float]:
    """A 95% interval from gamma distributions with the total's mean and variance.

    The errors of a few bad frames make up most of the total, so its distribution is skewed, and a
    run that has missed the worst frames underestimates both moments. The upper end therefore
    assumes one more frame as bad as the worst one seen. While hardly any errors have been
    `counted`, that says little, and the extra frame is at least 1 / (1 + frames in error)^2 wrong:
    with no errors at all this is the usual bound on the frame error rate, 3.7 / frames. Error
    probabilities, which are not counted, spread over decades, so there it is twice as bad.
    """
    extra = _worse(tally, tally.most_errors, bits_per_frame)
    if counted or tally.errors == 0:
        extra = max(tally.most_errors, bits_per_frame / (1 + tally.frame_errors) ** 2)
    low, high = _of_total(tally.errors, tally.squared_errors, tally.frames, extra)
    bits = tally.frames * bits_per_frame
    return min(low / bits, 1), min(high / bits, 1)


def fer_interval(tally: Tally, weighted: bool) -> tuple[float, float]:
    lost = Events(tally.lost_frames, tally.squared_lost, tally.most_lost)
    return share_interval(lost, tally, weighted)


def share_interval(events: Events, tally: Tally, weighted: bool) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval; for frames that have weights, one like the BER's."""
    count, frames = events.total, tally.frames
    if weighted:
        extra = _worse(tally, events.most, 1) if events.most else 1
        low, high = _of_total(count, events.squares, frames, extra)
        return min(low / frames, 1), min(high / frames, 1)
    low = betaincinv(count, frames - count + 1, _TAIL) if count else 0
    return float(low), float(
        betaincinv(count + 1, frames - count, 1 - _TAIL) if count < frames else 1
    )


def _worse(tally: Tally, worst: float, whole: float) -> float:
    """The extra frame, where errors are not counted. `whole` is a frame that is all wrong.

    The bound spreads wider still, and leaves some frames to counting, whose errors may not have
    shown yet. Such a frame raises the upper end by 3.7 times itself, but not past their own bounds.
    """
    if not tally.loose:
        return 2 * worst
    loose = Loose(*tally.loose)
    unseen = max(whole / (1 + loose.lost) ** 2, 1) * loose.weight / max(loose.frames, 1)
    return max(3 * worst, min(unseen, loose.bounds / 3.7))


def _of_total(total: float, squares: float, frames: int, extra: float) -> tuple[float, float]:
    # Dividing by frames + 1 adds the square of the mean, so that the variance is never 0.
    variance = max(squares - total**2 / (frames + 1), 0.0)
    high = _quantile(1 - _TAIL, total + extra, variance + extra**2)
    return min(_quantile(_TAIL, total, variance), total), max(high, total)


def _quantile(probability: float, mean: float, variance: float) -> float:
    if mean == 0:
        return 0.0
    scale = variance / mean or mean  # below 1e-154, a square underflows
    return float(gammaincinv(mean / scale, probability)) * scale
