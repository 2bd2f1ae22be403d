"""`abstraction`: the AWGN curves and EESM's beta that a system-level simulator needs."""

import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.adaptation.curves import McsCurve, curve_of
from linklevel.adaptation.eesm import Waterfall, effective_sinr, in_db, usual_beta
from linklevel.experiment.abstraction_figure import Fit, figure_of
from linklevel.experiment.links import LINKS
from linklevel.experiment.setup import Setup
from linklevel.link import Link
from linklevel.link.batch import Batch
from linklevel.plots.figure import save
from linklevel.settings.declared import ADAPTIVE, SNR_SETTINGS
from linklevel.settings.nr import mcs_count
from linklevel.study.combinations import table_of
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, as_csv
from linklevel.study.runner import Runner
from linklevel.study.subject import Request
from linklevel.study.summary import Summary
from linklevel.values import refuse
from linklevel.writing import write_whole

BLER_FILE = "bler.csv"
EESM_FILE = "eesm.csv"
PICTURE = "abstraction.png"
_USUAL = {"chain": "ofdm", "channel": "tdlc300", "channel_estimator": "perfect"}
_FIXED = {
    "standard": "nr",
    "spectrum_extension": 0,
    "relay": "none",
    "users": 1,
    "transmissions": 1,
}
_OF_THE_AWGN_LINK = (  # noqa: SIM905
    "standard relay chain resource_blocks mcs_table modulation pilot_blocks tone_spacing_khz "
    "streams decoding decoder_iterations ldpc_decoder channel_estimator arithmetic"
).split()
_FRAMES = 1000
_AWGN_WIDTHS = np.arange(-2.5, 3.6, 0.75)  # of the waterfall, from its middle to each point
_BETA_RATIOS = 2 ** (np.arange(-12, 13) / 8)  # to the first guess
_SCOUT_FRAMES = 48
_FADING_STEPS_DB = -1, 0, 1
_LEAST_EVENTS = 10
_BLERS = np.geomspace(0.01, 0.9, 20)  # at which two curves are compared


class Abstraction(NamedTuple):
    """The rows of bler.csv and of eesm.csv."""

    bler: list[dict[str, Any]]
    eesm: list[dict[str, Any]]

    def __repr__(self) -> str:
        lines = [f"{'mcs':>3}  {'beta':>7}  {'error_db':>8}  {'SNR for 10% (dB)':>16}"]
        for row in self.eesm:
            beta, error = ("-" if row[n] is None else f"{row[n]:.2f}" for n in ("beta", "error_db"))
            lines.append(f"{row['mcs']:>3}  {beta:>7}  {error:>8}  {row['snr_10_db']:>16.2f}")
        return "\n".join([*lines, *dict.fromkeys(r["reason"] for r in self.eesm if r["reason"])])


def abstraction(
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    memory_gb: float | None = None,
    **settings: Any,
) -> Abstraction:
    """Measure each MCS's BLER in AWGN, and fit EESM's beta to its frames on a fading channel.

    The link is an NR uplink without a relay. By default it is CP-OFDM with one antenna at each end,
    on `tdlc300`, with a known channel. `mcs` may be a list or a range, and is by default the whole
    table. `frames` are those of each point, by default 1,000. With `out`, the folder gets bler.csv,
    eesm.csv and abstraction.png. The other arguments are those of `Study.run`.
    """
    links, rule = _links_of(settings)
    curves = [curve for link in links if (curve := curve_of(link, link.mcs))]
    name = f"abstraction {links} {rule}"
    recipe = Recipe(LINKS, table_of(LINKS, settings, ()), [{}], "abstraction")
    with Runner(LINKS, out, workers, scheduler, progress, name, memory_gb, recipe) as runner:
        requests = [_in_awgn(link, curve, rule) for link, curve in zip(links, curves, strict=True)]
        awgn = _results(runner, requests)
        levels = [curve.awgn.middle_db for curve in curves]
        for _ in range(2):  # Each round moves the median effective SINR towards the waterfall.
            scouts = map(partial(_scout, rule), links, curves, levels)
            found = _results(runner, [[request] for request in scouts], listed=False)
            levels = list(map(_moved, levels, curves, found))
        fading = _results(runner, list(map(partial(_fading, rule), links, curves, levels)), False)
        runner.end_progress()
        fits = list(map(_fit, links, curves, awgn, fading))
        result = Abstraction([row for fit in fits for row in fit.points], list(map(_row, fits)))
        if runner.store:
            folder = Path(runner.store.folder)
            write_whole(folder / BLER_FILE, as_csv(result.bler))
            write_whole(folder / EESM_FILE, as_csv(result.eesm))
            save(figure_of(fits, fading[0]), folder / PICTURE)
    return result


