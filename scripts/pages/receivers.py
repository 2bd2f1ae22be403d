"""The figures and tables of docs/receivers.md and docs/users.md."""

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
from linklevel.settings.essential import essential
from linklevel.study.result import as_csv
from pages.common import COLOUR, FIGURES, ROOT, WORK, fill_in, markdown, study

WAVEFORMS = {"sc-le": "Single carrier", "ofdm": "OFDM", "otfs": "OTFS", "afdm": "AFDM"}
STYLES = {"mmse": "C0o-", "sic": "C1s-", "ib-dfe": "C2^-", "ep": "C3D-", "ml": "C4v-"}
CODED: dict[str, Any] = {"fer": 0.05, "over": "snr_db", "tolerance_db": 0.2}


def told_all_other_symbols(batch: ll.Batch) -> Any:
    """The matched filter bound."""
    detector = blocks.Lmmse(batch.csi, batch.waveform)
    return lambda tones: detector(tones, batch.signal("mapper"), 0)


def receivers() -> None:
    results = study("receivers")
    swap = {"detector": told_all_other_symbols}
    file = ROOT / "scripts/studies/receivers.toml"
    genie = ll.Study.from_file(file, equalizer="mmse", iterations=4, swap=swap)
    bounds: Any = genie.run(WORK / "bounds")
    figure = Figure((12, 6.5), layout="constrained")
    curves, costs = figure.subplots(2, 4, sharey="row", height_ratios=(3, 1))
    for (chain, title), axes, bars in zip(WAVEFORMS.items(), curves, costs, strict=True):
        lines = {n: rows for n in STYLES if (rows := where(results, chain=chain, equalizer=n))}
        works: dict[str, Work] = {
            name: (partial(ll.simulate, essential(link_of(rows[3])), 2400, workers=1), 1)
            for name, rows in lines.items()
        }
        lines["matched filter bound"] = where(bounds, chain=chain)
        for name, rows in lines.items():
            seen = {row["snr_db"]: row["ber"] for row in rows if row["frame_errors"] >= 10}
            axes.semilogy(list(seen), list(seen.values()), STYLES.get(name, "k:"), label=name)
        axes.set(title=title, xlabel="SNR (dB)", ylim=(1e-5, 0.2))
        axes.grid(color="0.9")
        times = seconds_each(works, 7)
        shares = [time / times["mmse"] for time in times.values()]
        drawn = bars.bar(list(times), shares, color=[STYLES[name][:2] for name in times])
        bars.bar_label(drawn, fmt="%.1f")
        bars.margins(y=0.25)
    curves[0].set_ylabel("BER")
    costs[0].set_ylabel("The link's time")
    figure.legend(handles=curves[1].lines, loc="outside upper center", ncols=6)
    save(figure, FIGURES / "receivers.png")


def coded(bits: int, *schemes: tuple[str, str]) -> list[Any]:
    """For each modulation and code. The loop of `ofdm-turbo` also runs around OTFS and AFDM."""
    file = ROOT / "scripts/studies/doppler_coded.toml"
    rows = list[Any]()
    for n, (modulation, code) in enumerate(schemes):
        for name, pair in {"": None, "otfs-turbo": OTFS, "afdm-turbo": AFDM}.items():
            changes: dict[str, Any] = {"modulation": modulation, "code": code}
            if pair:
                swap = {"waveform": lambda batch, pair=pair: pair}
                changes |= {"chain": "ofdm-turbo", "swap": swap}
            out = WORK / f"doppler_{bits}_{n}_{name}"
            found = ll.Study.from_file(file, **changes).find(out=out, progress=True, **CODED)
            rows += [{**row, "chain": name or row["chain"]} for row in found]
    return rows


def doppler() -> None:
    uncoded = study("doppler_uncoded", ber=1e-3, over="snr_db", tolerance_db=0.25)
    low = coded(2, ("16qam", "ldpc-1/2"), ("8psk", "ldpc-2/3"))
    high = coded(3, ("16qam", "ldpc-3/4"), ("64qam", "ldpc-1/2"))
    (FIGURES / "doppler_coded.csv").write_bytes(as_csv(low + high))
    figure = Figure((12, 4.4), layout="constrained")
    table = dict[str, list[str]]()
    panels = {
        "Uncoded QPSK, for a BER of 1e-3": uncoded,
        "LDPC, 2 bits per subcarrier, for an FER of 5%": low,
        "LDPC, 3 bits per subcarrier": high,
    }
    for axes, (title, found) in zip(figure.subplots(1, 3), panels.items(), strict=True):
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
            look: dict[str, Any] = {"color": COLOUR[chain], "marker": marker, "label": name}
            axes.errorbar(shifts, [r["required_db"] for r in best], list(ends), **look)
            receiver = "turbo" if "turbo" in (last := best[-1])["chain"] else last["equalizer"]
            cell = f"{last['required_db']:.1f} ({last['modulation']}, {receiver})"
            table.setdefault(name, []).append(cell)
        axes.set(title=title, xlabel="Doppler shift (subcarrier spacings)", ylabel="SNR (dB)")
        axes.grid(color="0.9")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save(figure, FIGURES / "doppler.png")
    header = [
        "SNR in dB at a `doppler` of 0.3",
        "Uncoded",
        "2 bits per subcarrier",
        "3 bits per subcarrier",
    ]
    fill_in("receivers.md", "doppler", markdown(header, ([n, *row] for n, row in table.items())))


def pilots() -> None:
    results = study("doppler_pilots")
    rows = list[list[str]]()
    for estimator, knowledge in (("perfect", "Known channel"), ("lmmse", "Pilots")):
        for across, way in ((False, "subcarrier by subcarrier"), (True, "`across_tones`")):
            found = where(results, channel_estimator=estimator, across_tones=across)
            rows.append([f"{knowledge}, {way}", *(f"{row['ber']:.1e}" for row in found)])
    header = ["BER at a `doppler` of", *(f"{row['doppler']:g}" for row in found)]
    fill_in("receivers.md", "pilots", markdown(header, rows))


def rejection() -> None:
    ll.plot(study("rejection", **CODED), FIGURES / "rejection.png", x="inr_db")


def access() -> None:
    ll.plot(study("access"), FIGURES / "access.png", y="fer", panels="user_offset")


def noma() -> None:
    found = study("noma", fer=0.05, flow="worst", tolerance_db=0.2)
    ll.plot(found, FIGURES / "noma.png", x="user_step_db", panels="antennas")


PARTS = [receivers, doppler, pilots, rejection, access, noma]
