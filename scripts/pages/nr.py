"""docs/nr.md, docs/power.md, and the CDL models in docs/channels.md."""

import shutil
from typing import Any

import linklevel as ll
from linklevel.cli import main
from pages.common import FIGURES, ROOT, WORK, fill_in, markdown, study

OFFSETS = {"timing_offset": 20.5, "frequency_offset": 0.3, "clock_offset_ppm": 20}
WAVEFORMS = {"sc-le": "DFT-s-OFDM", "ofdm": "CP-OFDM"}
MODULATIONS = "qpsk", "16qam", "64qam", "256qam"
# For power class 3, outer and inner, as OpenAirInterface lists them
ALLOWED_MPR = ("1, 0", "2, 1", "2.5", "4.5"), ("3, 1.5", "3, 2", "3.5", "6.5")
PLACES: list[dict[str, Any]] = [
    {"resource_blocks": 100, "first_resource_block": 0},
    {"resource_blocks": 50, "first_resource_block": 25},
]
ONE_LINK = "--chain ofdm --resource-blocks 24 --first-resource-block 10"


def nr_tests() -> None:
    tests = ROOT / "scripts/studies/nr_tests.toml"
    blind = ll.Study.from_file(tests, **OFFSETS, synchronization="pilots", frames=120).run(
        out=WORK / "nr_blind", progress=True
    )
    found = study("nr_tests", throughput_share=0.7, tolerance_db=0.3)
    cells = {}
    for row, at_limit in zip(found, blind, strict=True):
        width = f"{row.resource_blocks} at {row.tone_spacing_khz:g} kHz"
        name = f"`{row.chain}`", width, str(row.streams), f"{row.mcs}, `{row.channel}`"
        cells[name, row.antennas[-1]] = (
            f"**{row.required_db:.1f}** ({at_limit.snr_db:.1f}), {at_limit.throughput_share:.0%}"
        )
    names = dict.fromkeys(name for name, _ in cells)
    rows = ([*name, *(cells.get((name, antennas), "") for antennas in "248")] for name in names)
    header = ["Chain", "Resource blocks", "Streams", "MCS, channel", "2 antennas", "4", "8"]
    fill_in("nr.md", "tests", markdown(header, rows))


def nr_figures() -> None:
    for name in ("nr_waveforms", "nr_relays"):
        ll.plot(
            study(name), FIGURES / f"{name}.png", x="snr_db", y="throughput_mbps", best_of="mcs"
        )


def nr_adaptation() -> None:
    ll.plot(study("nr_adaptive"), FIGURES / "nr_adaptive.png", x="snr_db", y="throughput_mbps")
    ll.abstraction(WORK / "abstraction", resource_blocks=12, arithmetic="single", progress=True)
    for name, copy in (("abstraction.png", "abstraction.png"), ("eesm.csv", "abstraction.csv")):
        shutil.copy(WORK / "abstraction" / name, FIGURES / copy)


def cdl_precoders() -> None:
    found = study("cdl_precoders", ber=1e-3, tolerance_db=0.2)
    ll.plot(found, FIGURES / "cdl_precoders.png", x="precoding")


def net_gain() -> None:
    found = study("net_gain", fer=0.1, gain=True, tolerance_db=0.5)
    cases: dict[tuple[str, ...], list[str]] = {}
    firsts: dict[tuple[str, ...], ll.Result] = {}
    for row in found:
        place = "inner" if row.first_resource_block else "outer"
        relay = "no relay" if row.relay == "none" else row.relay.upper()
        case = relay, f"`{row.amplifier}`", place
        first = firsts.setdefault(case, row)
        net, power = (row[name] - first[name] for name in ("net_gain_db", "power_gain_db"))
        cell = f"**{net:.1f}** ({power:+.1f}, {net - power:+z.1f})"
        cases.setdefault(case, []).append(f"{row.saturation_db:.1f}" if row is first else cell)
    header = ["Link", "Amplifier", "Allocation", *dict.fromkeys(row.label for row in found)]
    order = sorted(cases, key=lambda case: (case[0] != "no relay", case))
    fill_in("power.md", "net_gain", markdown(header, ([*case, *cases[case]] for case in order)))


def mpr() -> None:
    rows = []
    for (chain, title), allowed in zip(WAVEFORMS.items(), ALLOWED_MPR, strict=True):
        rows.append([title, "TS 38.101-1", *allowed])
        for amplifier in ("r4-163314", "rapp"):
            handset: Any = {"chain": chain, "amplifier": amplifier, "carrier_resource_blocks": 106}
            found = (
                [ll.transmit_power(**handset, **place, modulation=name).mpr_db for place in PLACES]
                for name in MODULATIONS
            )
            rows.append(["", f"`{amplifier}`", *("{:.1f}, {:.1f}".format(*each) for each in found)])
    header = ["Waveform", "From", "QPSK", "16-QAM", "64-QAM", "256-QAM"]
    fill_in("power.md", "mpr", markdown(header, rows))
    sweep = "--first-resource-block 0:5:100 --resource-blocks 1,5,10,15,20,30,40,50,60,75,90,100"
    for name, flags in (("mpr_map", f"--chain ofdm,sc-le {sweep}"), ("emission", ONE_LINK)):
        common = "power --amplifier r4-163314 --carrier-resource-blocks 106"
        main([*f"{common} {flags}".split(), "--out", str(WORK / name)])
        shutil.copy(WORK / name / "power.png", FIGURES / f"{name}.png")


PARTS = [nr_tests, nr_figures, net_gain, mpr, nr_adaptation, cdl_precoders]
