"""The objective of an optimisation, along each of its settings through the best place."""

from pathlib import Path
from typing import Any

from linklevel.plots import figure as layout
from linklevel.plots.axis import Axis
from linklevel.plots.style import COLOURS, MARKERS

PICTURE = "objective.png"
_NOTE = "Stars mark the best values. Those along the broad line cannot be told from them."


def draw(folder: Path, rows: Any, tried: list[dict[str, Any]], column: str) -> None:
    """Draw a panel for each optimised setting, with a line for each of the `rows`."""
    names = rows[0]["optimized"].split("+")
    figure, panels = layout.panels(len(names), len(names), sharey=True)
    y = Axis.of("y", column, rows)
    is_log = y.log and any(entry[column] > 0 for entry in tried)
    handles = {}
    for name, axes in zip(names, panels, strict=True):
        for n, row in enumerate(rows):
            of_curve = (entry for entry in tried if entry["curve"] == n + 1)
            line = [e for e in of_curve if all(e[o] == row[o] for o in names if o != name)]
            values = {e[name]: e[column] for e in line if e[column] > 0 or not is_log}
            ties = {
                x: v for x, v in values.items() if row[f"{name}_low"] <= x <= row[f"{name}_high"]
            }
            colour = COLOURS[n % len(COLOURS)]
            axes.plot([*ties], [*ties.values()], color=colour, linewidth=8, alpha=0.25)
            look: Any = {"color": colour, "marker": MARKERS[n % len(MARKERS)], "markersize": 3}
            (handles[n],) = axes.plot([*values], [*values.values()], linewidth=1.2, **look)
            if row[name] in values:
                axes.plot(row[name], values[row[name]], "*", color=colour, markersize=13)
        label = getattr(y.looks.settings.get(name), "axis", name)
        axes.set(xlabel=label or name, yscale="log" if is_log else "linear")
    panels[0].set_ylabel(y.label)
    if rows[1:]:
        layout.placed_legend(
            panels[0], [*handles.values()], [*map(rows.name_of, rows)], layout.SCREEN
        )
    layout.caption(figure, y.looks.title(rows, *names), _NOTE)
    layout.save(figure, folder / PICTURE)
