"""docs/estimators.md."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import integrate, special

import linklevel as ll
from linklevel.plots.figure import save
from pages.common import FIGURES, WORK, fill_in, markdown, study

ESTIMATORS = ("count", "conditional", "importance")
SEEDS = 20


def rayleigh_ber(ebn0_db: Any, antennas: int) -> Any:
    """QPSK behind maximum-ratio combining (Proakis, Digital Communications, section 14.4)."""
    g = 10 ** (ebn0_db / 10)
    p = 0.5 / (1 + g + np.sqrt(g * (1 + g)))
    return p**antennas * sum(math.comb(antennas - 1 + k, k) * (1 - p) ** k for k in range(antennas))


def relayed_ber(ebn0_db: float) -> float:
    """QPSK over two flat hops, from the distribution of an AF relay's SNR."""
    g = 2 * 10 ** (ebn0_db / 10)

    def integrand(x: float) -> float:
        u = 2 * x * math.sqrt(x * x + 1) / g
        return (1 - u * special.k1(u) * math.exp(-2 * x * x / g)) * math.exp(-x * x / 2)

    return integrate.quad(integrand, 0, 12, epsabs=1e-14)[0] / math.sqrt(2 * math.pi)


def low_ber() -> None:
    (axes,) = (figure := ll.plot(study("low_ber"))).axes
    levels = np.linspace(-1, 28, 200)
    axes.plot(levels, rayleigh_ber(levels, 4), "k:", label="closed form", zorder=0)
    axes.set_ylim(2e-13, 0.1)
    figure.legends.clear()
    axes.legend()
    save(figure, FIGURES / "low_ber.png")


def coverage() -> None:
    plain = {"streams": 1, "precoding": "naive", "relay": "none"}
    flat = plain | {"channel": "rayleigh", "block_length": 8}
    tones = plain | {"channel_taps": 4, "normalize_channel": True, "block_length": 16}
    relayed = {"relay": "af", "antennas": "1x1x1"}
    cases = {
        "1x1, flat, 60 dB": (flat | {"antennas": "1x1", "ebn0_db": 60}, rayleigh_ber(60, 1)),
        "1x4, flat, 20 dB": (flat | {"antennas": "1x4", "ebn0_db": 20}, rayleigh_ber(20, 4)),
        "1x1x1, flat, 60 dB": (flat | relayed | {"ebn0_db": 60}, relayed_ber(60)),
        "1x4, OFDM, 4 taps, 20 dB": (
            tones | {"chain": "ofdm", "antennas": "1x4", "ebn0_db": 20},
            rayleigh_ber(20, 4),
        ),
        "1x1x1, SC-LE, 4 taps, 36 dB": (tones | relayed | {"ebn0_db": 36}, None),
    }
    rows = []
    for n, (name, (settings, truth)) in enumerate(cases.items()):
        with warnings.catch_warnings(action="ignore"):
            results = [
                ll.Study(**settings, estimator=ESTIMATORS, seed=seed).run(
                    WORK / f"cover/{n}-{seed}"
                )
                for seed in range(SEEDS)
            ]
        known = truth or np.mean([runs[-1].ber for runs in results])
        rows.append([name, f"{known:.1e}" + (" (mean of the runs)" if truth is None else "")])
        for runs in zip(*results, strict=True):
            held = sum(run.ber_low <= known <= run.ber_high for run in runs)
            rows[-1].append(f"{held}, up to {np.median([run.ber_high for run in runs]):.1e}")
    header = ["Link", "BER", *(f"`{name}`" for name in ESTIMATORS)]
    fill_in("estimators.md", "coverage", markdown(header, rows))


def bound() -> None:
    awgn = {"relay": "none", "antennas": "1x1", "streams": 1, "channel": "awgn", "prefix": 0}
    cases: dict[str, dict[str, Any]] = {
        "AWGN, `conv`, net 3.5 dB": awgn | {"ebn0": "net", "ebn0_db": 3.5},
        "AWGN, `conv-3/4`, 4.5 dB": awgn | {"code": "conv-3/4", "ebn0_db": 4.5},
        "OFDM, `conv-2/3`, relay at 1 dB": {"code": "conv-2/3", "ebn0_relay_db": 1},
        "OFDM, `conv`, relay at 3 dB": {"ebn0_relay_db": 3},
        "SC-LE, `maxmse`, relay at 3 dB": {"chain": "sc-le", "criterion": "maxmse"},
    }
    rows = []
    for n, (name, case) in enumerate(cases.items()):
        settings = {"chain": "ofdm", "code": "conv"} | case
        settings |= {} if "ebn0_db" in case else {"ebn0_relay_db": case.get("ebn0_relay_db", 3)}
        (counted,) = ll.Study(**settings, precision=0.08, frames=1e7).run(WORK / f"bound/{n}")
        link = ll.Link(**settings, estimator="bound")
        runs = [ll.simulate(link, 2400, seed) for seed in range(SEEDS)]
        mean = np.mean([run.ber for run in runs])
        held = sum(run.ber_low <= mean <= run.ber_high for run in runs)
        ends = f"{counted.ber_low:.2e} to {counted.ber_high:.2e}"
        rows.append([name, ends, f"{counted.frames:,}", f"{mean:.2e}", str(held)])
    header = ["Link", "Counted", "in frames", "Mean of `bound`", "Intervals that hold it"]
    fill_in("estimators.md", "bound", markdown(header, rows))


PARTS = [low_ber, coverage, bound]
