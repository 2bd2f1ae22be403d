"""docs/codes.md."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from peers.timing import seconds_each

import linklevel as ll
from linklevel.cli.paper.data import where
from linklevel.experiment.rows import link_of
from linklevel.plots.figure import save
from pages.common import COLOUR, FIGURES, fill_in, markdown, study

NAMES = {
    "conv": {"code": "conv", "termination": "zero"},
    "conv, tail-biting": {"termination": "tail-biting"},
    "conv, recursive": {"code": "conv(133 171 feedback 133)"},
    **{name: {"code": f"{name}-1/2"} for name in ("ldpc", "turbo", "polar")},
}


def limit_db(rows: list[Any]) -> float:
    """Where `fer_limit` is 1% at rate 1/2, under the better criterion."""
    levels = []
    for row in {row["criterion"]: row for row in where(rows, code="polar-1/2")}.values():
        places = min(found.required_db for found in rows) + np.arange(-2, 1.6, 0.5)
        links = (replace(link_of(row), ebn0_db=place, list_size=1) for place in places)
        limits = [ll.simulate(link, 9600, measure="information").fer_limit for link in links]
        levels.append(np.interp(2, -np.log10(np.maximum(limits, 1e-5)), places))
    return float(min(levels))


def families() -> None:
    faded, plain = (
        study(name, fer=1e-2, over="ebn0_db", tolerance_db=db)
        for name, db in (("families", 0.15), ("families_awgn", 0.07))
    )
    figure = Figure((10, 6), layout="constrained")
    table = dict[str, list[str]]()
    grid = figure.subplots(2, 2, sharey=True, sharex="col")
    for panels, bits in zip(grid, (256, 2048), strict=True):
        cases: list[Any] = [("AWGN", panels[0], "k", "D", where(plain, block_length=bits // 2))] + [
            (
                name,
                panels[1],
                color,
                marker,
                where(faded, block_length=bits // 4, chain=name.lower()),
            )
            for name, color, marker in (
                ("SC-LE", COLOUR["sc-le"], "o"),
                ("OFDM", COLOUR["ofdm"], "s"),
            )
        ]
        for name, axes, color, marker, rows in cases:
            best: list[Any] = [
                min(where(rows, **title), key=lambda row: row["required_db"])
                for title in NAMES.values()
            ]
            axes.plot([r.required_db for r in best], list(NAMES), marker, color=color, label=name)
            axes.axvline(
                limit := limit_db(rows), color=color, linestyle=":", label=f"{name}, fer_limit"
            )
            axes.set_title(f"{'AWGN' if name == 'AWGN' else 'Two hops'}, {bits:,} coded bits")
            axes.grid(True, color="0.9")
            table[f"{name}, {bits:,}"] = [
                f"{row.required_db:.1f}"
                + (f" {row.criterion[0]}{row.interleaver[0]}" if name != "AWGN" else "")
                for row in best
            ] + [f"{limit:.1f}"]
    for axes in grid[1]:
        axes.set_xlabel("Net $E_b/N_0$ for an FER of 1% (dB)")
    figure.legend(
        handles=[*grid[0, 0].lines, *grid[0, 1].lines], loc="outside lower center", ncols=6
    )
    save(figure, FIGURES / "families.png")
    lines = map(list, zip([*NAMES, "`fer_limit`"], *table.values(), strict=True))
    fill_in("codes.md", "families", markdown(["Code", *table], lines))


def exact() -> None:
    found = study("exact", fer=0.02, over="snr_db", tolerance_db=0.04)
    rows = []
    for fast, slow in zip(found[::2], found[1::2], strict=True):
        links = {
            row.decoding: replace(link_of(row), snr_db=fast.required_db) for row in (fast, slow)
        }
        times = seconds_each(
            {n: (partial(ll.simulate, link, 480, workers=1), 1) for n, link in links.items()}, 3
        )
        loss = round(fast.required_db - slow.required_db, 2) + 0
        rows.append([f"`{fast.code}`", f"{loss:.2f}", f"{times['exact'] / times['soft']:.0f}"])
    fill_in(
        "codes.md",
        "exact",
        markdown(["Code", "The default loses, in dB", "`exact` takes so many times as long"], rows),
    )


def exit_charts() -> None:
    """On Proakis's channel C."""
    taps = np.array([[[[0.227, 0.46, 0.688, 0.46, 0.227]]]])
    figure = Figure((10, 4.6), layout="constrained")
    link = ll.Link(
        chain="sc-turbo", relay="none", antennas="1x1", streams=1, precoding="naive",
        block_length=4096, code="conv(23 35)", iterations=16, decoding="exact",
    )  # fmt: skip
    for axes, snr_db in zip(figure.subplots(1, 2), (4, 7), strict=True):
        swap = {"first_hop_taps": lambda batch: lambda _: taps}
        ll.exit_chart(replace(link, snr_db=snr_db), swap=swap, ax=axes)
        axes.set_title(f"SNR {snr_db} dB")
        axes.grid(color="0.9")
    save(figure, FIGURES / "exit_charts.png")


PARTS = [exact, exit_charts, families]
