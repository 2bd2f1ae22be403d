"""EXIT charts: the transfer curves of a detector and a decoder, and a real run's trajectory."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.polynomial.hermite_e import hermegauss

from blocks.kernels.arrays import Reals
from linklevel.experiment.labels import LABELS
from linklevel.experiment.point import memory_limit, point_of
from linklevel.experiment.run_warnings import RunWarnings
from linklevel.link import Link
from linklevel.link.turbo_equalization import loop_around
from linklevel.link.user_code import Builders
from linklevel.metrics.information import information
from linklevel.plots.figure import caption, panels, picture_path, save
from linklevel.plots.style import COLOURS
from linklevel.settings.declared import settings_of
from linklevel.settings.tables import LOOPS
from linklevel.simulation import stages
from linklevel.simulation.batch import SimulatedBatch
from linklevel.study.result import as_csv
from linklevel.study.workers import announcing_compilation
from linklevel.values import stated
from linklevel.writing import write_whole

_PRIORS = np.array([*np.arange(20) / 20, 0.98, 0.999])
_BITS = 100_000  # that each point rests on, unless the user gives the frames
Curves = dict[str, Reals]  # each is (points, 2): the information that goes in, and that comes out


def exit_chart(
    link: Link,
    path: str | os.PathLike[str] | None = None,
    *,
    frames: int | None = None,
    seed: int = 1,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    memory_gb: float | None = None,
) -> Figure:
    """Draw the EXIT chart of a coded link's destination. Beside a picture, a CSV gets its numbers.

    The two curves are for Gaussian priors, and the trajectory is that of the link's `iterations`.
    Each is the mean over the frames, by default those of 100,000 bits. `sc-le` and `ofdm` stand
    for their turbo chains. An LDPC decoder runs all its iterations here, since stopping early
    would keep its extrinsic LLRs small. The other arguments are those of `simulate` and `plot`.
    """
    target = None if path is None else picture_path(path)
    link = _iterating(link)
    frames = max(-(-_BITS // (link.users * link.frame_bits)), 2) if frames is None else frames
    point = point_of(
        link, frames, seed, memory_limit(memory_gb), swap=swap, after=after, parameters=parameters
    )
    with announcing_compilation():
        RunWarnings().before([point])
        batches = [(batch.frames, _curves(batch)) for batch in point.batches()]
    weights, each = zip(*batches, strict=True)
    curves = {n: np.average([of_batch[n] for of_batch in each], 0, weights) for n in each[0]}
    figure = _drawn(link, curves, ax)
    if target:
        save(figure, target)
        rows = [
            {"curve": n, "prior": a, "extrinsic": e} for n in curves for a, e in curves[n].tolist()
        ]
        write_whole(Path(target).with_suffix(".csv"), as_csv(rows))
    return figure


def _iterating(link: Link) -> Link:
    if not isinstance(link, Link):
        raise ValueError(f"link must be a Link, not a {type(link).__name__}")
    if not link.coding.iterates:
        raise ValueError('an EXIT chart needs a code, but code = "none": set code = "conv"')
    if (chain := LOOPS.get(link.chain, link.chain)) not in LOOPS.values():
        raise ValueError(
            f"an EXIT chart needs a chain that can loop through its decoder, but "
            f"{stated(link, 'chain')}: take {' or '.join(LOOPS.values())}"
        )
    if link.transmissions > 1 or (link.network.decodes and link.network.sides):
        raise ValueError(
            "an EXIT chart needs each word in one slot, so no HARQ and no further path past a "
            "relay that decodes"
        )
    return replace(link, chain=chain, estimator="count")


def _curves(batch: SimulatedBatch) -> Curves:
    link = batch.link
    hop = batch.link.network.last
    signals = stages.send(batch, last="deinterleaver")
    transmitter = link.network.origin(hop)
    first = signals["deinterleaver"]
    signs = 1.0 - 2 * signals.get(
        transmitter.block("scrambler"), signals[transmitter.block("encoder")]
    )
    decoder: Callable[[Reals], Reals] = batch.destination.extrinsic(hop, None)
    if not link.has_external_code:
        decoder = link.coding.converged_extrinsic

    def detector(priors: Reals) -> Reals:
        return loop_around(link, batch.destination, hop, lambda _: priors, 1)(first)

    def told(llrs: Reals) -> float:
        return float(information((llrs * signs).reshape(1, -1))[0])

    noise = batch.generator.standard_normal(signs.shape)
    priors = [size * (size / 2 * signs + noise) for size in _deviations(_PRIORS)]
    given = [told(llrs) for llrs in priors]
    curves = {
        name: np.transpose([given, [told(block(llrs)) for llrs in priors]])
        for name, block in (("detector", detector), ("decoder", decoder))
    }
    way = [(0.0, told(first))]
    llrs = first
    for _ in range(link.iterations - 1):
        known = told(fed_back := decoder(llrs))
        way += [(known, way[-1][1]), (known, told(llrs := detector(fed_back)))]
    return curves | {"trajectory": np.array([*way, (told(decoder(llrs)), way[-1][1])])}


def _deviations(informations: Reals) -> Reals:
    """Return the standard deviations of Gaussian LLRs with this mutual information."""
    places, weights = hermegauss(80)
    sizes = np.linspace(0, 9, 2000)[:, None]
    lost = np.logaddexp(0, -sizes * (sizes / 2 + places)) @ weights / weights.sum() / np.log(2)
    return np.interp(informations, 1 - lost, sizes[:, 0])


def _drawn(link: Link, curves: Curves, ax: Axes | None) -> Figure:
    figure: Any
    figure, (axes,) = (ax.get_figure(True), [ax]) if ax else panels(1)
    axes.plot(*curves["detector"].T, "o-", color=COLOURS[0], markersize=3, label="detector")
    axes.plot(*curves["decoder"].T[::-1], "s-", color=COLOURS[1], markersize=3, label="decoder")
    axes.plot(
        *curves["trajectory"].T,
        color="0.2",
        linewidth=1,
        label=f"a run of {link.iterations} passes",
    )
    axes.set(
        xlabel="Information from the decoder (bit)", ylabel="Information from the detector (bit)"
    )
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="lower right")
    if not ax:
        row = settings_of(link) | {"label": ""}
        caption(figure, LABELS.title([row]))
    return figure
