"""docs/nr.md, and the CDL models in docs/channels.md."""

import shutil

import linklevel as ll
from pages.common import FIGURES, ROOT, WORK, fill_in, markdown, study

OFFSETS = {"timing_offset": 20.5, "frequency_offset": 0.3, "clock_offset_ppm": 20}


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
    for name in ("nr_waveforms", "nr_edge", "nr_relays"):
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


PARTS = [nr_tests, nr_figures, nr_adaptation, cdl_precoders]