def _links_of(settings: dict[str, Any]) -> tuple[list[Link], dict[str, Any]]:
    """Return a link for each MCS, and the frames and the seed of a point."""
    given = table_of(LINKS, settings, ())
    rule = {"frames": given.pop("frames", None) or _FRAMES, "seed": given.pop("seed", 1)}
    schemes = given.pop("mcs", None)
    for name, values in given.items():
        if name in SNR_SETTINGS or name not in LINKS.settings:
            refuse(name, values, "has no use in an abstraction, which picks its own points")
        if values[1:]:
            refuse(name, values, "must be one value: an abstraction sweeps only mcs")
        if _FIXED.get(name, values[0]) != values[0]:
            refuse(name, values[0], f"must be {_FIXED[name]!r} for an abstraction")
    chosen = {name: values[0] for name, values in given.items()}
    if not any(name.endswith(("antennas", "_array")) for name in chosen):
        chosen["antennas"] = "{0}x{0}".format(chosen.get("streams", 1))
    chosen = _USUAL | _FIXED | {"precoding": "naive", "streams": 1} | chosen | {"snr_db": 0}
    if schemes and ADAPTIVE in schemes:
        refuse("mcs", ADAPTIVE, "is what an abstraction serves: give the numbers of the MCSs")
    lowest = Link(**chosen, mcs=0)
    if lowest.network.last.channel.channel == "awgn":
        refuse("channel", "awgn", "has no fading to fit beta to: the AWGN curves come anyway")
    if schemes:
        return [Link(**chosen, mcs=mcs) for mcs in schemes], rule
    links = [lowest.changed(mcs=mcs) for mcs in range(mcs_count(lowest))]
    return [link for link in links if curve_of(link, link.mcs)], rule


def _results(
    runner: Runner, groups: list[list[Request]], listed: bool = True
) -> list[list[Result]]:
    results = []
    for outcome in runner.run([request for group in groups for request in group], listed):
        if not isinstance(outcome, Result):
            raise outcome
        results.append(outcome)
    arrived = iter(results)
    return [[next(arrived) for _ in group] for group in groups]


def _in_awgn(link: Link, curve: McsCurve, rule: dict[str, Any]) -> list[Request]:
    """Return the points of an AWGN curve. The link's SNR is that of all streams together."""
    settings = {name: getattr(link, name) for name in _OF_THE_AWGN_LINK}
    settings |= {"antennas": f"{link.streams}x{link.streams}", "channel": "awgn", "mcs": link.mcs}
    places = curve.awgn.middle_db + max(curve.awgn.width_db, 0.04) * _AWGN_WIDTHS
    if link.estimates:  # The estimate's error moves the curve to the right.
        places = np.append(places, places[-1] + np.ptp(places) / 6 * np.arange(1, 7))
    levels = places.round(2) + 10 * np.log10(link.streams)
    return [
        Request(Setup.of(Link(**settings, precoding="naive", snr_db=db)), **rule) for db in levels
    ]


def _signed_sinr(beta: float, batch: Batch) -> Reals:
    """Return each frame's effective SINR, with a minus sign if the frame was lost."""
    sinrs = np.maximum(1 / batch.design.achieved["receiver"].biased_mse.astype(float) - 1, 1e-9)
    is_lost = (batch.signal("decoder") != batch.signal("bits")).any(axis=1)
    return np.where(is_lost, -1, 1) * effective_sinr(sinrs, beta)


def _betas(curve: McsCurve) -> Reals:
    return (usual_beta(round(curve.awgn.middle_db, 1)) * _BETA_RATIOS).round(4)


