"""The figure of `explain`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from blocks.kernels.arrays import Reals
from linklevel.experiment.labels import LABELS
from linklevel.link import Link
from linklevel.plots import figure as layout
from linklevel.plots.style import COLOURS
from linklevel.study.result import Result

_MOST_POINTS = 128  # along a block


def figure_of(link: Link, result: Result, causes: list[dict[str, Any]], raw_ber: Reals) -> Figure:
    """Draw the BER without each cause, and the errors along a block and over the blocks."""
    figure, panels = layout.panels(2 + (raw_ber.shape[1] > 1), 3)
    _causes(panels[0], result, [cause for cause in causes if cause["ber"] is not None])
    groups = np.array_split(np.arange(raw_ber.shape[2]), min(raw_ber.shape[2], _MOST_POINTS))
    along = np.transpose([raw_ber[..., group].mean(axis=(1, 2)) for group in groups])
    unit = "Subcarrier" if link.waveform.per_subcarrier else "Symbol of a block"
    _places(panels[1], [group.mean() for group in groups], along, unit)
    for axes in panels[2:]:
        _places(axes, list(link.grid.data_blocks), raw_ber.mean(axis=2), "Block of the frame")
    layout.caption(figure, LABELS.title([result]))
    return figure


def _causes(axes: Axes, result: Result, causes: list[dict[str, Any]]) -> None:
    floor = 0.5 / result.bits
    own = max(result.ber, floor)
    for n, cause in enumerate(causes):
        ber = max(cause["ber"], floor)
        axes.plot([own, ber], [n, n], color=COLOURS[0], linewidth=2)
        axes.plot(ber, n, "o" if cause["ber"] else "<", color=COLOURS[0])
    axes.axvline(own, color="0.3", linestyle="--", linewidth=1)
    axes.set_yticks(range(len(causes)), [cause["cause"] for cause in causes])
    axes.set(xscale="log", ylim=(len(causes) - 0.5, -0.5), xlabel="BER without this cause")
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.set_title("Dashed: the link's BER. Triangle: no errors", fontsize=9)


def _places(axes: Axes, places: list[Any], rates: Reals, unit: str) -> None:
    for n, of_stream in enumerate(rates):
        look: Any = {"color": COLOURS[n % len(COLOURS)], "marker": ".", "linewidth": 1}
        axes.plot(places, of_stream, label=f"stream {n + 1}", **look)
    axes.set(xlabel=unit, ylabel="BER before the decoder", ylim=(0, 1.1 * rates.max() or 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(rates) > 1:
        axes.legend(fontsize=9)
