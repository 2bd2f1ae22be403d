"""docs/reproduction.md."""

import shutil

import linklevel as ll
from linklevel.cli import main as command
from linklevel.cli.paper.data import where
from linklevel.experiment import spectra
from linklevel.plots.curves import curves_of
from pages.common import FIGURES, WORK, X, fill_in, markdown, save_signals, study


def paper() -> None:
    if command(["paper", "--out", str(WORK / "paper")]):
        raise SystemExit(1)
    for path in (WORK / "paper").glob("figure_*"):
        shutil.copy(path, FIGURES)
    fill_in("reproduction.md", "claims", (WORK / "paper/claims.md").read_text())


def coded_receivers() -> None:
    results = study("coded_receivers")
    ll.plot(results, FIGURES / "coded_receivers.png")
    rows = [
        [name, f"{row['ber']:.1e}", f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"]
        for name, curve, _ in curves_of(results, X)
        for row in curve
        if row[X] == 0
    ]
    fill_in(
        "reproduction.md",
        "receivers",
        markdown(["Receiver", "BER", "95% confidence interval"], rows),
    )


def rate_criterion() -> None:
    results = study("rate_criterion")
    ll.plot(results, FIGURES / "rate_criterion.png")
    gmse, rate = (where(results, criterion=c, feedback="decisions")[::2] for c in ("gmse", "rate"))
    rows = [
        [
            f"{old[X]:g} dB",
            f"{1 - 2 ** (old['capacity'] - new['capacity']):.0%} lower",
            f"{old['capacity']:.2f}, {new['capacity']:.2f}",
            f"{old['ber']:.2e}, {new['ber']:.2e}",
        ]
        for old, new in zip(gmse, rate, strict=True)
    ]
    header = ["Relay", "Product of the MSEs", "Capacity: gmse, rate", "BER: gmse, rate"]
    fill_in("reproduction.md", "rate", markdown(header, rows))


def peak_power() -> None:
    results = study("peak_power")
    save_signals("peak_power", "ccdf", spectra.peaks(results))
    rows = [
        [name, f"{r['papr_source_db']:.2f} dB", f"{r['papr_relay_db']:.2f} dB", f"{r['ber']:.3e}"]
        for name, (r,), _ in curves_of(results, X)
    ]
    fill_in("reproduction.md", "papr", markdown(["Link", "Source", "Relay", "BER"], rows))


PARTS = [paper, coded_receivers, rate_criterion, peak_power]
