"""The confidence interval of a BER, with the frame as the sample."""

from scipy.special import gammaincinv

from linklevel.chains.tally import Tally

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
    total, bits = tally.errors, tally.frames * bits_per_frame
    # Dividing by frames + 1 adds the square of the mean, so that the variance is never 0.
    variance = max(tally.squared_errors - total**2 / (tally.frames + 1), 0.0)
    extra = 2 * tally.most_errors
    if counted or total == 0:
        extra = max(tally.most_errors, bits_per_frame / (1 + tally.frame_errors) ** 2)
    low = _quantile(_TAIL, total, variance)
    high = _quantile(1 - _TAIL, total + extra, variance + extra**2)
    return min(low, total) / bits, max(min(high, bits), total) / bits


def _quantile(probability: float, mean: float, variance: float) -> float:
    if mean == 0:
        return 0.0
    scale = variance / mean or mean  # below 1e-154, a square underflows
    return float(gammaincinv(mean / scale, probability)) * scale
