"""docs/networks.md."""

import numpy as np
from matplotlib.figure import Figure

import linklevel as ll
from linklevel.cli.paper.data import where
from linklevel.experiment.labels import LABELS
from linklevel.plots import figure as layout
from linklevel.plots.figure import save
from linklevel.plots.style import COLOURS
from linklevel.study.result import as_csv
from pages.common import COLOUR, FIGURES, ROOT, WORK, fill_in, markdown, study


def relay_count() -> None:
    (axes,) = (figure := ll.plot(study("relay_count"), x="relays", y="outage")).axes
    relays = np.arange(1, 9)
    axes.plot(relays, (1 - np.exp(-2 * 3 / 10**0.9)) ** relays, "k:", label="flat, closed form")
    figure.legends.clear()
    axes.legend()
    save(figure, FIGURES / "relay_count.png")


def hop_count() -> None:
    results = study("hop_count")
    rows = [row for row in results if row["relay"] != "none"]
    alone = where(results, relay="none")
    rows += [{**row, "relay": relay, "hops": 1} for row in alone for relay in ("af", "df")]
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for relay, line in (("af", "--"), ("df", "-")):
        for chain, mark in (("sc-le", "o"), ("ofdm", "s")):
            curve = sorted(where(rows, relay=relay, chain=chain), key=lambda row: row["hops"])
            name = f"{LABELS.describe('chain', chain)}, {LABELS.describe('relay', relay)}"
            rates = [row["throughput"] for row in curve]
            axes.plot(range(1, 7), rates, mark + line, color=COLOUR[chain], label=name)
    axes.set(xlabel="Hops", ylabel="Throughput (bit per channel use)")
    axes.set_title("The same distance and total energy: 2x2x2, conv, QPSK", fontsize=10)
    axes.grid(color="0.85")
    axes.legend()
    save(figure, FIGURES / "hop_count.png")


def full_duplex() -> None:
    results = study("full_duplex")
    ll.plot(results, FIGURES / "full_duplex.png", x="self_interference_db", y="throughput")
    rows = []
    for half in where(results, self_interference_db=None):
        duplex = [row for row in where(results, chain=half["chain"]) if row is not half][::-1]
        rates, levels = ([row[n] for row in duplex] for n in ("throughput", "self_interference_db"))
        level = np.interp(half["throughput"], rates, levels)
        rows.append(
            [
                LABELS.describe("chain", half["chain"]),
                f"{half['throughput']:.3f}",
                f"{level:.1f} dB",
            ]
        )
    header = ["Receiver", "Throughput at half duplex", "Full duplex pays below"]
    fill_in("networks.md", "duplex", markdown(header, rows))


def energy_share() -> None:
    planned = ll.Study.from_file(ROOT / "scripts/studies/energy_share.toml")
    best = planned.optimize("energy_share", minimize="ber", out=WORK / "share", progress=True)
    (FIGURES / "energy_share.csv").write_bytes(as_csv(best))
    equal = planned.run(WORK / "equal_share")
    figure, (shares, bers) = layout.panels(2)
    for relay, colour in zip(("af", "df"), COLOURS, strict=False):
        ours, theirs = ([row for row in rows if row.relay == relay] for rows in (best, equal))
        places = [row.relay_position for row in ours]
        low, high = ([row[f"energy_share_{end}"] for row in ours] for end in ("low", "high"))
        shares.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
        shares.plot(
            places, [row.energy_share for row in ours], "o-", color=colour, label=relay.upper()
        )
        for rows, line, name in ((ours, "o-", "best share"), (theirs, "--", "equal shares")):
            rates = [row.ber for row in rows]
            bers.semilogy(places, rates, line, color=colour, label=f"{relay.upper()}, {name}")
    shares.set(xlabel="Relay's position", ylabel="Source's best share of the energy", ylim=(0, 1))
    bers.set(xlabel="Relay's position", ylabel="Bit error rate")
    for axes in (shares, bers):
        axes.legend()
    title = "The paper's link at a mean Eb/N0 of 3 dB a node, with a path-loss exponent of 3"
    layout.caption(figure, title, "Shares in the bands cannot be told from the best.")
    layout.save(figure, FIGURES / "energy_share.png")


PARTS = [relay_count, hop_count, full_duplex, energy_share]
