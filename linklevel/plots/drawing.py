"""Curves on one panel, with their confidence intervals."""

import math
import re
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation
from matplotlib.transforms import offset_copy

from linklevel.plots.axis import Axis
from linklevel.plots.curves import Curve
from linklevel.plots.figure import SCREEN, Size
from linklevel.plots.style import Style
from linklevel.study.columns import Row

Legend = tuple[list[Any], list[str]]


def draw_curves(
    axes: Axes,
    curves: Sequence[Curve],
    styles: Sequence[Style],
    x: Axis,
    y: Axis,
    size: Size = SCREEN,
    error_free: bool = False,
) -> Legend:
    """Draw the curves, and return the handles and the names for a legend."""
    handles = list[Any]()
    names = list[str]()
    shared = axes.has_data() or not axes.get_autoscaley_on()
    for n, (curve, style) in enumerate(zip(curves, styles, strict=True)):
        # Dots, and the triangles of points without errors, stand side by side.
        aside = (n - (len(curves) - 1) / 2) / len(curves)
        line = _draw(axes, curve.rows, x, y, style, size, 0.5 * aside * x.text)
        name = curve.name or unnamed(y)
        if all(y.place(row) is None for row in curve.rows):
            name += f" (no {_lacking(curve.rows, y) or 'value'})"
        line.set_label((f"\u200b{name}" if name.startswith("_") else name).replace("$", r"\$"))
        handles = [*handles, line]
        names = [*names, name]
        if error_free and y.rate:
            _draw_error_free(
                axes, curve.rows, x, y, style["color"], aside * min(4 * len(curves), 20)
            )
    rows = [row for curve in curves for row in curve.rows if row.get(y.column) is not None]
    if error_free and y.rate and not all(row[y.column] for row in rows):
        names.append("no errors: upper end of the interval")
        handles += axes.plot([], [], "v", color="0.4", markersize=5, label=names[-1])
    x.dress(axes, "x")
    y.dress(axes, "y")
    if y.rate and rows:
        _limit_decades(axes, rows, y.column, error_free, shared)
    if not x.text and (places := [p for row in rows if (p := x.place(row)) is not None]):
        axes.update_datalim([(min(places), 1), (max(places), 1)], updatey=False)
        axes.autoscale_view(scaley=False)
    return handles, names


def unnamed(y: Axis) -> str:
    """Return what a legend calls a curve that nothing sets apart. A legend sets no mathematics."""
    return re.sub(r"\$.*?\$", lambda part: re.sub("[$_]", "", part[0]), y.label)


def left_out(rows: Sequence[Row], y: Axis, error_free: bool = False) -> str:
    """Return the note on the points that are not drawn."""
    count = sum(y.place(row) is None for row in rows)
    if not count or (error_free and y.rate):
        return ""
    what = f"without {_lacking(rows, y) or f'a value of {y.column}'}"
    return f"{count} points {what} are not drawn." if count > 1 else f"1 point {what} is not drawn."


def _lacking(rows: Sequence[Row], y: Axis) -> str | None:
    """Return what the rows lack whose rate is 0."""
    if y.rate and any(row.get(y.column) == 0 for row in rows):
        return "outages" if y.column == "outage" else "errors"
    return None


def _draw(
    axes: Axes, rows: Sequence[Row], x: Axis, y: Axis, style: Style, size: Size, aside: float
) -> Line2D:
    look: Style = {
        "linewidth": size.line,
        "markersize": 4.2 * size.line,
        "markeredgewidth": 0.7 * size.line,
    }
    placed = [(place + aside, row) for row in rows if (place := x.place(row)) is not None]
    if not placed and (level := y.place(rows[0])) is not None:  # a reference, for every x
        look |= style | {"marker": ""}
        return axes.axhline(level, **look)
    values = [float("nan") if (value := y.place(row)) is None else value for _, row in placed]
    look |= style | ({"linestyle": "none"} if x.text else {})
    (line,) = axes.plot([place for place, _ in placed], values, **look)
    if bounds := y.known and y.known.bounds:
        bars = [
            (place, row[bounds[0]], row[bounds[1]])
            for place, row in placed
            if y.place(row) is not None and row.get(bounds[0]) is not None
        ]
        if bars:
            axes.vlines(
                *zip(*bars, strict=True),
                color=style["color"],
                linewidth=0.6 * size.line,
                alpha=0.7,
                zorder=1.9,
            )
    return line


def _draw_error_free(
    axes: Axes, rows: Sequence[Row], x: Axis, y: Axis, colour: Any, points: float
) -> None:
    clean = [row for row in rows if row.get(y.column) == 0 and x.place(row) is not None]
    places: Any = [x.place(row) for row in clean]
    (triangles,) = axes.plot(
        places, [row[f"{y.column}_high"] for row in clean], "v", color=colour, markersize=5
    )
    triangles.set_transform(
        offset_copy(axes.transData, axes.get_figure(True), points, units="points")
    )


def _limit_decades(axes: Axes, rows: Sequence[Row], y: str, error_free: bool, shared: bool) -> None:
    """Fit the axis to the points. The low end of a wide confidence interval may run off it."""
    drawn = [row for row in rows if row[y] or error_free] or rows
    low = min(row[y] or row[f"{y}_high"] for row in drawn) / 3
    high = min(max(row[f"{y}_high"] for row in drawn) * 2, 1.5)
    if shared:  # with another panel, or with what the user has drawn
        low = min(low, axes.get_ylim()[0])
        high = max(high, axes.get_ylim()[1])
    low = min(low, high / 12)
    axes.set_ylim(low, high)
    if math.floor(math.log10(high)) == math.ceil(math.log10(low)):  # one label is no scale
        axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.4)))
