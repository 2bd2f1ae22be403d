"""How a curve looks, and how a figure is laid out and saved."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from linklevel.study.store import write_whole

Row = Mapping[str, Any]
Style = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_SPARE_COLOURS = ("#332288", "#56B4E9", "#882255", "#999933", "#777777")  # no receiver has these
# No marker points down: that stands for an upper bound.
MARKERS = ("o", "s", "^", "D", "P", "X", "*", "p", ">", "<", "h")
LINES = ("-", "--", ":", "-.")
FORMATS = ("png", "pdf", "svg")

# In grey, the line tells the receiver, the marker its precoding or criterion, and a hollow marker
# an uncoded link.
_RECEIVERS = {
    "sc-le": (COLOURS[0], "-"),
    "ofdm": (COLOURS[1], "--"),
    "sc-dfe": (COLOURS[2], "-."),
    "genie": (COLOURS[3], ":"),
    "soft": (COLOURS[5], (0, (4, 1, 1, 1, 1, 1))),
    "sc-turbo": (COLOURS[4], (0, (8, 1.5))),
}
_DESIGNS = {"amse": "o", "maxmse": "s", "gmse": "^", "rate": "D"}
_DESIGNS |= {"epa-s": "P", "rop": "X", "ups": "*"}

AXIS_LABELS = {
    "ebn0_relay_db": "Relay $E_b/N_0$ (dB)",
    "ebn0_source_db": "Source $E_b/N_0$ (dB)",
    "feedback_taps": "Feedback taps",
    "ber": "Bit error rate",
    "capacity": "Capacity (bit per channel use)",
}


def scheme_style(row: Row) -> Style:
    """The same scheme looks the same in every figure."""
    receiver, criterion = row["chain"], row["criterion"]
    if receiver == "sc-dfe":
        receiver = receiver if row["feedback"] == "decisions" else row["feedback"]
        criterion = criterion if criterion == "rate" else "gmse"
    colour, line = _RECEIVERS[receiver]
    return {
        "color": colour,
        "linestyle": line,
        "marker": _DESIGNS[criterion if row["precoding"] == "jsr" else row["precoding"]],
        "markerfacecolor": "white" if row["code"] == "none" else colour,
    }


def nth_style(n: int) -> Style:
    """For curves that differ in something other than their scheme."""
    colour = COLOURS[n % len(COLOURS)]
    return {
        "color": colour,
        "linestyle": LINES[n % len(LINES)],
        "marker": MARKERS[n % len(MARKERS)],
    }


def distinct_styles(rows: Sequence[Row]) -> list[Style]:
    """A style for each curve of a panel, given a row of each.

    A scheme's first curve has the scheme's style. Its further ones keep only the line.
    """
    own = [scheme_style(row) for row in rows]
    taken = {style["marker"] for style in own}
    colours = cycle(_SPARE_COLOURS)
    markers = cycle(sorted(MARKERS, key=taken.__contains__))
    return [
        {"color": next(colours), "marker": next(markers), "linestyle": style["linestyle"]}
        if style in own[:n]
        else style
        for n, style in enumerate(own)
    ]


def panels(count: int, columns: int = 2, **shared: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width, height = (6.4, 4.6) if count == 1 else (5.0 if columns == 2 else 4.2, 3.9)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.grid(color="0.85", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes[:count]


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Names stay text: matplotlib would read $ as mathematics and drop a name such as _a."""
    defaults: dict[str, Any] = {"fontsize": 8, "handlelength": 3.5, "framealpha": 0.9}
    box = axes.legend(handles, ["x"] * len(names), **defaults | options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def legend_below(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """For a legend that would hide curves. The figure grows to make room."""
    columns = 2 if max(map(len, names)) <= 34 else 1
    figure, spec = axes.get_figure(True), axes.get_subplotspec()
    assert figure is not None and spec is not None
    lines = math.ceil(sum(name.count("\n") + 1 for name in names) / columns)
    height = spec.get_gridspec().nrows * (4.2 + 0.17 * lines)
    figure.set_figheight(max(figure.get_figheight(), height))
    under_label = offset_copy(axes.transAxes, figure, y=-32, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
    legend(axes, handles, names, ncols=columns, frameon=False, **place)


def picture_path(path: str | os.PathLike[str]) -> Path:
    """`path`, if a picture can be saved under that name."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise ValueError(f'"{path}" must end in .{", .".join(FORMATS)}')
    return Path(path)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    import matplotlib

    target, data = picture_path(path), io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(data, format=target.suffix[1:].lower(), dpi=150)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_whole(target, data.getvalue())
