"""What each node transmits: the distribution of its PAPR, and its power amplifiers' spectrum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blocks.kernels.arrays import Reals
from linklevel.experiment.labels import LABELS
from linklevel.experiment.rows import level_of
from linklevel.metrics.distortion import frequencies, parted
from linklevel.metrics.papr import ccdf
from linklevel.plots.curves import Curve, curves_of
from linklevel.plots.figure import SCREEN, caption, panels, placed_legend
from linklevel.plots.style import styles_of
from linklevel.study.result import Result

Rows = list[dict[str, Any]]
Points = Callable[[Any, str], tuple[Reals, Reals]]  # of a result and a node
_NODES = ("source", "relay")


def peaks(results: Sequence[Result]) -> tuple[Figure, Rows] | None:
    """Return the figure and its data, in steps of 0.1 dB, if the results have such."""

    def points(result: Result, node: str) -> tuple[Reals, Reals]:
        levels, chances = (values[::5] for values in ccdf(getattr(result._tally, f"papr_{node}")))
        return levels[chances > 0], chances[chances > 0]

    if not (drawn := _by_node(results, "papr_{}_db", points, "papr_db", "exceeded")):
        return None
    figure, axes, rows = drawn
    for panel in axes:
        panel.axhline(0.01, color="0.5", linewidth=0.8)
        panel.set(xlabel="PAPR (dB)", ylabel="Probability of a higher PAPR", yscale="log")
    axes[0].set_xlim(left=min((r["papr_db"] for r in rows if r["exceeded"] < 0.99), default=1) - 1)
    axes[0].set_ylim(top=1.5)
    return figure, rows


def spectrum(results: Sequence[Result]) -> tuple[Figure, Rows] | None:
    """Return the figure and the data of the PAs' output spectrum, relative to its mean in
    the band.
    """

    def points(result: Result, node: str) -> tuple[Reals, Reals]:
        sums, density = parted(getattr(result._tally, f"amplifier_{node}"))
        relative = np.maximum(density * result.block_length / sums.channel, 1e-12)
        return frequencies(result.block_length, result.rolloff), 10 * np.log10(relative)

    if not (drawn := _by_node(results, "aclr_{}_db", points, "frequency", "density_db")):
        return None
    figure, axes, rows = drawn
    for panel in axes:
        panel.set(xlabel="Frequency (symbol rates)", ylabel="Power density (dB)", ylim=(-70, 5))
    return figure, rows


def _by_node(
    results: Sequence[Result], column: str, points: Points, x: str, y: str
) -> tuple[Figure, list[Axes], Rows] | None:
    measured = [result for result in results if result.get(column.format("source")) is not None]
    if not measured:
        return None
    curves = _middles(measured)
    rows = Rows()
    nodes = [n for n in _NODES if any(c.rows[0].get(column.format(n)) is not None for c in curves)]
    figure, axes = panels(len(nodes), sharex=True, sharey=True)
    for panel, node in zip(axes, nodes, strict=True):
        lines = {}
        for (name, (result,), _), style in zip(curves, styles_of(curves), strict=True):
            if result.get(column.format(node)) is not None:
                data = points(result, node)
                (lines[name],) = panel.plot(
                    *data, linewidth=1.3, markersize=5, markevery=8, **style
                )
                rows += [
                    {"curve": name, "node": node, x: float(a), y: float(b)}
                    for a, b in zip(*data, strict=True)
                ]
        panel.set_title(node.capitalize(), fontsize=10)
        placed_legend(panel, list(lines.values()), list(lines), SCREEN)
    caption(figure, LABELS.title([curve.rows[0] for curve in curves]))
    return figure, axes, rows


def _middles(results: Sequence[Result]) -> list[Curve]:
    """Return each curve's middle point, since a signal's shape hardly depends on the Eb/N0."""
    level = level_of(results)
    curves = []
    for name, rows, traits in curves_of(results, level):
        middle = rows[len(rows) // 2]
        if rows[1:]:
            name += f", {LABELS.describe(level, middle[level])}"
        curves.append(Curve(name, [middle], traits))
    return curves
