"""Our detectors against numpy's dense solver and Sionna's expectation propagation."""

from functools import partial
from typing import Any

import numpy as np

import blocks
import linklevel as ll
from blocks.equalization.lmmse import filter_of
from blocks.equalization.passes import Passes
from blocks.equalization.priors import Refinement
from blocks.kernels.algebra import apply
from blocks.kernels.arrays import frames_first
from blocks.modulation.constellations import nr_points
from blocks.modulation.spreading import Spreading
from peers import Unavailable, sionna_link
from peers.timing import Work, report, seconds_each

_ONE_HOP: dict[str, Any] = {"relay": "none", "precoding": "naive", "arithmetic": "single"}


def compare_across(frames: int, rounds: int) -> None:
    print("across_tones: one hop, 256 subcarriers, 16 taps, doppler = 0.3, 20 dB")
    settings = _ONE_HOP | {"antennas": "1x1", "streams": 1, "chain": "ofdm", "snr_db": 20}
    link = ll.Link(**settings, block_length=256, doppler=0.3, across_tones=True)
    seen = []

    def look(batch: ll.Batch) -> Any:
        def detect(tones: Any) -> Any:
            seen.append((batch.csi.matrix()[:, 0], tones.swapaxes(1, 2)))
            return batch.default("detector")(tones)

        return detect

    ll.trace(link, few := min(frames, 32), swap={"detector": look})
    matrix, received = seen[0]
    unit = np.eye(256, dtype=np.complex64)
    adjoint = matrix.conj().swapaxes(1, 2)
    system = adjoint @ matrix + unit
    given = adjoint @ received
    works: dict[str, Work] = {
        "ours": (partial(ll.simulate, link, frames, workers=1), frames),
        "solve": (lambda: np.linalg.solve(system, given), few),
        "both": (lambda: np.linalg.solve(adjoint @ matrix + unit, adjoint @ received), few),
    }
    times = seconds_each(works, rounds)
    report("numpy's dense solve", times["solve"] / times["ours"], "times our link's time")
    report("with forming its system", times["both"] / times["ours"], "times our link's time")


def compare_propagation(frames: int, rounds: int) -> None:
    """Both go from the same subcarriers and channels to LLRs."""
    print("ep: OFDM, 4x4, 16-QAM, 20 dB")
    # which are Sionna's too
    generator = np.random.default_rng(1)
    points = nr_points(4)

    def gaussians(*shape: int) -> Any:
        parts = generator.normal(0, 0.5**0.5, (*shape, 64, frames, 2)).astype(np.float32)
        return frames_first(parts.view(np.complex64)[..., 0])

    bits = generator.integers(0, 2, (frames, 1024), np.uint8)
    channel = 5 * gaussians(4, 4)
    tones = apply(channel, blocks.Mapper(points, 4, np.complex64)(bits)) + gaussians(4)
    csi = blocks.Csi(channel, np.eye(4, dtype=np.complex64)[None, :, :, None])
    spreading = Spreading("tone", subcarriers=64)

    def ours(passes: int) -> Any:
        equalizer, covariance = filter_of(csi)
        step = Refinement(apply(equalizer, tones), covariance, csi.waveform, spreading)
        linear = blocks.Estimates(step.linear, 1.0)  # which the passes on subcarriers work out anew
        symbols, mse = Passes(step, spreading, points, passes).propagated(linear).biased()
        return blocks.Demapper(points, mse)(symbols)

    vectors = (np.moveaxis(x, -1, 1).reshape(frames * 64, *x.shape[1:-1]) for x in (channel, tones))
    matrices, received = map(np.ascontiguousarray, vectors)
    for passes in (4, 10):
        try:
            theirs = sionna_link.propagation(matrices, received, passes)
        except Unavailable as reason:
            print(f"  Sionna: skipped, {reason}")
            return
        times = seconds_each({"theirs": (theirs, 1), "ours": (partial(ours, passes), 1)}, rounds)
        logits = theirs().numpy().reshape(frames, 64, 4, 4).swapaxes(1, 2).reshape(frames, -1)
        our_ber, their_ber = (np.mean(x != bits) for x in (ours(passes) < 0, logits > 0))
        unit = f"times Sionna's speed, BER {our_ber:.3e} against {their_ber:.3e}"
        report(f"{passes} passes", times["theirs"] / times["ours"], unit)
