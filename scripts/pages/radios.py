"""docs/radios.md."""

from typing import Any

from matplotlib.figure import Figure

from linklevel.cli.paper.data import where
from linklevel.experiment.labels import LABELS
from linklevel.plots.figure import save
from pages.common import COLOUR, FIGURES, study

AIM: dict[str, Any] = {"fer": 0.1, "over": "snr_db", "tolerance_db": 0.15}
CHAINS = {chain: COLOUR[chain] for chain in ("sc-le", "ofdm")}
WAYS = {"ideal": "told", "pilots": "tracked", "none": "untracked"}


def oscillators() -> None:
    found = study("oscillators", **AIM)
    figure = Figure((10, 3.8), layout="constrained")
    cases = [(ghz, way) for ghz in (30, 70) for way in WAYS]
    for axes, modulation in zip(figure.subplots(1, 2), ("16qam", "64qam"), strict=True):
        for side, (chain, colour) in zip((-0.2, 0.2), CHAINS.items(), strict=True):
            rows = where(found, chain=chain, modulation=modulation)
            levels = [
                where(rows, carrier_ghz=g, phase_tracking=w)[0]["required_db"] for g, w in cases
            ]
            places = [n + side for n in range(len(cases))]
            heights = [db or 0 for db in levels]
            bars = axes.bar(
                places, heights, 0.4, color=colour, label=LABELS.describe("chain", chain)
            )
            axes.bar_label(bars, [f"{db:.1f}" if db else "floor" for db in levels], fontsize=8)
        axes.set_xticks(range(len(cases)), [f"{WAYS[w]}\n{g} GHz" for g, w in cases], fontsize=9)
        axes.set(title=f"{modulation[:2]}-QAM", ylabel="SNR for an FER of 10% (dB)")
        axes.margins(y=0.1)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    save(figure, FIGURES / "oscillators.png")


def converters() -> None:
    found = study("converters", **AIM)
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for chain, colour in CHAINS.items():
        for mcs, line, name in ((6, "o-", "QPSK"), (16, "s--", "16-QAM")):
            *coarse, ideal = where(found, chain=chain, mcs=mcs)
            losses = {
                r["adc_bits"]: r["required_db"] - ideal["required_db"]
                for r in coarse
                if not r["reason"]
            }
            label = f"{LABELS.describe('chain', chain)}, {name}"
            axes.plot(list(losses), list(losses.values()), line, color=colour, label=label)
    axes.set(xlabel="Bits of I and of Q", ylabel="Loss at an FER of 10% (dB)")
    axes.grid(color="0.9")
    axes.legend()
    save(figure, FIGURES / "converters.png")


PARTS = [oscillators, converters]
