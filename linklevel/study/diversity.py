"""The diversity order of a curve: the slope of its error rate at its highest SNRs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linklevel.study.columns import Row, varying
from linklevel.study.presentation import presentation_of

_POINTS = 3


class DiversityOrder(NamedTuple):
    """The decades by which a rate falls in 10 dB, and the ends of its 95% confidence interval."""

    order: float
    low: float
    high: float


def diversity_order(results: Sequence[Row], y: str = "ber") -> DiversityOrder:
    """Return the slope of one curve through its three highest SNRs with errors, and its interval.

    `y` is the rate: `ber`, `fer` or `outage`. The slope of a fading channel's curve still grows at
    low SNRs, so run it far down, as `estimator = "importance"` can.

    >>> rows = [dict(snr_db=db, label="", ber=10 ** (-db / 5)) for db in (10, 20, 30)]
    >>> rows = [row | dict(ber_low=row["ber"] / 1.1, ber_high=row["ber"] * 1.1) for row in rows]
    >>> [round(value, 2) for value in diversity_order(rows)]
    [2.0, 1.97, 2.03]
    """
    rows = list(results)
    ends = f"{y}_low", f"{y}_high"
    if not all(name in row for row in rows for name in (y, *ends)):
        raise ValueError(f"y = {y!r} must be a rate of these results, such as ber, fer or outage")
    level = _level_of(rows)
    usable = sorted((row for row in rows if row[y] and row[ends[0]]), key=lambda row: row[level])
    if len(usable) < 2:
        raise ValueError(
            f"a slope needs two points with errors, but this curve has {len(usable)}: run more "
            'frames, or set estimator = "importance"'
        )
    decades = np.array([row[level] for row in usable[-_POINTS:]]) / 10
    logs, lows, highs = (np.log10([row[n] for row in usable[-_POINTS:]]) for n in (y, *ends))
    reaches = np.maximum((highs - lows) / 2, 1e-9)
    centred = decades - np.average(decades, weights=reaches**-2)
    factors = -centred / reaches**2 / np.sum((centred / reaches) ** 2)
    order = float(factors @ logs)
    down, up = (np.where(factors > 0, a, b) for a, b in ((lows, highs), (highs, lows)))
    below, above = (float(np.linalg.norm(factors * (end - logs))) for end in (down, up))
    return DiversityOrder(order, order - below, order + above)


def _level_of(rows: list[Row]) -> str:
    """Return the SNR or Eb/N0 along which the rows lie, or raise `ValueError`."""
    swept = varying(rows, [*presentation_of(rows).inputs_of(rows), "label"]) if rows else []
    levels = [name for name in swept if name.startswith(("snr", "ebn0")) and name.endswith("_db")]
    if not levels:
        raise ValueError("a diversity order needs results at several SNRs or Eb/N0s")
    others = [name for name in swept if name not in levels and not name.startswith("backoff")]
    steps = {tuple(round(row[n] - rows[0][n], 9) for n in levels) for row in rows}
    if others or len(steps) < len(rows) or any(len(set(step)) > 1 for step in steps):
        differing = ", ".join(others or levels)
        raise ValueError(f"these results are several curves, which differ in {differing}: give one")
    return levels[0]
