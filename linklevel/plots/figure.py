"""How a figure is laid out and saved."""

import io
import math
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, offset_copy

from linklevel.plots.pgfplots import pgfplots_of
from linklevel.writing import write_whole

FORMATS = ("png", "pdf", "svg", "tex")
_MOST_INSIDE = 4  # a longer legend would hide curves


class Size(NamedTuple):
    """The sizes of a panel alone and among others, and of its fonts and lines."""

    alone: tuple[float, float]  # inches, of a single panel
    tiled: tuple[float, float]  # of each of several
    columns: int
    font: float
    line: float


SCREEN = Size((6.4, 4.6), (5.0, 3.9), 2, 10, 1.3)
SIZES = {"screen": SCREEN, "column": Size((3.5, 2.9), (3.5, 2.5), 1, 8, 0.9)}


def panels(
    count: int, columns: int = 2, size: Size = SCREEN, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a new figure and its axes, in rows of so many `columns`."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width, height = size.alone if count == 1 else size.tiled
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.grid(color="0.85", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.tick_params(which="both", labelsize=size.font, labelbottom=True)
        for label in (panel.xaxis.label, panel.yaxis.label):
            label.set_fontsize(size.font)
    return figure, axes[:count]


def wrapped(text: str, inches: float, font: float) -> str:
    return textwrap.fill(text, max(int(inches * 72 / (0.56 * font)), 20), break_on_hyphens=False)


def caption(figure: Figure, title: str, note: str = "", size: Size = SCREEN) -> None:
    """Put a title above the panels, and a note below them."""
    width = figure.get_figwidth() - 0.2
    if title:
        font = size.font - 1
        figure.suptitle(wrapped(title, width, font), fontsize=font, parse_math=False)
    if note:
        font = size.font - 1.5
        figure.supxlabel(wrapped(note, width, font), fontsize=font, color="0.3", parse_math=False)


def legend(
    axes: Axes, handles: Sequence[Any], names: Sequence[str], size: Size = SCREEN, **options: Any
) -> None:
    """Add a legend.

    Names stay text: matplotlib would read $ as mathematics and drop a name such as _a.
    """
    font = 0.5 * size.font + 3
    defaults: dict[str, Any] = {"fontsize": font, "handlelength": 3.2, "framealpha": 0.9}
    box = axes.legend(handles, ["x"] * len(names), **defaults | options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=wrapped(name, size.tiled[0] - 1.1, font), parse_math=False)


def placed_legend(
    axes: Axes, handles: Sequence[Any], names: Sequence[str], size: Size, below: bool = False
) -> None:
    """Add a legend inside the panel if it is small.

    Otherwise it goes below, and the figure grows.
    """
    font = 0.5 * size.font + 3
    figure = axes.get_figure(True)
    spec = axes.get_subplotspec()
    assert figure is not None and spec is not None
    longest = 0.56 * font * max(map(len, names)) / 72
    grid = spec.get_gridspec()
    width, height = size.alone if grid.nrows * grid.ncols == 1 else size.tiled
    if not below and len(names) <= _MOST_INSIDE and longest < 0.4 * width:
        legend(axes, handles, names, size)
        return uncover(axes)
    columns = max(min(int((width - 0.5) / (longest + 0.5)), 3), 1)
    lines = sum(wrapped(name, size.tiled[0] - 1.1, font).count("\n") + 1 for name in names)
    height += math.ceil(lines / columns) * 1.5 * font / 72
    figure.set_figheight(max(figure.get_figheight(), grid.nrows * height))
    under_label = offset_copy(axes.transAxes, figure, y=-3.2 * size.font, units="points")
    place: dict[str, Any] = {"bbox_to_anchor": (0.46, 0), "bbox_transform": under_label}
    legend(
        axes,
        handles,
        names,
        size,
        loc="upper center",
        ncols=columns,
        frameon=False,
        columnspacing=1,
        **place,
    )


def uncover(axes: Axes) -> None:
    """Lower the axis until the legend hides no curve. A legend that is too large goes below it."""
    legend = axes.get_legend()
    limits = axes.get_ylim()
    scale = axes.yaxis.get_transform()
    assert legend is not None
    low, high = scale.transform(limits)
    for room in (0.12, 0.25, 0.4, 0.6, 0.85, None):
        box = legend.get_window_extent()
        if not any(_crosses(line, box) for line in axes.lines):
            return
        if room:
            axes.set_ylim(scale.inverted().transform([low - room * (high - low)])[0], limits[1])
    axes.set_ylim(limits)
    legend.set_loc("upper center")
    legend.set_bbox_to_anchor((0.5, -0.22))


def _crosses(line: Line2D, box: Bbox) -> bool:
    path = line.get_transform().transform_path(line.get_path())
    joined = line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False)
    return bool(joined or box.count_contains(path.vertices))


def picture_path(path: str | os.PathLike[str]) -> Path:
    """Return `path`, or raise `ValueError` if no picture can be saved under that name."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise ValueError(f'"{path}" must end in .{", .".join(FORMATS)}')
    return Path(path)


def save(figure: Figure, path: str | os.PathLike[str], description: str = "") -> None:
    """Save a figure, with the `description` in the file's metadata."""
    import matplotlib

    target = picture_path(path)
    data = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        dpi = 300 if figure.get_figwidth() < 4 else 150
        if (kind := target.suffix[1:].lower()) == "tex":
            data.write(pgfplots_of(figure, description).encode())
        else:
            metadata = {"Subject" if kind == "pdf" else "Description": description}
            figure.savefig(data, format=kind, dpi=dpi, metadata=metadata if description else None)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_whole(target, data.getvalue())
