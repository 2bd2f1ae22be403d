"""The distribution of the peak-to-average power ratio."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from linklevel.chains.papr import ccdf
from linklevel.plots.curves import curves_of
from linklevel.plots.style import distinct_styles, legend, panels
from linklevel.study.result import Result

_NODES = ("source", "relay")


def ccdf_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    """The data of `plot_ccdf`, in steps of 0.1 dB."""
    return [
        {"curve": name, "node": node, "papr_db": float(level), "exceeded": float(chance)}
        for name, result in _curves(results).items()
        for node in _NODES
        if result._papr[node]
        for level, chance in zip(*(values[::5] for values in ccdf(result._papr[node])), strict=True)
        if chance > 0
    ]


def plot_ccdf(results: Sequence[Result]) -> Figure:
    curves, rows = _curves(results), ccdf_rows(results)
    figure, axes = panels(2, sharex=True, sharey=True)
    for panel, node in zip(axes, _NODES, strict=True):
        handles = []
        for name, style in zip(curves, distinct_styles(list(curves.values())), strict=True):
            own = [row for row in rows if row["curve"] == name and row["node"] == node]
            points = [row["papr_db"] for row in own], [row["exceeded"] for row in own]
            handles += panel.plot(*points, linewidth=1.3, markersize=5, markevery=8, **style)
        panel.axhline(0.01, color="0.5", linewidth=0.8)
        panel.set(xlabel="PAPR (dB)", ylabel="Probability of a higher PAPR", yscale="log")
        panel.set_title(node.capitalize(), fontsize=10)
    legend(axes[1], handles, list(curves), loc="lower left")
    axes[0].set_xlim(
        left=min((row["papr_db"] for row in rows if row["exceeded"] < 0.99), default=1) - 1
    )
    axes[0].set_ylim(top=1.5)
    return figure


def _curves(results: Sequence[Result]) -> dict[str, Any]:
    """The PAPR hardly depends on the relay's Eb/N0, so a sweep of it shows its middle point."""
    measured = [result for result in results if "papr_source_db" in result]
    curves = {}
    for name, rows in curves_of(measured, "ebn0_relay_db").items():
        middle = rows[len(rows) // 2]
        curves[f"{name}, relay at {middle['ebn0_relay_db']:g} dB" if rows[1:] else name] = middle
    return curves
