"""The tables of docs/comparison.md that `compare` makes."""

from itertools import groupby
from typing import Any

import linklevel as ll
from linklevel.experiment import verdict
from linklevel.experiment.verdict import NO_DIFFERENCE, cost_of
from linklevel.plots.figure import save
from linklevel.study.result import as_csv
from pages.common import FIGURES, WORK, fill_in, markdown

ONE_HOP = {"relay": "none", "antennas": "1x1", "precoding": "naive", "snr_db": 8}
LONG = ONE_HOP | {"block_length": 512, "channel_taps": 32, "prefix": 32, "delay_spread": 8}
CHAINS = {"chain": ["ofdm", "sc-le", "ofdm-turbo", "sc-turbo"]}


def compared(name: str, bits: Any = 2, **settings: Any) -> list[Any]:
    out = WORK / f"compare_{name}"
    return ll.compare(bits, out=out, progress=True, normalize_channel=True, **settings)


def _cell(row: Any) -> str:
    if cost_of(row) is None:
        return "not reached"
    gain = "" if row.verdict in ("", NO_DIFFERENCE) else f" ({row.gain_db:+.1f})"
    return f"**{cost_of(row):.1f}**{gain}<br>{verdict.design_of(row)}"


def _fill_in(name: str, cases: dict[str, list[Any]]) -> None:
    lines = []
    for case, rows in cases.items():
        for bits, group in groupby(rows, lambda row: row.bits_per_tone):
            alike = list(group)
            limits = [limit for row in alike if (limit := verdict.limit_of(row)) is not None]
            least = f"{min(limits):.1f}" if limits else ""
            lines.append([case, f"{bits:.3g}", *map(_cell, alike), least])
    header = ["Link", "Bits", *(row.label for row in alike), "Limit"]
    fill_in("comparison.md", name, markdown(header, lines))
    (FIGURES / f"compare_{name}.csv").write_bytes(as_csv([r for c in cases.values() for r in c]))


def by_rate() -> None:
    rows = compared("rates", [1, 2, 3, 5])
    save(verdict.figure_of(rows), FIGURES / "compare.png")
    others = {
        "DF": compared("df", relay="df"),
        "AF, 512 subcarriers": compared("long", block_length=512),
    }
    _fill_in("rates", {"AF": rows} | others)


def by_amplifier() -> None:
    cases = {r.upper(): compared(f"aclr_{r}", relay=r, aclr_db=30, **CHAINS) for r in ("af", "df")}
    cases["One hop, 1x1"] = compared("aclr_alone", [1, 2], aclr_db=30, **ONE_HOP | CHAINS)
    _fill_in("amplifiers", cases)


def by_code_rate() -> None:
    fixed = compared("qpsk", [1, "5/3"], modulation="qpsk", code="ldpc", **LONG)
    _fill_in("code_rates", {"QPSK, LDPC": fixed, "Free": compared("free", "5/3", **LONG)})


def by_fault() -> None:
    faults = {"frequency_offset": 0.15, "csi_age": 0.1}
    cases = {f"`{n}` {v}": compared(n, **{n: v} | CHAINS) for n, v in faults.items()}
    moving = {"blocks_per_frame": 7, "pilot_blocks": "0+3+6", "doppler": 0.05, "antennas": "1x2"}
    cases["Doppler and pilots"] = compared("moving", fer=0.02, **ONE_HOP | moving | CHAINS)
    _fill_in("faults", cases)


PARTS = [by_rate, by_amplifier, by_code_rate, by_fault]
