"""Our whole links with the iterative detectors, against numpy's solver and Sionna's link."""

from functools import partial
from typing import Any

import numpy as np

import linklevel as ll
from peers import Unavailable, sionna_link
from peers.timing import Work, report, seconds_each

_ONE_HOP: dict[str, Any] = {"relay": "none", "precoding": "naive", "arithmetic": "single"}


def compare_across(frames: int, rounds: int) -> None:
    print("across_tones: one hop, 256 tones, 16 taps, doppler = 0.3, 20 dB")
    settings = _ONE_HOP | {"antennas": "1x1", "streams": 1, "chain": "ofdm", "snr_db": 20}
    link, blocks = ll.Link(**settings, block_length=256, doppler=0.3, across_tones=True), []

    def look(batch: ll.Batch) -> Any:
        def detect(tones: Any) -> Any:
            blocks.append((batch.csi.matrix()[:, 0], tones.swapaxes(1, 2)))
            return batch.default("detector")(tones)

        return detect

    ll.trace(link, few := min(frames, 32), swap={"detector": look})
    (matrix, heard), unit = blocks[0], np.eye(256, dtype=np.complex64)
    adjoint = matrix.conj().swapaxes(1, 2)
    system, given = adjoint @ matrix + unit, adjoint @ heard
    works: dict[str, Work] = {
        "ours": (partial(ll.simulate, link, frames, workers=1), frames),
        "solve": (lambda: np.linalg.solve(system, given), few),
        "both": (lambda: np.linalg.solve(adjoint @ matrix + unit, adjoint @ heard), few),
    }
    times = seconds_each(works, rounds)
    report("numpy's dense solve", times["solve"] / times["ours"], "times our link's time")
    report("with forming its system", times["both"] / times["ours"], "times our link's time")


def compare_propagation(frames: int, rounds: int) -> None:
    print("ep: OFDM, 4x4, 16-QAM, 20 dB")
    settings = _ONE_HOP | {"antennas": "4x4", "streams": 4, "chain": "ofdm", "modulation": "16qam"}
    for passes in (4, 10):
        try:
            theirs = sionna_link.propagation(few := frames // 4, passes, 20)
        except Unavailable as reason:
            print(f"  Sionna: skipped, {reason}")
            return
        link = ll.Link(
            **settings, equalizer="ep", iterations=passes, snr_db=20, normalize_channel=True
        )
        ours = partial(ll.simulate, link, frames, workers=1)
        times = seconds_each({"theirs": (theirs, few), "ours": (ours, frames)}, rounds)
        bers = f"BER {ours().ber:.2e} against {theirs():.2e}"
        report(f"{passes} passes", times["theirs"] / times["ours"], f"times Sionna's speed, {bers}")
