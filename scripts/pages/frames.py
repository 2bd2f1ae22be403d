"""The part of docs/comparison.md on frames in time."""

import math
from dataclasses import replace

from matplotlib.figure import Figure
from scipy.optimize import brentq

import linklevel as ll
from linklevel.experiment.labels import LABELS
from linklevel.plots.figure import save
from linklevel.settings.declared import changed_settings, settings_of
from pages.common import FIGURES, ROOT, WORK, fill_in, markdown, study

ACLR_DB = 30


def mobility() -> None:
    figure = Figure((10, 4.4), layout="constrained")
    names = {"mobility": "doppler_hz", "phase_noise": "phase_noise"}
    for axes, (name, x) in zip(figure.subplots(1, 2, sharey=True), names.items(), strict=True):
        found = study(name, fer=0.02, over="snr_db", tolerance_db=0.15)
        ll.plot(found, x=x, ax=axes)
        axes.set_title("")
        axes.grid(color="0.85")
    save(figure, FIGURES / "mobility.png")


def with_least_backoffs(link: ll.Link) -> ll.Link:
    """Each node's that meets the ACLR, and 0 dB at the least."""
    for node, name in (("source", "backoff_db"), ("relay", "backoff_relay_db")):

        def margin(db: float, node: str = node, name: str = name, link: ll.Link = link) -> float:
            result = ll.simulate(replace(link, **{name: db}), 96, workers=1)  # type: ignore[arg-type]
            return float(result[f"aclr_{node}_db"] - ACLR_DB)

        if node == "source" or link.relay != "none":
            db = 0 if margin(0) > 0 else round(brentq(margin, 0, 14, xtol=0.02), 2)
            link = replace(link, **{name: db})  # type: ignore[arg-type]
    return link


def amplifier_size(link: ll.Link, snr_db: float) -> float:
    """The mean of the nodes' saturation powers, as an SNR."""
    backoffs = [link.backoff_db, *([link.backoff_relay_db or 0] if link.relay != "none" else [])]
    return snr_db + 10 * math.log10(sum(10 ** (db / 10) for db in backoffs) / len(backoffs))


def name_of(link: ll.Link) -> str:
    shaping = f", shaping {link.spectral_shaping:g}" if link.spectral_shaping else ""
    return f"{LABELS.describe('chain', link.chain)}, {link.modulation}{shaping}"


def shaping() -> None:
    rows: dict[str, list[str]] = {}
    planned = ll.Study.from_file(ROOT / "scripts/studies/shaping.toml", snr_db=10)
    for n, link in enumerate(map(with_least_backoffs, planned.links)):
        alone = ll.Study(**changed_settings(settings_of(link)))
        (row,) = alone.find(fer=0.1, over="snr_db", out=WORK / f"shaping/{n}")
        backoff = link.backoff_db if link.relay == "none" else link.backoff_relay_db
        size = amplifier_size(link, row.required_db)
        cell = f"**{size:.1f}** ({row.required_db:.1f}, {backoff:.1f})"
        rows.setdefault(name_of(link), []).append(cell)
    table = markdown(
        ["Waveform", "No relay", "AF", "DF"], ([n, *cells] for n, cells in rows.items())
    )
    fill_in("comparison.md", "shaping", table)


PARTS = [mobility, shaping]
