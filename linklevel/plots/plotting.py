"""`plot`: any column of the results against any other."""

import os
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linklevel.plots import figure as layout
from linklevel.plots.axis import Axis
from linklevel.plots.by_flow import rows_by_flow
from linklevel.plots.curve_columns import ANY_LEVEL
from linklevel.plots.curve_files import FILE
from linklevel.plots.curves import Curve, curves_of, swept
from linklevel.plots.distributions import draw_distributions
from linklevel.plots.drawing import draw_curves, left_out, unnamed
from linklevel.plots.envelope import best_rows
from linklevel.plots.overlay import overlaid, translated, usual_axes
from linklevel.plots.style import styles_of
from linklevel.study.columns import Row, varying
from linklevel.study.presentation import presentation_of
from linklevel.values import Choice, refuse
from linklevel.warning import warn

_ALONE = "version"  # no curve runs along it, so each point is one
_CURVES_A_PANEL = 12
_MOST_PANELS = 24


def plot(
    results: Sequence[Row],
    path: str | os.PathLike[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    panels: str | None = None,
    size: str = "screen",
    error_free: bool = False,
    cdf: str | None = None,
    log: bool | str = False,
    best_of: str | None = None,
    flow: str | None = None,
    title: str | None = None,
) -> Figure:
    """Do the work of `linklevel.plot`, on rows that it may change."""
    if not results:
        raise ValueError("there are no results to plot")
    if title is not None and not isinstance(title, str):
        refuse("title", title, 'must be text, or "" for none')
    theirs: Sequence[Row] = [row for row in results if FILE in row]
    if theirs:
        if cdf:
            raise ValueError("cdf draws a distribution, which others' curves do not have")
        level, rate = usual_axes(theirs)
        results = [row for row in results if FILE not in row]
        y = y or rate
        if not results:
            x = x or level
            results = translated(theirs, x, y)
            theirs = []
    (looks := presentation_of(results)).align(results)  # type: ignore[arg-type]
    if (cdf and (x or y)) or (log and not cdf):
        raise ValueError("cdf draws a distribution, so it cannot go with x or y, and log needs it")
    tail = Choice(("lower", "upper"))("log", "lower" if log is True else log) if log else None
    look = layout.SIZES[Choice(tuple(layout.SIZES))("size", size)]
    target = None if path is None else layout.picture_path(path)
    up = Axis.of("y", y or ("required_db" if "over" in results[0] else "ber"), results)
    if flow is not None:
        results = rows_by_flow(results, flow, cdf or up.column)
    if best_of:
        best_of = Axis.of("best_of", best_of, results).column
        results = best_rows(results, best_of, up.column)
    across = Axis.of("x", x or swept(results), results)
    if best_of == across.column:
        raise ValueError(f"best_of = {best_of!r} leaves one of its values, so it cannot be x too")
    is_input = across.column in (*looks.inputs_of(results), "label", "seed", looks.code)
    along = _ALONE if cdf else across.column if is_input else swept(results)
    others, their_styles = overlaid(translated(theirs, across.column, up.column), across.column)
    if any(ANY_LEVEL not in row for row in theirs) and (
        caution := looks.caveat(results, across.column)
    ):
        warn(caution)
    if ax is not None and panels:
        raise ValueError("panels needs a figure of its own, so it cannot go with ax")
    names = [Axis.of("panels", panels, results).column] if panels else []
    facets = _split(results, names or ([] if ax else _to_split_by(results, along)), along)
    every = [curve for curves in facets.values() for curve in curves]
    split = {
        n
        for n in every[0].traits
        if facets.keys() != {""}
        and not any(varying([c.traits for c in facet], [n]) for facet in facets.values())
    }
    styles = iter(
        styles_of(
            [
                c._replace(traits={n: v for n, v in c.traits.items() if n not in split})
                for c in every
            ]
        )
    )

    settings = looks.title(results, across.column, up.column, best_of or "")
    note = left_out(results, up, error_free)
    settings = f"Best {best_of}: {settings}" if best_of else settings
    settings, note = (looks.title(results), "") if cdf else (settings, note)
    description = f"{settings}. {note}".strip()
    note = "" if title == "" else note
    title = settings if title is None else title
    figure: Any
    figure, axes = (
        (ax.get_figure(True), [ax])
        if ax
        else layout.panels(len(facets), look.columns, look, sharey=True)
    )
    for panel, (name, curves) in zip(axes, facets.items(), strict=True):
        chosen = [next(styles) for _ in curves]
        if cdf:
            entries = draw_distributions(panel, curves, chosen, cdf, tail, look)
        else:
            entries = draw_curves(
                panel, curves + others, chosen + their_styles, across, up, look, error_free
            )
        if ax:
            _annotate(ax, title, note, look)
        else:
            if entries[1] != [unnamed(up)]:  # which would only repeat the axis
                # Inside a dot plot, the legend's markers would pass for points.
                layout.placed_legend(panel, *entries, look, below=across.text and not cdf)
            panel.set_title(name, fontsize=look.font, parse_math=False)
    if not ax:
        layout.caption(figure, title, note, look)
    if target:
        layout.save(figure, target, description)
    return figure


def _split(rows: Sequence[Row], names: Sequence[str], along: str) -> dict[str, list[Curve]]:
    facets = dict[str, list[Row]]()
    describe = presentation_of(rows).describe
    for row in rows:
        facets.setdefault(", ".join(describe(name, row.get(name)) for name in names), []).append(
            row
        )
    if len(facets) > _MOST_PANELS:
        raise ValueError(
            f"{', '.join(names)} would make {len(facets)} panels, of at most {_MOST_PANELS}"
        )
    return {title: curves_of(facet, along) for title, facet in facets.items()}


def _to_split_by(rows: Sequence[Row], along: str) -> Sequence[str]:
    """Return the one or two settings that leave a dozen curves a panel, or come nearest to it."""
    curves = curves_of(rows, along)
    looks = presentation_of(rows)
    traits = [curve.rows[0] for curve in curves]
    names = [
        n
        for n in varying(
            traits, dict.fromkeys([*looks.first_to_split, *looks.inputs_of(rows), "label"])
        )
        if n != along
    ]

    def cost(chosen: Sequence[str]) -> tuple[int, int]:
        cells = [tuple(trait.get(name) for name in chosen) for trait in traits]
        counts = [cells.count(cell) for cell in set(cells)]
        return max(_CURVES_A_PANEL, *counts) + len(curves) * (len(counts) > _MOST_PANELS), len(
            counts
        )

    return min((chosen for count in range(3) for chosen in combinations(names, count)), key=cost)


def _annotate(ax: Axes, title: str, note: str, look: layout.Size) -> None:
    """Add the title and the notes. A title of the user's stays."""
    inches = ax.bbox.width / ax.figure.dpi
    ax.legend(fontsize=0.5 * look.font + 3, handlelength=3.2)
    layout.uncover(ax)
    if ax.get_title():
        note = f"{title}. {note}" if title else note
    else:
        ax.set_title(
            layout.wrapped(title, inches, look.font - 1), fontsize=look.font - 1, parse_math=False
        )
    if note:
        text = layout.wrapped(note, inches, look.font - 2)
        place: dict[str, Any] = {"xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(
            text,
            (0.5, 0),
            xycoords=ax.xaxis.label,
            ha="center",
            va="top",
            fontsize=look.font - 2,
            color="0.3",
            **place,
        )
