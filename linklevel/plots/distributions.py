"""The distribution of a measure over the frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from linklevel.plots.curves import Curve
from linklevel.plots.drawing import Legend
from linklevel.plots.figure import Size
from linklevel.plots.style import Style
from linklevel.study.presentation import presentation_of
from linklevel.study.result import summary_of

_MOST_POINTS = 300
_LEAST_FRAMES = 3  # that a share in a tail must rest on to be drawn


def draw_distributions(
    axes: Axes,
    curves: Sequence[Curve],
    styles: Sequence[Style],
    name: str,
    tail: str | None,
    size: Size,
) -> Legend:
    """Draw each curve's CDF, or one of its tails on a logarithmic axis."""
    lines = list[Any]()
    looks = presentation_of(curves[0].rows)
    for curve, style in zip(curves, styles, strict=True):
        row = curve.rows[0]
        values, below, above = summary_of(row, name).distribution()
        shares = above if tail == "upper" else below
        least = _LEAST_FRAMES / row["frames"] if tail and not looks.is_weighted(row) else 0
        values = values[shares >= min(least, 0.5)]
        shares = shares[shares >= min(least, 0.5)]
        if len(values) == 1:  # all frames are alike
            values = values.repeat(2)
            shares = np.array([min(least, 0.5), 1])
        # Evenly along the curve as it is drawn
        height = np.log(np.maximum(shares, 1e-300)) if tail else shares
        along: Any = sum(abs(way - way[0]) / (np.ptp(way) or 1) for way in (values, height))
        kept = np.unique(np.searchsorted(along, np.linspace(0, along[-1], _MOST_POINTS)))
        look: Style = {
            "linewidth": size.line,
            "markersize": 3.8 * size.line,
            "markevery": max(len(kept) // 8, 1),
        }
        lines += axes.plot(values[kept], shares[kept], label=curve.name, **look | style)
    column = looks.column_of(name, curves[0].rows[0])
    axes.set_xlabel(column.axis if column else name)
    axes.set_ylabel(f"Share of the frames {'above' if tail == 'upper' else 'below'}")
    axes.set_yscale("log" if tail else "linear")
    return lines, [curve.name for curve in curves]
