"""The figures and the table of docs/receivers.md."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure
from peers.timing import Work, seconds_each

import blocks
import linklevel as ll
from blocks.modulation.waveform import AFDM, OTFS
from linklevel.cli.paper.data import where
from linklevel.experiment.rows import link_of
from linklevel.plots.figure import save
from linklevel.study.result import as_csv
from pages.common import FIGURES, ROOT, WORK, fill_in, markdown, study

WAVEFORMS = {"sc-le": "Single carrier", "ofdm": "OFDM", "otfs": "OTFS", "afdm": "AFDM"}
EQUALIZERS = ("mmse", "sic", "ib-dfe", "ep")
CODED = {"fer": 0.05, "over": "snr_db", "tolerance_db": 0.2}


def told_all_other_symbols(batch: ll.Batch) -> Any:
    """The matched filter bound."""
    detector = blocks.Lmmse(batch.csi, batch.waveform)
    return lambda tones: detector(tones, batch.signal("mapper"), 0)


def receivers() -> None:
    results, swap = study("receivers"), {"detector": told_all_other_symbols}
    file = ROOT / "scripts/studies/receivers.toml"
    bounds = ll.Study.from_file(file, equalizer="mmse", iterations=4, swap=swap).run(
        WORK / "bounds"
    )
    figure = Figure((12, 6.5), layout="constrained")
    curves, costs = figure.subplots(2, 4, sharey="row", height_ratios=(3, 1))
    for (chain, title), axes, bars in zip(WAVEFORMS.items(), curves, costs, strict=True):
        lines = {name: where(results, chain=chain, equalizer=name) for name in EQUALIZERS}
        works: dict[str, Work] = {
            name: (partial(ll.simulate, link_of(rows[3]), 2400, workers=1), 1)
            for name, rows in lines.items()
        }
        lines["matched filter bound"] = where(bounds, chain=chain)
        for (name, rows), style in zip(lines.items(), ("o-", "s-", "^-", "D-", "k:"), strict=True):
            seen = [row for row in rows if row["frame_errors"] >= 10]
            axes.semilogy(*([row[n] for row in seen] for n in ("snr_db", "ber")), style, label=name)
        axes.set(title=title, xlabel="SNR (dB)", ylim=(1e-5, 0.2))
        axes.grid(color="0.9")
        times = seconds_each(works, 7)
        shares = [time / times["mmse"] for time in times.values()]
        bars.bar_label(bars.bar(EQUALIZERS, shares, color=["C0", "C1", "C2", "C3"]), fmt="%.1f")
        bars.margins(y=0.25)
    curves[0].set_ylabel("BER")
    costs[0].set_ylabel("The link's time")
    figure.legend(handles=curves[0].lines, loc="outside upper center", ncols=5)
    save(figure, FIGURES / "receivers.png")


def turbo_with(name: str, pair: blocks.Waveform) -> list[Any]:
    """The loop of `ofdm-turbo` around another waveform."""
    file, swap = ROOT / "scripts/studies/doppler_coded.toml", {"waveform": lambda batch: pair}
    looping = ll.Study.from_file(file, chain="ofdm-turbo", equalizer="mmse", swap=swap)
    found = looping.find(out=WORK / f"{name}_turbo", progress=True, **CODED)  # type: ignore[arg-type]
    return [{**row, "chain": f"{name}-turbo"} for row in found]


def doppler() -> None:
    uncoded = study("doppler_uncoded", ber=1e-3, over="snr_db", tolerance_db=0.25)
    coded = [*study("doppler_coded", **CODED), *turbo_with("otfs", OTFS), *turbo_with("afdm", AFDM)]
    (FIGURES / "doppler_coded.csv").write_bytes(as_csv(coded))
    figure, table = Figure((10, 4.4), layout="constrained"), dict[str, list[str]]()
    panels = {
        "Uncoded QPSK, for a BER of 1e-3": uncoded,
        "16-QAM at rate 1/2, for an FER of 5%": coded,
    }
    for axes, (title, found) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        shifts = sorted({row["doppler"] for row in found})
        for (chain, name), marker in zip(WAVEFORMS.items(), "os^D", strict=True):
            rows = [
                r for r in found if r["chain"][:2] == chain[:2] and r["required_db"] is not None
            ]
            best = [min(where(rows, doppler=x), key=lambda row: row["required_db"]) for x in shifts]
            ends = (
                [abs(r[f"required_{e}_db"] - r["required_db"]) for r in best]
                for e in ("low", "high")
            )
            axes.errorbar(
                shifts, [r["required_db"] for r in best], list(ends), marker=marker, label=name
            )
            for row in (best[0], best[-1]):
                receiver = "turbo" if "turbo" in row["chain"] else row["equalizer"]
                table.setdefault(name, []).append(f"{row['required_db']:.1f}, {receiver}")
        axes.set(title=title, xlabel="Doppler shift (tone spacings)", ylabel="SNR (dB)")
        axes.grid(color="0.9")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save(figure, FIGURES / "doppler.png")
    header = ["SNR in dB", "Uncoded, still", "Uncoded, at 0.3", "Coded, still", "Coded, at 0.3"]
    fill_in("receivers.md", "doppler", markdown(header, ([n, *row] for n, row in table.items())))


def pilots() -> None:
    results, rows = study("doppler_pilots"), list[list[str]]()
    for estimator, knowledge in (("perfect", "Known channel"), ("lmmse", "Pilots")):
        for across, way in ((False, "tone by tone"), (True, "`across_tones`")):
            found = where(results, channel_estimator=estimator, across_tones=across)
            rows.append([f"{knowledge}, {way}", *(f"{row['ber']:.1e}" for row in found)])
    header = ["BER at a `doppler` of", *(f"{row['doppler']:g}" for row in found)]
    fill_in("receivers.md", "pilots", markdown(header, rows))


PARTS = [receivers, doppler, pilots]
