"""A figure as pgfplots source, with its data in it."""

import re
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pylatexenc.latexencode import unicode_to_latex

_START = r"""% \input this after \usepackage{pgfplots}, or compile it alone.
\ifdefined\pgfplotsset\def\linklevelend{}\else
\documentclass{article}\usepackage{pgfplots}\pgfplotsset{compat=1.16}\pagestyle{empty}
\begin{document}\def\linklevelend{\end{document}}\noindent\fi"""
_LINES = {"-": "solid", ":": "densely dotted", "-.": "dashdotted"}
_MARKS = {"o": "*", "s": "square*", "D": "diamond*", "d": "halfdiamond*", "P": "+", "X": "x"}
_MARKS |= {"*": "star", "p": "pentagon*", "h": "oplus*"} | dict.fromkeys("^v<>", "triangle*")
_TURNS = {"<": 90, "v": 180, ">": 270}


def pgfplots_of(figure: Figure, description: str = "") -> str:
    """Return the source, with a picture for each panel.

    The title is a comment, since a thesis has captions.
    """
    notes = [" ".join(text.split()) for text in (figure.get_suptitle(), figure.get_supxlabel())]
    if description and not (notes[0] and description.startswith(notes[0])):
        notes.append(" ".join(description.split()))
    panels = [line for axes in figure.axes if axes.axison for line in _panel(axes)]
    return "\n".join(
        [*(f"% {note}" for note in notes if note), _START, *panels, r"\linklevelend", ""]
    )


def _panel(axes: Axes) -> Iterator[str]:
    options = [r"width=0.95\linewidth, height=0.7\linewidth, grid=major, unbounded coords=jump"]
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        low, high = axis.get_view_interval()
        mode = "log" if axis.get_scale() == "log" else "normal"
        options.append(f"{name}mode={mode}, {name}min={low:.6g}, {name}max={high:.6g}")
        options.append(f"{name}label={{{_text(axis.get_label_text(), maths=True)}}}")
        if type(axis.get_major_locator()).__name__ == "FixedLocator":
            labels = ",".join(f"{{{_text(label.get_text())}}}" for label in axis.get_ticklabels())
            ticks = ",".join(f"{tick:g}" for tick in axis.get_ticklocs())
            options.append(f"{name}tick={{{ticks}}}, {name}ticklabels={{{labels}}}")
    options.append(rf"title={{{_text(axes.get_title())}}}, legend cell align=left")
    options.append(r"legend style={font=\footnotesize, draw=none, at={(0.5,-0.2)}, anchor=north}")
    yield "\\begin{tikzpicture}\n\\begin{axis}[\n  " + ",\n  ".join(options) + "]"
    for line in axes.lines:
        yield from _curve(axes, line)
    for bars in axes.collections:
        segments: Any = getattr(bars, "get_segments", list)()
        floor = axes.get_ylim()[0]  # an interval may reach down to 0
        for (x, low), (_, high) in segments:
            style = f"color={_colour(bars.get_edgecolor()[0])}, thin, forget plot"
            ends = _points([(x, max(low, floor)), (x, high)])
            yield rf"\addplot[{style}] coordinates {{{ends}}};"
    yield "\\end{axis}\n\\end{tikzpicture}\\par"


def _curve(axes: Axes, line: Line2D) -> Iterator[str]:
    points = np.array(line.get_xydata(), float)
    marker = str(line.get_marker())
    label = str(line.get_label())
    if line.get_transform() is axes.get_yaxis_transform():  # a level across the panel
        points[:, 0] = axes.get_xlim()
    style = [
        f"color={_colour(line.get_color())}, thick",
        _dashes(line),
    ]
    fill = f"fill={_colour(line.get_markerfacecolor())}, rotate={_TURNS.get(marker, 0)}"
    style.append(f"mark={_MARKS.get(marker, 'none')}, mark options={{solid, {fill}}}")
    style += (
        [f"mark repeat={line.get_markevery()}"] if isinstance(line.get_markevery(), int) else []
    )
    if named := not label.startswith("_"):
        label = _text(label.replace("\u200b", "").replace(r"\$", "$"))
    options = ", ".join(style + (["forget plot"] if not named else []))
    if np.isfinite(points).all(axis=1).any():
        yield f"\\addplot[{options}]\n  coordinates {{{_points(points)}}};"
    elif named:
        yield rf"\addlegendimage{{{options}}}"
    if named:
        yield rf"\addlegendentry{{{label}}}"


def _points(points: Iterable[Any]) -> str:
    return " ".join(f"({x:.8g},{y:.8g})" for x, y in points)


def _colour(colour: Any) -> str:
    return "{{rgb,1:red,{:.3f};green,{:.3f};blue,{:.3f}}}".format(*to_rgb(colour))


def _dashes(line: Line2D) -> str:
    """Return a line's dash pattern.

    matplotlib calls every pattern of our own "--", so a dashed line gets its very lengths.
    """
    style = str(line.get_linestyle())
    if style != "--":
        return _LINES.get(style, "only marks")
    _, lengths = line._unscaled_dash_pattern  # type: ignore[attr-defined]
    pairs = zip(cycle(("on", "off")), lengths)
    return "dash pattern=" + " ".join(f"{part} {length:g}pt" for part, length in pairs)


def _text(text: str, maths: bool = False) -> str:
    """Return the text as LaTeX. With `maths`, what stands between dollars is left as it is."""
    parts = re.split(r"(\$[^$]+\$)", " ".join(text.split())) if maths else [" ".join(text.split())]
    return "".join(part if n % 2 else _escaped(part) for n, part in enumerate(parts))


def _escaped(text: str) -> str:
    return unicode_to_latex(text, unknown_char_policy="unihex").replace("|", r"\textbar{}")
