"""BER curves with their intervals."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy

from linklevel.plots.curves import curves_of, describe, horizontal_axis, varying
from linklevel.plots.style import (
    AXIS_LABELS,
    Row,
    Style,
    distinct_styles,
    legend,
    legend_below,
    panels,
    save,
)

Curves = Mapping[str, Sequence[Row]]

_CURVES_A_PANEL = 8
_MOST_NAMED = 24
_FACETS = ("code", "antennas", "modulation", "channel", "chain", "precoding")
_CONTEXT = ("antennas", "modulation", "code", "precoding", "channel", "ebn0_source_db", "ebn0")


def plot(results: Sequence[Row], path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw the BER against the swept setting, and save it if given a .png, .pdf or .svg path.

    Bars are the 95% intervals. A point without errors is a triangle at its upper bound.
    """
    if not results:
        raise ValueError("there are no results to plot")
    x = horizontal_axis(results)
    facets: dict[str, list[Row]] = {"": list(results)}
    if len(curves_of(results, x)) > _CURVES_A_PANEL and (names := varying(results, _FACETS)):
        facets = {}
        for row in results:
            facets.setdefault(describe(names[0], row[names[0]]), []).append(row)
    figure, axes = panels(len(facets), sharey=True)
    for panel, (title, rows) in zip(axes, facets.items(), strict=True):
        draw_curves(panel, curves_of(rows, x), x)
        panel.set_title(title, fontsize=10, parse_math=False)
    figure.suptitle(_context(results, x), fontsize=9, parse_math=False)
    if path is not None:
        save(figure, path)
    return figure


def draw_curves(
    axes: Axes, curves: Curves, x: str, y: str = "ber", styles: Sequence[Style] | None = None
) -> None:
    styles = styles or distinct_styles([rows[0] for rows in curves.values()])
    handles, names = [], list(curves)
    bounded = [name for name, rows in curves.items() if y == "ber" and not all(r[y] for r in rows)]
    for (name, rows), style in zip(curves.items(), styles, strict=True):
        values = [float("nan") if y == "ber" and not row[y] else row[y] for row in rows]
        handles += axes.plot([row[x] for row in rows], values, lw=1.3, markersize=6, **style)
        if y == "ber":
            # Curves often share a bound, so their triangles stand side by side.
            place = bounded.index(name) - (len(bounded) - 1) / 2 if name in bounded else 0
            _draw_intervals(axes, rows, x, style["color"], place * min(4, 20 / len(curves)))
    if bounded:
        handles.append(Line2D([], [], color="0.4", marker="v", markersize=6, linestyle="none"))
        names.append("no errors: upper bound")
    if len(curves) <= _MOST_NAMED:
        names = [textwrap.fill(name, 70) for name in names]
        if len(names) <= 5:
            legend(axes, handles, names)
        else:
            legend_below(axes, handles, names)
    axes.set(xlabel=AXIS_LABELS.get(x, x), ylabel=AXIS_LABELS.get(y, y))
    if all(float(row[x]).is_integer() for rows in curves.values() for row in rows):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    if y == "ber":
        axes.set_yscale("log")
        _limit_decades(axes, [row for rows in curves.values() for row in rows])


def _draw_intervals(axes: Axes, rows: Sequence[Row], x: str, colour: Any, shift: float) -> None:
    seen, clean = [row for row in rows if row["ber"]], [row for row in rows if not row["ber"]]
    places, lows, highs = ([row[name] for row in seen] for name in (x, "ber_low", "ber_high"))
    axes.vlines(places, lows, highs, color=colour, linewidth=0.8, alpha=0.7)
    bounds = [row[x] for row in clean], [row["ber_high"] for row in clean]
    (triangles,) = axes.plot(*bounds, color=colour, marker="v", markersize=5, linestyle="none")
    triangles.set_transform(
        offset_copy(axes.transData, axes.get_figure(True), shift, units="points")
    )


def _limit_decades(axes: Axes, rows: Sequence[Row]) -> None:
    """Fit the axis to the points: the low end of a wide interval may run off it."""
    low = min(row["ber"] or row["ber_high"] for row in rows) / 3
    high = min(max(row["ber_high"] for row in rows) * 2, 1.5)
    if not axes.get_autoscaley_on():  # another panel shares this axis
        low, high = min(low, axes.get_ylim()[0]), max(high, axes.get_ylim()[1])
    axes.set_ylim(min(low, high / 12), high)
    axes.yaxis.set_minor_formatter(NullFormatter())


def _context(rows: Sequence[Row], x: str) -> str:
    """The main settings that all curves share."""
    shared = {name: rows[0][name] for name in _CONTEXT if not varying(rows, [name]) and name != x}
    if x != "ebn0_relay_db" and not varying(rows, ["ebn0_relay_db"]):
        shared["ebn0_relay_db"] = rows[0]["ebn0_relay_db"]
    phrases = {
        "ebn0_source_db": "source at {:g} dB",
        "ebn0_relay_db": "relay at {:g} dB",
        "ebn0": "{} Eb/N0",
    }
    return ", ".join(
        phrases[name].format(value) if name in phrases else describe(name, value)
        for name, value in shared.items()
    )
