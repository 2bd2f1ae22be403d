"""How curves look: colour, line and marker each follow one setting."""

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps

from linklevel.plots.curves import Curve
from linklevel.study.presentation import Presentation, presentation_of

Style = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
# No marker points down: that stands for a point without errors.
MARKERS = ("o", "s", "^", "D", "P", "X", "*", "p", ">", "<", "h", "d")
LINES = ("-", "--", ":", "-.", (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1)))


def nth_style(n: int) -> Style:
    return {
        "color": COLOURS[n % len(COLOURS)],
        "linestyle": LINES[n % len(LINES)],
        "marker": MARKERS[n % len(MARKERS)],
    }


def styles_of(curves: Sequence[Curve]) -> list[Style]:
    """Return each curve's style.

    Colour follows the first setting that tells the curves apart, line and marker the next.

    With fewer than three, the marker and then the line repeat the colour, for grey print.
    """
    names = _telling(curves)
    if len(names) > 2 and len(_values(curves, names[1:2])) > len(_values(curves, names[2:])):
        names = [names[0], *names[2:3], names[1], *names[3:]]
    colours = _numbers(curves, names[:1])
    looks = _looks(curves)
    if not names and (usual := looks.usual_values(looks.lead)):
        alone = (len({row[looks.lead] for row in c.rows}) == 1 for c in curves)
        leads = (curve.rows[0][looks.lead] for curve in curves)
        colours = [usual.index(lead) * one for lead, one in zip(leads, alone, strict=True)]
    lines = _numbers(curves, names[1:2]) if names[1:] else colours
    markers = _numbers(curves, names[2:]) if names[2:] else colours
    if max(lines) >= len(LINES) and len(names) == 2:
        markers = lines
        lines = colours
    palette: Sequence[Any] = COLOURS
    if max(colours) >= len(COLOURS):
        palette = [colormaps["viridis"](0.9 * n / max(colours)) for n in range(max(colours) + 1)]
    hollow = lines if names[1:] else [0] * len(curves)
    return [
        {
            "color": palette[colour],
            "linestyle": LINES[line % len(LINES)],
            "marker": MARKERS[marker % len(MARKERS)],
            "markerfacecolor": "white" if fill % 2 else palette[colour],
        }
        for colour, line, marker, fill in zip(colours, lines, markers, hollow, strict=True)
    ]


def _telling(curves: Sequence[Curve]) -> list[str]:
    """Return the fewest of the traits, in their order, that tell as many curves apart as all do."""
    names = list(dict.fromkeys(name for curve in curves for name in curve.traits))
    kept = list(names)
    apart = len(_values(curves, names))
    lead = _looks(curves).lead  # it keeps its colours, even where the labels would do
    own_colours = _looks(curves).usual_values(lead) and _values(curves, [lead])[1:]
    for name in (name for name in reversed(names) if not (own_colours and name == lead)):
        if len(_values(curves, [other for other in kept if other != name])) == apart:
            kept.remove(name)
    return sorted(kept, key=lambda name: name != lead)


def _values(curves: Sequence[Curve], names: Sequence[str]) -> list[tuple[Any, ...]]:
    return list(dict.fromkeys(_value(curve, names) for curve in curves))


def _value(curve: Curve, names: Sequence[str]) -> tuple[Any, ...]:
    settings = _looks([curve]).settings
    defaults = {name: settings[name].default for name in names if name in settings}
    return tuple(curve.traits.get(name, defaults.get(name)) for name in names)


def _numbers(curves: Sequence[Curve], names: Sequence[str]) -> list[int]:
    usual = _looks(curves).usual_values(names[0]) if len(names) == 1 else ()
    values = [(value,) for value in usual] or _values(curves, names)
    return [values.index(_value(curve, names)) for curve in curves]


def _looks(curves: Sequence[Curve]) -> Presentation:
    return presentation_of([curve.rows[0] for curve in curves])
