"""Each figure, drawn from its rows."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from linklevel.cli.paper.data import CONVERGENCE_DB, Rows, best_criterion, where
from linklevel.experiment.labels import LABELS
from linklevel.plots.axis import Axis
from linklevel.plots.curves import Curve, curves_of
from linklevel.plots.drawing import draw_curves
from linklevel.plots.figure import SCREEN, caption, legend, panels, placed_legend
from linklevel.plots.style import nth_style, styles_of
from linklevel.study.columns import COLUMNS
from linklevel.study.result import presented

_X = "ebn0_relay_db"
_OBJECTIVE = "Product of the streams' MSEs"
_ANTENNAS = ("2x2x2", "3x3x3")


def _convergence(rows: Rows, x: str, label: str) -> Figure:
    figure, axes = panels(len(CONVERGENCE_DB))
    for panel, ebn0_db in zip(axes, CONVERGENCE_DB, strict=True):
        at_level = where(rows, ebn0_relay_db=ebn0_db)
        curves = {"alternating algorithm": at_level}
        if x == "inner":
            curves = {"outer iteration 1: source": where(at_level, outer=1)}
            curves["outer iteration 2: relay"] = where(at_level, outer=2)
        handles: list[Line2D] = []
        for n, curve in enumerate(curves.values()):
            points = [row[x] for row in curve], [row["objective"] for row in curve]
            handles += panel.plot(*points, linewidth=1.3, markersize=5, **nth_style(n))
        handles.append(panel.axhline(at_level[0]["optimum"], color="black", linestyle=":"))
        legend(panel, handles, [*curves, "optimum"])
        panel.set(xlabel=label, ylabel=_OBJECTIVE)
        panel.set_title(f"Relay at {ebn0_db} dB", fontsize=10)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _bound(rows: Rows) -> Figure:
    figure, axes = panels(4, sharex=True)
    bounds = {(row["antennas"], row[_X]): row["objective"] for row in where(rows, feedback_taps=0)}
    shares: Rows = [
        presented(row | {"share": row["objective"] / bounds[row["antennas"], row[_X]]}, LABELS)
        for row in rows
    ]
    for n, panel in enumerate(axes):
        curves = []
        for curve in curves_of(where(shares, antennas=_ANTENNAS[n % 2]), _X):
            taps = curve.traits["feedback_taps"]
            name = f"{taps} tap{('s' if taps > 1 else '')}" if taps else "upper bound (no taps)"
            curves.append(curve._replace(name=name))
        _draw(panel, curves, _X, "objective" if n < 2 else "share")
        panel.set_title(_ANTENNAS[n % 2], fontsize=10)
        if n < 2:
            panel.set(ylabel=_OBJECTIVE, yscale="log")
        else:
            panel.set(ylabel="Objective over its bound", ylim=(0.76, 1.01))
    return figure


def _draw(panel: Axes, curves: list[Curve], x: str, y: str) -> None:
    rows = [row for curve in curves for row in curve.rows]
    axes = Axis.of("x", x, rows), Axis.of("y", y, rows)
    placed_legend(panel, *draw_curves(panel, curves, styles_of(curves), *axes), SCREEN)


def _grid(cells: dict[str, Rows], x: str = _X, y: str = "ber", **layout: Any) -> Figure:
    figure, axes = panels(len(cells), **layout)
    for panel, (title, rows) in zip(axes, cells.items(), strict=True):
        _draw(panel, curves_of(rows, x), x, y)
        panel.set_title(title, fontsize=10)
    return figure


def _by_antennas(rows: Rows) -> dict[str, Rows]:
    return {antennas: where(rows, antennas=antennas) for antennas in _ANTENNAS}


def _by_receiver(rows: Rows) -> Figure:
    cells = {
        "SC-LE, maxmse": where(rows, chain="sc-le"),
        "OFDM, maxmse": where(rows, chain="ofdm"),
        "SC-DFE, decisions fed back": where(rows, chain="sc-dfe", feedback="decisions"),
        "SC-DFE, genie feedback": where(rows, chain="sc-dfe", feedback="genie"),
    }
    return _grid(cells, sharey=True)


def _feedback_length(rows: Rows) -> Figure:
    cells = {}
    for code, name in (("none", "Uncoded"), ("conv", "Coded")):
        for feedback, kind in (("decisions", "decisions fed back"), ("genie", "genie feedback")):
            curve = where(rows, code=code, feedback=feedback)
            cells[f"{name}, relay at {curve[0][_X]:g} dB, {kind}"] = curve
    return _grid(cells, "feedback_taps", sharey="row")


def _net(rows: Rows) -> Figure:
    best = {chain: best_criterion(rows, chain=chain) for chain in ("sc-le", "ofdm", "sc-dfe")}
    kept = [row for row in rows if row["criterion"] == best[row["chain"]]]
    curves = []
    for curve in curves_of(kept, _X):
        row = curve.rows[0]
        detail = row["feedback"] if row["chain"] == "sc-dfe" else row["criterion"]
        curves.append(curve._replace(name=f"{row['chain'].upper()}, {detail}"))
    figure, (axes,) = panels(1)
    _draw(axes, curves, _X, "ber")
    axes.set_xlabel("Relay $E_b/N_0$ per information bit, all overhead paid (dB)")
    return figure


_FIGURES: dict[int, tuple[str, Callable[[Rows], Figure]]] = {
    2: (
        "gmse objective over the inner iterations",
        lambda r: _convergence(r, "inner", "Inner iteration"),
    ),
    3: (
        "gmse objective over the outer iterations",
        lambda r: _convergence(r, "outer", "Outer iteration"),
    ),
    4: ("The DFE's objective and its upper bound", _bound),
    5: ("Uncoded BER under jsr", lambda rows: _grid(_by_antennas(rows), sharey=True)),
    6: ("Capacity under jsr", lambda rows: _grid(_by_antennas(rows), y="capacity")),
    7: ("Uncoded BER of the four precodings, 2x2x2", _by_receiver),
    8: ("Coded BER of the four precodings, 2x2x2", _by_receiver),
    9: ("SC-DFE against the length of its feedback filter, 2x2x2", _feedback_length),
    10: ("Coded SC-FDE and OFDM, each with its best criterion, 2x2x2", _net),
}


def draw(number: int, rows: Rows) -> Figure:
    """Return the figure of this number, drawn from its rows."""
    title, build = _FIGURES[number]
    figure = build(rows)
    shows_ber = figure.axes[0].get_ylabel() == COLUMNS["ber"].axis
    unseen = shows_ber and not all(row["ber"] for row in rows)
    title += f" (source at 16 dB, {rows[0].get('ebn0', 'nominal')} Eb/N0)"
    caption(figure, title, ("Points without errors are not drawn." if unseen else ""))
    return figure
