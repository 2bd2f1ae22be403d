"""The figure of a link abstraction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from blocks.kernels.arrays import Reals
from linklevel.adaptation.eesm import Waterfall
from linklevel.experiment.labels import LABELS
from linklevel.plots import figure as layout
from linklevel.study.result import Result

_LEAST_FRAMES = 15  # behind a dot


class Fit(NamedTuple):
    """One MCS: its AWGN `points` and their curve, and how EESM predicts its fading frames."""

    mcs: int
    points: list[dict[str, Any]]
    awgn: Waterfall
    beta: float | None
    error_db: float | None
    fading: tuple[Reals, Reals, Reals]  # effective SINRs in dB, frames lost, frames arrived
    reason: str


def figure_of(fits: Sequence[Fit], rows: Sequence[Result]) -> Figure:
    """Draw the AWGN curves with the fading frames over their effective SINR, and beta."""
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    curves, betas = figure.subplots(2, height_ratios=[3, 2])
    for number, fit in enumerate(fits):
        colour = colormaps["viridis"](0.9 * number / max(len(fits) - 1, 1))
        snrs_db, blers = np.array([(p["snr_db"], p["bler"] or np.nan) for p in fit.points]).T
        curves.semilogy(snrs_db, blers, color=colour, linewidth=1)
        curves.plot(*_dots(fit), "o", color=colour, markersize=3)
        if len(fits) < 12 or fit.mcs % 4 == 0:
            curves.annotate(str(fit.mcs), (snrs_db[0], 1.1), ha="center", fontsize=8, color=colour)
    lines = curves.plot([], [], "k-", [], [], "ko", markersize=3, linewidth=1)
    figure.legend(
        lines, ["AWGN, under its MCS", "fading, over the effective SINR"], ncols=2,
        loc="outside lower center", frameon=False,
    )  # fmt: skip
    curves.set(xlabel="SINR of a resource element (dB)", ylabel="BLER", ylim=(1e-3, 1.8))
    betas.semilogy([f.mcs for f in fits], [f.beta or np.nan for f in fits], "o-", markersize=4)
    betas.set(xlabel="MCS", ylabel="EESM's $\\beta$", ylim=(0.5, None))
    betas.xaxis.get_major_locator().set_params(integer=True)
    for axes in (curves, betas):
        axes.grid(alpha=0.3)
    shared = LABELS.title(rows, "mcs", "snr_db", "modulation", "precoding")
    layout.caption(figure, f"Link abstraction: {shared}")
    return figure


def _dots(fit: Fit) -> tuple[Reals, Reals]:
    """Return the BLER of the fading frames in bins around the waterfall."""
    snrs_db, lost, arrived = fit.fading
    edges = fit.awgn.middle_db + max(fit.awgn.width_db, 0.1) * np.arange(-2.5, 4)
    errors, frames = (np.histogram(snrs_db, edges, weights=w)[0] for w in (lost, lost + arrived))
    is_shown = (frames >= _LEAST_FRAMES) & (errors > 0.5)
    return (edges[1:] + edges[:-1])[is_shown] / 2, errors[is_shown] / frames[is_shown]
