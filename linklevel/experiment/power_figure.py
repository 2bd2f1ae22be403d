"""The figures of `linklevel power`: one link's spectrum, the map of the MPR, or a comparison."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from linklevel.experiment.labels import LABELS
from linklevel.experiment.power import Measured
from linklevel.metrics.emissions import in_band_limits_db
from linklevel.plots import figure as layout
from linklevel.settings.nr import carrier_of
from linklevel.settings.nr.emissions import ACLR_DB, EVM, channel_bandwidth
from linklevel.study.columns import sort_key, varying
from linklevel.study.result import Result

ALLOCATION = "first_resource_block", "resource_blocks"
_NAMED = "chain", "modulation", "spectral_shaping", "spectrum_extension", "amplifier", "aclr_db"
_INPUTS = *_NAMED, "carrier_resource_blocks", "tone_spacing_khz"
_LIMIT_NAMES = {"aclr": "ACLR", "evm": "EVM", "in-band": "in-band emission"}
_MARKERS = {"aclr": "s", "evm": "D", "in-band": "o", "saturation": "^"}


def figure_of(links: Sequence[Measured]) -> Figure:
    """Draw what suits these links."""
    rows = [each.row for each in links]
    if len(links) == 1:
        return _spectrum(links[0])
    return _maps(rows) if len(varying(rows, ALLOCATION)) == 2 else _bars(rows)


def _name(row: Result, names: Sequence[str]) -> str:
    return ", ".join(
        LABELS.describe(name, row[name]) for name in names if row[name] not in (None, 0)
    )


def _spectrum(measured: Measured) -> Figure:
    """Draw the power of each resource block under the limits."""
    row, link, emission = measured
    figure, (axes,) = layout.panels(1)
    mhz = (link.tone_spacing_khz or 0) / 1e3
    half = 6 * carrier_of(link)
    blocks, places = np.unique((emission.offsets + half) // 12, return_inverse=True)
    levels = np.bincount(places, emission.spectrum) / np.bincount(places)
    axes.plot((12 * blocks + 5.5 - half) * mhz, 10 * np.log10(levels + 1e-30), label="output")
    limits = in_band_limits_db(link)
    if np.isfinite(limits).any():
        edges = (12 * np.arange(len(limits) + 1) - half - 0.5) * mhz
        shown = np.where(np.isfinite(limits), limits, np.nan)
        axes.stairs(shown, edges, baseline=None, color="C3", label="in-band emission limit")
    # The ACLR limits a neighbour's whole power, which is drawn as if it were spread evenly.
    aclr_db = ACLR_DB if link.aclr_db is None else link.aclr_db
    level = 10 * np.log10(link.resource_blocks / carrier_of(link)) - aclr_db
    centres = channel_bandwidth(link) * np.array([-1, 1])
    ends = (centres - half) * mhz, (centres + half) * mhz
    axes.hlines([level] * 2, *ends, "C2", "--", label="ACLR limit, as a mean level")
    axes.set(xlim=(ends[0][0], ends[1][1]), ylim=(min(level - 15, -50), 8))
    axes.set(xlabel="Frequency from the carrier's centre (MHz)")
    axes.set(ylabel="Power of a resource block (dB)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    layout.caption(
        figure,
        f"{_name(row, _NAMED)}: an output back-off of {row.output_backoff_db:.2f} dB, limited by "
        f"{_LIMIT_NAMES.get(row.limited_by, row.limited_by)}. The ACLR is {emission.aclr_db:.1f} "
        f"dB, and the EVM {emission.evm:.1%} of at most {EVM[link.bits_per_symbol]:.1%}",
    )
    return figure


def _maps(rows: Sequence[Result]) -> Figure:
    """Draw the MPR over the allocation's start and size, with a panel for each other case."""
    apart = varying(rows, _INPUTS)
    ordered = sorted(rows, key=lambda row: sort_key(row[name] for name in apart))
    cases = [list(group) for _, group in groupby(ordered, lambda row: _name(row, apart))]
    columns = min(len(cases), 2)
    lines = -(-len(cases) // columns)
    figure = Figure(figsize=(1.6 + 4.4 * columns, 1 + 3.8 * lines), layout="constrained")
    panels = figure.subplots(lines, columns, squeeze=False).ravel()
    values = [row.mpr_db for row in rows]
    for axes, case in zip(panels, cases, strict=False):
        dots = _map(axes, case, min(values), max(values))
        axes.set_title(_name(case[0], apart), fontsize=10)
    for axes in panels[len(cases) :]:
        axes.set_visible(False)
    figure.colorbar(dots, ax=panels, label="MPR (dB)")
    limits = [limit for limit in _MARKERS if any(row.limited_by == limit for row in rows)]
    handles = [panels[0].plot([], [], _MARKERS[limit], color="0.5")[0] for limit in limits]
    names = [_LIMIT_NAMES.get(limit, limit) for limit in limits]
    figure.legend(handles, names, loc="outside lower center", ncols=4, title="Limited by")
    layout.caption(figure, _name(rows[0], [name for name in _INPUTS if name not in apart]))
    return figure


def _map(axes: Axes, rows: Sequence[Result], least: float, most: float) -> PathCollection:
    across = max(len({row[name] for row in rows}) for name in ALLOCATION)
    for limit in dict.fromkeys(row.limited_by for row in rows):
        points = [
            [row[n] for n in (*ALLOCATION, "mpr_db")] for row in rows if row.limited_by == limit
        ]
        starts, sizes, mprs = np.transpose(points)
        size = min(170 / across, 14) ** 2
        dots = axes.scatter(
            starts, sizes, size, mprs, marker=_MARKERS[limit], vmin=least, vmax=most
        )
    axes.set(xlabel="First resource block", ylabel="Resource blocks")
    return dots


def _bars(rows: Sequence[Result]) -> Figure:
    """Draw each link's MPR, with the limit that binds."""
    apart = varying(rows, (*_INPUTS, *ALLOCATION)) or ["mcs"]
    figure = Figure(figsize=(7.5, 1.5 + 0.28 * len(rows)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(rows)), [row.mpr_db for row in rows])
    axes.bar_label(
        bars, [_LIMIT_NAMES.get(r.limited_by, r.limited_by) for r in rows], padding=3, size=8
    )
    names = [", ".join(LABELS.describe(name, row[name]) for name in apart) for row in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.3)
    axes.set_xlabel("MPR (dB)")
    layout.caption(figure, _name(rows[0], [name for name in _INPUTS if name not in apart]))
    return figure
