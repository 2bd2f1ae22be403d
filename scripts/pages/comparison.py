"""docs/comparison.md."""

import math
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

import linklevel as ll
from linklevel.cli.paper.data import where
from linklevel.experiment import spectra
from linklevel.experiment.labels import LABELS
from linklevel.experiment.rows import link_of
from linklevel.plots.figure import save
from pages.common import FIGURES, WORK, fill_in, markdown, save_signals, study


def spectrum() -> None:
    save_signals("spectrum", "density", spectra.spectrum(study("spectrum")))


def curves() -> None:
    for name in ("offset", "channel_age"):
        ll.plot(study(name), FIGURES / f"{name}.png", y="fer")


def coded_depth() -> None:
    ll.plot(study("coded_depth"), FIGURES / "coded_depth.png")


def relay_position() -> None:
    results = study("relay_position")
    figure = Figure((10, 4.4), layout="constrained")
    for axes, y in zip(figure.subplots(1, 2), ("ber", "throughput"), strict=True):
        ll.plot(results, x="relay_position", y=y, ax=axes)
        axes.grid(color="0.85")
        axes.legend().remove()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save(figure, FIGURES / "relay_position.png")


def interleavers() -> None:
    results = study("interleavers")
    rows = []
    for first in where(results, interleaver="random"):
        curve = where(results, chain=first["chain"], criterion=first["criterion"])
        default, balanced, none, *others = (row["ber"] for row in curve)
        name = f"{LABELS.describe('chain', first['chain'])}, `{first['criterion']}`"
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
        words = [row.precoding] + (
            [row.criterion] if (row.relay, row.precoding) != ("df", "rop") else []
        )
        words += [word for word in (row.phases, row.equalizer) if word in ("low-papr", "ml")]
        rows.append(
            [
                *(LABELS.describe(name, row[name]) for name in ("relay", "chain")),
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
    coded = study("codes", fer=1e-2)
    uncoded = study("uncoded", ber=1e-3)
    columns = {
        f"`{code}`, {length}": where(coded, code=code, block_length=length)
        for length in (64, 512)
        for code in ("conv", "ldpc-1/2")
    } | {"Uncoded, 64": uncoded}
    rows = []
    for chain in ("sc-le", "ofdm", "sc-turbo", "sc-dfe"):
        rows.append([LABELS.describe("chain", chain)])
        for found in columns.values():
            ranked = sorted(where(found, chain=chain), key=lambda row: row["required_db"])
            cells = [f"{row['required_db']:.1f} {row['criterion']}" for row in ranked]
            if ranked and ranked[0]["code"] != "none":
                link = replace(link_of(ranked[0]), ebn0_db=ranked[0]["required_db"])
                cells[0] += f" ({ll.simulate(link, 20_000, measure='information').fer_limit:.1%})"
            rows[-1].append("; ".join(cells))
    fill_in("comparison.md", "codes", markdown(["Receiver", *columns], rows))


PARTS = [spectrum, curves, coded_depth, relay_position, interleavers, sc_or_ofdm, codes]
