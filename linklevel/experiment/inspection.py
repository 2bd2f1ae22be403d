"""One frame on one page: the channel, the design, and the symbols on their way to the slicer."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import blocks
from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Reals, Samples
from blocks.modulation.constellations import turned
from linklevel.experiment.labels import LABELS
from linklevel.experiment.point import point_of
from linklevel.experiment.rows import level_of
from linklevel.experiment.run_warnings import RunWarnings
from linklevel.link import Link
from linklevel.plots.figure import panels
from linklevel.plots.style import Style, nth_style
from linklevel.settings.declared import changed_settings, settings_of
from linklevel.settings.essential import unused_settings
from linklevel.simulation import stages
from linklevel.study.workers import announcing_compilation


def inspect(link: Link, seed: int) -> Figure:
    """Draw the first frame that `simulate` runs with this seed."""
    point = point_of(link, 1, seed)
    with announcing_compilation():
        RunWarnings().before([point])
        batch = next(point.batches())
        signals = {name: signal[0] for name, signal in stages.send(batch).items()}
    design = batch.design
    further = link.network.routes[0][2:]
    figure, axes = panels(12 + 3 * len(further), columns=4)
    figure.set_size_inches(15, 10 / 3 * -(-len(axes) // 4))

    into_relay = "antenna" if link.network.amplifies else "stream"
    places = [("first_hop", "source", 0, 2, 4), ("second_hop", "relay", 1, 3, 5)]
    for n, hop in enumerate(further):
        places.append((hop.name, hop.transmitter.name, 12 + 3 * n, 13 + 3 * n, 14 + 3 * n))
    for name, node, *slots in places:
        if (gains := getattr(design, f"{name}_gains")) is not None:
            of_hop, of_node = (word.replace("_", " ").capitalize() for word in (name, node))
            labels = {"title": f"{of_hop}: mode gains", "xlabel": "Tone", "ylabel": "Gain (dB)"}
            _lines(axes[slots[0]], _db(gains[0]), "mode", None, **labels)
            labels |= {"title": f"{of_node}: power allocation", "ylabel": "Power over noise"}
            _lines(
                axes[slots[1]],
                powers := getattr(design, f"{node}_power")[0],
                "mode",
                None,
                **labels,
            )
            axes[slots[1]].set_ylim(0, 1.1 * powers.max() or 1)
            unit = "stream" if node == "source" else into_relay
            _taps(axes[slots[2]], design.filters[node][0], unit, f"{of_node} precoder")
    _taps(axes[6], design.equalizer[0, :, :, : link.grid.subcarriers], "antenna", "Equalizer")

    _scatter(
        axes[8],
        signals[link.network.origin(link.network.last).block("mapper")],
        "stream",
        "Sent symbols",
        link,
    )
    names = list(signals)
    first, last = ("tones", "detector") if link.has_detector else ("equalizer", "equalizer")
    received = signals[names[names.index(first) - 1]][None]
    subcarriers = link.grid.signal_band.analysed(received)[:1]
    if link.waveform.in_time:
        subcarriers = np.fft.ifft(subcarriers, norm="ortho")
    received = subcarriers.reshape(subcarriers.shape[1], -1)
    _scatter(axes[9], received, "antenna", "Before the equalizer", None)
    _scatter(axes[10], signals[last], "stream", f"After the {last}", link)
    if design.feedback is not None:
        taps = design.feedback[0, :, :, : link.feedback_taps + 1].copy()
        taps[:, :, 0] -= np.eye(link.received_streams)
        labels = {"title": "Feedback filter: taps", "xlabel": "Lag", "ylabel": "Magnitude"}
        _lines(axes[7], np.sqrt(power(taps).sum(axis=1)), "into stream", None, **labels)
        _scatter(axes[11], signals["feedback"], "stream", "After the feedback", link)
    for n, panel in enumerate(axes):
        if not panel.has_data():
            absent = (
                f"{link.chain} has no feedback filter" if n % 4 == 3 < n else "there is no relay"
            )
            panel.text(0.5, 0.5, absent, ha="center", color="0.4")
            panel.set_axis_off()

    settings = settings_of(link)
    shown = {"chain", "ebn0", level_of([settings])} - unused_settings(link) | {
        *changed_settings(settings)
    }
    changed = [LABELS.describe(name, value) for name, value in settings.items() if name in shown]
    errors = np.count_nonzero(signals["decoder"] != signals["bits"])
    figure.suptitle(
        f"{', '.join(changed)}, seed {seed}: {errors} of {link.information_bits} bits wrong"
        + (" for the first user" if link.users > 1 else ""),
        parse_math=False,
    )
    return figure


def _taps(axes: Axes, response: Samples, unit: str, name: str) -> None:
    lags = np.arange(response.shape[2]) - response.shape[2] // 2
    taps = _db(power(np.fft.ifft(response)).sum(axis=0))[:, lags]
    _lines(
        axes, taps, f"from {unit}", lags, title=f"{name}: taps", xlabel="Lag", ylabel="Energy (dB)"
    )


def _db(energy: Reals) -> Reals:
    """Return the energies in dB, and no more than 60 dB below the largest."""
    return 10 * np.log10(np.maximum(energy, 1e-6 * energy.max() or 1e-6))


def _lines(axes: Axes, rows: Reals, unit: str, x: Array | None = None, **labels: str) -> None:
    places = np.arange(rows.shape[1]) if x is None else x
    for n, row in enumerate(rows):
        style: Style = nth_style(n) | {"markersize": 4 if len(row) <= 32 else 0}
        axes.plot(places, row, label=f"{unit} {n + 1}", linewidth=1.2, **style)
    axes.set(**labels)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.legend(fontsize=8)


def _scatter(axes: Axes, rows: Samples, unit: str, title: str, link: Link | None) -> None:
    """Draw a scatter plot of symbols, and with a link its constellation too."""
    for n, row in enumerate(rows):
        style: Style = nth_style(n) | {"linestyle": "none", "markersize": 3.5, "alpha": 0.75}
        axes.plot(row.real, row.imag, label=f"{unit} {n + 1}", **style)
    reach = max(np.abs(rows.real).max(), np.abs(rows.imag).max())
    if link is not None:
        points = turned(
            link.points, blocks.constellation(link.points)[:, None].repeat(2, 1)
        ).ravel()
        axes.plot(points.real, points.imag, "k+", markersize=8)
        reach = max(reach, np.abs(points).max())
    limits = (-1.15 * reach, 1.15 * reach)
    axes.set(title=title, xlabel="In phase", ylabel="Quadrature", xlim=limits, ylim=limits)
    axes.set_box_aspect(1)
    axes.legend(
        fontsize=7, loc="upper left", bbox_to_anchor=(1, 1), handlelength=0.5, frameon=False
    )