def _request(link: Link, snr_db: float, betas: Reals, **rule: Any) -> Request:
    measure = {f"eesm_{n}": partial(_signed_sinr, float(beta)) for n, beta in enumerate(betas)}
    return Request(Setup.of(link.changed(snr_db=round(snr_db, 1)), measure=measure), **rule)


def _scout(rule: dict[str, Any], link: Link, curve: McsCurve, snr_db: float) -> Request:
    beta = np.array([round(curve.beta, 2)])
    return _request(link, snr_db, beta, frames=_SCOUT_FRAMES, seed=rule["seed"])


def _moved(snr_db: float, curve: McsCurve, scouts: list[Result]) -> float:
    snrs_db, lost, arrived = _histogram([scouts[0]._tally.summaries["eesm_0"]])
    shares = np.cumsum(lost + arrived) / _SCOUT_FRAMES
    return float(np.clip(snr_db + curve.awgn.middle_db - np.interp(0.5, shares, snrs_db), -90, 190))


def _fading(rule: dict[str, Any], link: Link, curve: McsCurve, snr_db: float) -> list[Request]:
    """Return three points, each on frames of its own."""
    return [
        _request(link, snr_db + step, _betas(curve), **rule | {"seed": rule["seed"] + n})
        for n, step in enumerate(_FADING_STEPS_DB)
    ]


def _histogram(summaries: list[Summary]) -> tuple[Reals, Reals, Reals]:
    """Return rising effective SINRs in dB, and the frames lost and arrived at each."""
    total = sum(summaries[1:], summaries[0])
    values, below, _ = total.distribution()
    frames = np.diff(below, prepend=0) * total.frames
    order = np.argsort(abs(values))
    return in_db(abs(values))[order], (frames * (values < 0))[order], (frames * (values > 0))[order]


def _fit(link: Link, curve: McsCurve, awgn: list[Result], fading: list[Result]) -> Fit:
    """Take the beta with the least squared error in predicting which frames are lost."""
    snrs_db = np.round([row.snr_db - 10 * np.log10(link.streams) for row in awgn], 2)
    lost, frames = np.array([(row.frame_errors, row.frames) for row in awgn], float).T
    reference = Waterfall.fitted(snrs_db, lost, frames - lost)
    points = [
        {"mcs": link.mcs, "snr_db": float(db), "bler": row.fer}
        | {"bler_low": row.fer_low, "bler_high": row.fer_high, "frames": row.frames}
        for db, row in zip(snrs_db, awgn, strict=True)
    ]
    betas = _betas(curve)
    histograms = [
        _histogram([row._tally.summaries[f"eesm_{n}"] for row in fading]) for n in range(len(betas))
    ]
    if min(counts.sum() for counts in histograms[0][1:]) < _LEAST_EVENTS:
        reason = "too few fading frames were lost, or arrived, for a fit: give more frames"
        return Fit(link.mcs, points, reference, None, None, histograms[0], reason)
    costs = [
        lost @ (1 - reference.bler(db)) ** 2 + arrived @ reference.bler(db) ** 2
        for db, lost, arrived in histograms
    ]
    best = int(np.argmin(costs))
    beta: float | None = float(betas[best])
    reason = ""
    if np.ptp(costs) < 1e-9 * max(costs):
        beta, reason = None, "all symbols of a frame have the same SINR, so any beta does"
    elif best in (0, len(betas) - 1):
        reason = "beta is at the end of the range tried: this channel hardly tells it"
    else:  # The least of a parabola through the three best
        before, least, after = costs[best - 1 : best + 2]
        place = best + (before - after) / (2 * (before - 2 * least + after))
        beta = float(np.exp(np.interp(place, range(len(betas)), np.log(betas))))
    distances = Waterfall.fitted(*histograms[best]).required_db(_BLERS) - reference.required_db(
        _BLERS
    )
    error_db = float(np.sqrt(np.mean(distances**2)))
    return Fit(link.mcs, points, reference, beta, error_db, histograms[best], reason)


def _row(fit: Fit) -> dict[str, Any]:
    snr_10_db = float(fit.awgn.required_db(0.1))
    return {
        "mcs": fit.mcs,
        "beta": fit.beta,
        "error_db": fit.error_db,
        "snr_10_db": snr_10_db,
        "reason": fit.reason,
    }
