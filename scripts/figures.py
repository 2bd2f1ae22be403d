"""Remake everything in figures/, and the tables in docs/ that are computed from it.

    .venv/bin/python scripts/figures.py [NAME ...]

All of it takes about half an hour on two cores. The counts are kept in results/, so it resumes.
"""

import math
import re
import shutil
import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import linklevel as ll
from linklevel.cli import main as command
from linklevel.paper.data import where
from linklevel.plots import signals
from linklevel.plots.curves import curves_of, describe
from linklevel.plots.figure import save
from linklevel.study.results.columns import link_of
from linklevel.study.results.result import as_csv

ROOT = Path(__file__).resolve().parent.parent
FIGURES, WORK = ROOT / "figures", ROOT / "results" / "figures"
X = "ebn0_relay_db"


def study(name: str, **target: Any) -> Any:
    """The results of a study file or, given a target, what its search finds."""
    planned = ll.Study.from_file(ROOT / f"scripts/studies/{name}.toml")
    results = (planned.find if target else planned.run)(out=WORK / name, progress=True, **target)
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


def markdown(header: list[str], rows: Iterable[list[str]]) -> str:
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
    rows = [
        [name, f"{row['ber']:.1e}", f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"]
        for name, own, _ in curves_of(results, X)
        for row in own
        if row[X] == 0
    ]
    fill_in("extensions.md", "receivers", markdown(["Receiver", "BER", "95% interval"], rows))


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
    fill_in("extensions.md", "rate", markdown(header, rows))


def peak_power() -> None:
    results = study("peak_power")
    save_signals("peak_power", "ccdf", signals.peaks(results))
    rows = [
        [name, f"{r['papr_source_db']:.2f} dB", f"{r['papr_relay_db']:.2f} dB", f"{r['ber']:.3e}"]
        for name, (r,), _ in curves_of(results, X)
    ]
    fill_in("extensions.md", "papr", markdown(["Link", "Source", "Relay", "BER"], rows))


def spectrum() -> None:
    save_signals("spectrum", "density", signals.spectrum(study("spectrum")))


def save_signals(name: str, what: str, drawn: Any) -> None:
    save(drawn[0], FIGURES / f"{name}.png")
    (FIGURES / f"{name}_{what}.csv").write_bytes(as_csv(drawn[1]))


def low_ber() -> None:
    ll.plot(study("low_ber"), FIGURES / "low_ber.png")
    path = ROOT / "scripts/studies/low_ber.toml"
    precise = ll.Study.from_file(path, ebn0_relay_db=20, precision=0.05, frames=1e7)
    results = precise.run(WORK / "low_ber_precise", progress=True)
    rows = [
        [f"`{r.estimator}`", f"{r.ber:.2e}", f"{r.frames:,}", f"{results[0].frames / r.frames:.0f}"]
        for r in results
    ]
    header = ["Estimator", "BER", "Frames", "Times fewer"]
    fill_in("estimators.md", "estimators", markdown(header, rows))


def coded_depth() -> None:
    ll.plot(study("coded_depth"), FIGURES / "coded_depth.png")


def curves() -> None:
    for name in ("offset", "channel_age"):
        ll.plot(study(name), FIGURES / f"{name}.png", y="fer")


def relay_position() -> None:
    results, figure = study("relay_position"), Figure((10, 4.4), layout="constrained")
    for axes, y in zip(figure.subplots(1, 2), ("ber", "throughput"), strict=True):
        ll.plot(results, x="relay_position", y=y, ax=axes)
        axes.grid(color="0.85")
        axes.legend().remove()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save(figure, FIGURES / "relay_position.png")


def interleavers() -> None:
    results, rows = study("interleavers"), []
    for first in where(results, interleaver="random"):
        own = where(results, chain=first["chain"], criterion=first["criterion"])
        default, balanced, none, *others = (row["ber"] for row in own)
        name = f"{describe('chain', first['chain'])}, `{first['criterion']}`"
        spread = f"{min(others):.1e} to {max(others):.1e}"
        rows.append([name, f"{default:.1e}", spread, f"{balanced:.1e}", f"{none:.1e}"])
    header = ["Link", "`random`", "Five other seeds", "`balanced`", "`none`"]
    fill_in("comparison.md", "interleavers", markdown(header, rows))


def sc_or_ofdm() -> None:
    found = study("sc_or_ofdm", fer=1e-2)
    points: Any = ll.load(WORK / "sc_or_ofdm")
    rows = []
    for row in found:
        design = {n: row[n] for n in ("relay", "chain", "precoding", "criterion", "phases")}
        near = min(where(points, **design), key=lambda p: abs(p["ebn0_db"] - row.required_db))
        backoffs = row.backoff_db, row.backoff_relay_db or row.backoff_db
        mean_backoff = 10 * math.log10(sum(10 ** (db / 10) for db in backoffs) / 2)
        words = [row.precoding] + [row.criterion] * ((row.relay, row.precoding) != ("df", "rop"))
        words += [word for word in (row.phases, row.equalizer) if word in ("low-papr", "ml")]
        rows.append(
            [
                *(describe(name, row[name]) for name in ("relay", "chain")),
                ", ".join(f"`{word}`" for word in words),
                "{:.2f}, {:.2f}".format(*backoffs),
                f"{near['aclr_source_db']:.1f}, {near['aclr_relay_db']:.1f}",
                f"{row.required_db:.1f}",
                f"**{row.required_db + mean_backoff:.1f}**",
            ]
        )
    header = ["Relay", "Receiver", "Design", "Back-offs", "ACLRs", "Eb/N0", "Saturation"]
    fill_in("comparison.md", "saturation", markdown(header, rows))


def codes() -> None:
    coded, uncoded = study("codes", fer=1e-2), study("uncoded", ber=1e-3)
    columns = {
        f"`{code}`, {length}": where(coded, code=code, block_length=length)
        for length in (64, 512)
        for code in ("conv", "ldpc-1/2")
    } | {"Uncoded, 64": uncoded}
    rows = []
    for chain in ("sc-le", "ofdm", "sc-turbo", "sc-dfe"):
        rows.append([describe("chain", chain)])
        for found in columns.values():
            own = sorted(where(found, chain=chain), key=lambda row: row["required_db"])
            cells = [f"{row['required_db']:.1f} {row['criterion']}" for row in own]
            if own and own[0]["code"] != "none":
                link = replace(link_of(own[0]), ebn0_db=own[0]["required_db"])
                cells[0] += f" ({ll.simulate(link, 20_000, measure='information').fer_limit:.0e})"
            rows[-1].append("; ".join(cells))
    fill_in("comparison.md", "codes", markdown(["Receiver", *columns], rows))


if __name__ == "__main__":
    # The offset's figure is there to show what this warns of.
    warnings.filterwarnings("ignore", '.*equalizer = "robust" allows')
    parts = [paper, coded_receivers, rate_criterion, peak_power, spectrum, low_ber, curves]
    for make in [*parts, coded_depth, relay_position, interleavers, sc_or_ofdm, codes]:
        if make.__name__ in (sys.argv[1:] or [make.__name__]):
            make()
