"""A comparison as a table and as a figure."""

import textwrap
from collections.abc import Sequence
from itertools import groupby

from matplotlib.figure import Figure

from linklevel.experiment.labels import LABELS
from linklevel.experiment.rows import link_of, total_bits_per_subcarrier
from linklevel.plots import figure as layout
from linklevel.plots.axis import Axis
from linklevel.plots.style import COLOURS, MARKERS
from linklevel.settings.essential import unused_settings
from linklevel.study.display import WIDTH
from linklevel.study.result import Result, Results

NO_DIFFERENCE = "no difference shown"
_BARE = "modulation", "interleaver", "precoding", "criterion", "equalizer"


class Comparison(Results):
    """The rows of a comparison, which print as the command's table."""

    def __repr__(self) -> str:
        return table_of(self) if self else "[]"

    def _repr_html_(self) -> None:
        return None


def cost_of(row: Result) -> float | None:
    """Return the power that rows are compared by, in dB."""
    return row[_cost_column([row])]


def rate_of(row: Result) -> float:
    """Return the spectral efficiency of all users together, in bits per subcarrier."""
    return total_bits_per_subcarrier(link_of(row))


def _cost_column(rows: Sequence[Result]) -> str:
    names = "total_db", "saturation_db", "required_db"
    return next(name for name in names if any(name in row for row in rows))


def design_of(row: Result) -> str:
    """Return the winning values that act on its link."""
    link = link_of(row)
    words = {name: str(row[name]) for name in _BARE} | {"code": link.rated_code}
    words["streams"] = f"{row['streams']} x"
    words["chain"] = "loop" if link.waveform.iterates else ""
    is_usual = link.detection.is_linear and not link.detection.forces
    words["equalizer"] = "" if is_usual else link.equalizer
    order: tuple[str, ...] = (
        "streams",
        "modulation",
        "code",
        "interleaver",
        "precoding",
        "criterion",
    )
    if link.standard == "nr":
        words["mcs"] = f"MCS {link.mcs}"
        order = "streams", "modulation", "mcs", "precoding", "criterion"
    named = [name for name in row.get("best_of", "").split("+") if row.get(name) is not None]
    unused = unused_settings(link)
    names = [name for name in dict.fromkeys([*order, *named]) if name and name not in unused]
    texts = (words[n] if n in words else f"{n}={row[n]}" for n in names)
    return " ".join(filter(None, texts))


def level_of(row: Result) -> str:
    """Return a row's required SNR with its uncertainty, as text."""
    if (cost := cost_of(row)) is None:
        return "-"
    wider = max(row.required_high_db - row.required_db, row.required_db - row.required_low_db)
    return f"{cost:.2f} +-{wider:.2f}"


def gain_of(row: Result) -> str:
    """Return a row's gain with its confidence interval, as text."""
    if row.verdict in ("", NO_DIFFERENCE):
        return str(row.verdict)
    return f"{row.gain_db:+.2f} [{row.gain_low_db:+.2f}, {row.gain_high_db:+.2f}]"


def _parts_of_net_gain(row: Result) -> str:
    if row.net_gain_db is None or not row.verdict:
        return ""
    return f"{row.output_gain_db:+.2f} {row.power_gain_db:+.2f}"


def limit_of(row: Result) -> float | None:
    """Return a row's outage limit, with the same costs as `cost_of` adds."""
    cost = cost_of(row)
    return None if cost is None or row.limit_db is None else row.limit_db + cost - row.required_db


def table_of(rows: Sequence[Result]) -> str:
    """Return the comparison as a table of text."""
    what = _cost_column(rows).removesuffix("_db").replace("required", rows[0].over)
    has_net_gain = "net_gain_db" in rows[0]
    cells = [["", what, *(["net gain", "= output + power"] if has_net_gain else ["gain"]), "limit"]]
    for row in rows:
        limit = limit_of(row)
        gains = [gain_of(row), *([_parts_of_net_gain(row)] if has_net_gain else [])]
        cells.append([row.label, level_of(row), *gains, "-" if limit is None else f"{limit:.1f}"])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    head, *starts = ("  ".join(map(str.ljust, line, widths)) + "  " for line in cells)
    lines = [f"In dB, for a FER of {rows[0].target_fer:g}, with 95% confidence intervals"]
    heading = "bits_per_tone = {:g}"
    if rows[0].standard == "nr":
        heading = "{:.4g} bits per subcarrier"
    if any(link_of(row).layers > 1 for row in rows):
        heading = "{:g} bits per subcarrier, of all users together"
    for bits, pairs in groupby(zip(rows, starts, strict=True), lambda p: rate_of(p[0])):
        lines += ["", heading.format(bits), head + "best settings"]
        for row, start in pairs:
            indents = {"initial_indent": start, "subsequent_indent": " " * len(start)}
            lines += textwrap.wrap(design_of(row), WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
    reasons = dict.fromkeys(f"{row.label}: {row.reason}" for row in rows if row.reason)
    reasons |= {f"{r.label} left out {r.left_out}": None for r in rows if r.get("left_out")}
    return "\n".join([*lines, *(textwrap.fill(text, WIDTH) for text in reasons)])


def figure_of(rows: Sequence[Result]) -> Figure:
    """Draw what each receiver needs against the data rate."""
    figure, (axes,) = layout.panels(1)
    rates = list(dict.fromkeys(map(rate_of, rows)))
    labels = list(dict.fromkeys(row.label for row in rows))
    handles = []
    chains = list(LABELS.usual_values("chain"))
    loops = {"SC, iterative": "sc-turbo", "OFDM, iterative": "ofdm-turbo"}
    numbers = {row.label: chains.index(loops.get(row.label, row.chain)) for row in rows}
    if len(set(numbers.values())) < len(
        labels
    ):  # The colours of the chains cannot tell them apart.
        numbers = {label: n for n, label in enumerate(labels)}
    for n, label in enumerate(labels):
        of_label = [row for row in rows if row.label == label]
        colour = COLOURS[numbers[label] % len(COLOURS)]
        marker = MARKERS[numbers[label] % len(MARKERS)]
        look = {"color": colour, "marker": marker, "linestyle": "none"}
        handles += axes.plot([], [], **look)  # type: ignore[arg-type]
        for row in of_label:
            x = rates.index(rate_of(row)) + 0.6 * (n - (len(labels) - 1) / 2) / len(labels)
            if (cost := cost_of(row)) is not None:
                bars = row.required_db - row.required_low_db, row.required_high_db - row.required_db
                axes.errorbar(x, cost, [[bars[0]], [bars[1]]], markersize=4, capsize=3, **look)  # type: ignore[arg-type]
            if (limit := limit_of(row)) is not None:
                axes.plot(x, limit, "_", color=colour, markersize=12)
    handles += axes.plot([], [], "_", color="0.3", markersize=12)
    axes.set_xticks(range(len(rates)), [f"{rate:.4g}" for rate in rates])
    axes.set(xlim=(-0.5, len(rates) - 0.5), xlabel=LABELS.settings["bits_per_tone"].axis)
    axes.set_ylabel(Axis.of("y", _cost_column(rows), rows).label)
    layout.placed_legend(axes, handles, [*labels, "outage limit"], layout.SCREEN, below=True)
    shared = LABELS.title(rows, "bits_per_tone", *rows[0].get("best_of", "").split("+"))
    layout.caption(figure, f"Each with its best settings: {shared}")
    return figure
