"""Remake everything in figures/, and the tables in docs/ that are computed from it.

Takes about ten minutes on two cores. The counts are kept in results/, so it resumes.
"""

import math
import re
import shutil
from pathlib import Path
from typing import Any

from linklevel.plots.ber import draw_curves

import linklevel as ll
from linklevel.cli import main as command
from linklevel.paper.data import Rows, best_criterion, needed_db, where
from linklevel.plots import papr
from linklevel.plots.curves import curves_of
from linklevel.plots.style import panels, save
from linklevel.study.result import as_csv

ROOT = Path(__file__).resolve().parent.parent
FIGURES, WORK = ROOT / "figures", ROOT / "results" / "figures"
X = "ebn0_relay_db"
RECEIVERS: dict[str, dict[str, Any]] = {
    "SC-turbo": {"chain": "sc-turbo"},
    "OFDM": {"chain": "ofdm"},
    "SC-LE": {"chain": "sc-le"},
    "SC-DFE, soft feedback": {"chain": "sc-dfe", "feedback": "soft"},
    "SC-DFE": {"chain": "sc-dfe", "feedback": "decisions"},
}


def study(name: str) -> Any:
    results = ll.Study.from_file(ROOT / f"scripts/studies/{name}.toml").run(
        WORK / name, progress=True
    )
    (FIGURES / f"{name}.csv").write_bytes(as_csv(results))
    return results


def fill_in(page: str, name: str, table: str) -> None:
    """Replace what stands between <!-- name --> and <!-- end --> on a page of the manual."""
    path = ROOT / "docs" / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = pattern.subn(lambda match: match[1] + table + match[2], path.read_text())
    if found != 1:
        raise ValueError(f"{path} needs one table marked {name}")
    path.write_text(text)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def paper() -> None:
    if command(["paper", "--out", str(WORK / "paper")]):
        raise SystemExit(1)
    for path in (WORK / "paper").glob("figure_*"):
        shutil.copy(path, FIGURES)
    fill_in("reproduction.md", "claims", (WORK / "paper/claims.md").read_text())


def coded_receivers() -> None:
    results = study("coded_receivers")
    ll.plot(results, FIGURES / "coded_receivers.png")
    points = {
        name: row for name, rows in curves_of(results, X).items() for row in rows if not row[X]
    }
    rows = [
        [name, f"{row['ber']:.1e}", f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"]
        for name, row in points.items()
    ]
    fill_in("extensions.md", "receivers", markdown(["Receiver", "BER", "95% interval"], rows))


def rate_criterion() -> None:
    results = study("rate_criterion")
    figure, (left, right) = panels(2)
    draw_curves(left, curves_of(results, X), X)
    gmse, rate = (where(results, criterion=c, feedback="decisions") for c in ("gmse", "rate"))
    gains = [
        new | {"gain": new["capacity"] - old["capacity"]}
        for old, new in zip(gmse, rate, strict=True)
    ]
    draw_curves(right, {"rate less gmse": gains}, X, "gain")
    right.set(ylabel="Capacity gained (bit per channel use)", ylim=(0, None))
    figure.suptitle("Uncoded SC-DFE, 15 taps, 2x2x2, jsr, source at 16 dB", fontsize=11)
    save(figure, FIGURES / "rate_criterion.png")
    rows = [
        [
            f"{old[X]:g} dB",
            f"{1 - 2 ** -new['gain']:.0%} lower",
            f"{old['capacity']:.2f}, {new['capacity']:.2f}",
            f"{old['ber']:.2e}, {new['ber']:.2e}",
        ]
        for old, new in zip(gmse[::2], gains[::2], strict=True)
    ]
    header = ["Relay", "Product of the MSEs", "Capacity: gmse, rate", "BER: gmse, rate"]
    fill_in("extensions.md", "rate", markdown(header, rows))


def peak_power() -> None:
    results = study("peak_power")
    save(papr.plot_ccdf(results), FIGURES / "peak_power.png")
    (FIGURES / "peak_power_ccdf.csv").write_bytes(as_csv(papr.ccdf_rows(results)))
    rows = [
        [
            name,
            f"{row['papr_source_db']:.2f} dB",
            f"{row['papr_relay_db']:.2f} dB",
            f"{row['ber']:.3e}",
        ]
        for name, (row,) in curves_of(results, X).items()
    ]
    fill_in("extensions.md", "papr", markdown(["Link", "Source", "Relay", "BER"], rows))


def low_ber() -> None:
    curves = curves_of(study("low_ber"), X)
    figure, axes = panels(3, columns=3, sharey=True)
    for panel, (name, rows) in zip(axes, curves.items(), strict=True):
        draw_curves(panel, {name: rows}, X)
    figure.suptitle(
        "Uncoded SC-LE under maxmse, 5,000 frames a point, with 95% intervals", fontsize=11
    )
    save(figure, FIGURES / "low_ber.png")

    path = ROOT / "scripts/studies/low_ber.toml"
    precise = ll.Study.from_file(path, ebn0_relay_db=20, precision=0.05, frames=1e7)
    results = precise.run(WORK / "low_ber_precise", progress=True)
    table = [
        [f"`{r.estimator}`", f"{r.ber:.2e}", f"{r.frames:,}", f"{results[0].frames / r.frames:.0f}"]
        for r in results
    ]
    fill_in(
        "extensions.md",
        "estimators",
        markdown(["Estimator", "BER", "Frames", "Times fewer"], table),
    )


def sc_or_ofdm() -> None:
    results = study("sc_or_ofdm")
    figure, axes = panels(2, sharey=True)
    table = []
    for code, precoding in (("conv", "jsr"), ("conv", "epa-s"), ("conv", "rop"), ("none", "jsr")):
        curves: dict[str, Rows] = {}
        for name, receiver in RECEIVERS.items():
            if own := where(results, code=code, precoding=precoding, **receiver):
                criterion = best_criterion(own)
                curve = curves[f"{name}, {criterion}"] = where(own, criterion=criterion)
                needed = [needed_db(curve, ber) or math.inf for ber in (1e-3, 1e-4)]
                shown = [
                    f"{db:.1f} dB" if db < math.inf else f"over {curve[-1][X]:g} dB"
                    for db in needed
                ]
                table.append([code, precoding, name, criterion, *shown])
        if precoding == "jsr":
            panel = axes[code == "none"]
            draw_curves(panel, curves, X)
            source_db = next(iter(curves.values()))[0]["ebn0_source_db"]
            title = f"{'Uncoded' if code == 'none' else 'Coded'}, source at {source_db:g} dB"
            panel.set_title(title, fontsize=10)
    figure.suptitle("Each receiver with its best criterion: 2x2x2, jsr, net Eb/N0", fontsize=11)
    save(figure, FIGURES / "sc_or_ofdm.png")
    header = ["Code", "Precoding", "Receiver", "Best criterion", "BER 1e-3", "BER 1e-4"]
    fill_in("comparison.md", "needed", markdown(header, table))


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    for make in (paper, coded_receivers, rate_criterion, peak_power, low_ber, sc_or_ofdm):
        make()
