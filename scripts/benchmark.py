"""Measure linklevel's speed as ratios within one run: on one thread, warm, the median of rounds.

    .venv/bin/python scripts/benchmark.py [--quick | --full]

--full adds the first run ever and `linklevel paper`, which take two more minutes.
"""

import argparse
import cProfile
import csv
import os
import pstats
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import scipy.fft
from peers import Unavailable, decoders, detectors, matrices, ocudu, short_codes, sionna_link
from peers.timing import Work, report, seconds_each

import linklevel as ll
from linklevel.experiment.rows import link_of
from linklevel.settings.essential import essential

_CODED = {"code": "conv"}
LINKS: dict[str, dict[str, Any]] = {
    "sc-le": {},
    "sc-le, coded": _CODED,
    "ofdm": {"chain": "ofdm"},
    "ofdm, maxmse": {"chain": "ofdm", "criterion": "maxmse"},
    "sc-dfe, coded": {"chain": "sc-dfe"} | _CODED,
    "sc-dfe, coded, soft feedback": {"chain": "sc-dfe", "feedback": "soft"} | _CODED,
    "sc-turbo, 4 passes": {"chain": "sc-turbo", "criterion": "maxmse"} | _CODED,
    "3x3x3": {"antennas": "3x3x3"},
    "no relay": {"relay": "none"},
    "naive": {"precoding": "naive"},
    "df, coded": {"relay": "df"} | _CODED,
    "three hops": {"hops": 3},
    "eight hops": {"hops": 8},
    "the best of 4 relays": {"relays": 4},
    "the best of 16 relays": {"relays": 16},
    "direct link": {"direct_link_db": -10},
    "ldpc-1/2, relay at 0 dB": {"code": "ldpc-1/2", "ebn0_relay_db": 0},
    "polar-1/2, relay at 2 dB": {"code": "polar-1/2", "ebn0_relay_db": 2},
    "turbo-1/2, relay at 2 dB": {"code": "turbo-1/2", "ebn0_relay_db": 2},
    "conv, tail-biting": {"termination": "tail-biting"} | _CODED,
    "ofdm, rop, ml": {"chain": "ofdm", "precoding": "rop", "equalizer": "ml"},
    "rapp": {"amplifier": "rapp"},
    "rapp, and all of a radio's other faults": {"amplifier": "rapp", "tone_spacing_khz": 120}
    | {"phase_noise_mask": "set-a", "frequency_offset": 0.02, "phase_tracking": "pilots"}
    | {"adc_bits": 4, "image_rejection_db": 25, "aclr_db": 30},
    "pilots": {"pilot_interval": 10},
    "csi_age": {"csi_age": 0.05},
    "doppler = 0.05": {"doppler": 0.05},
    "low-papr": {"phases": "low-papr"},
    "conditional": {"estimator": "conditional"},
    "importance": {"estimator": "importance"},
    "bound": {"estimator": "bound"} | _CODED,
}
_SINGLE = "sc-le", "sc-le, coded", "sc-dfe, coded", "3x3x3"
LINKS |= {f"single: {name}": LINKS[name] | {"arithmetic": "single"} for name in _SINGLE}
LINKS |= {
    f"single: {name}": {"equalizer": name, "arithmetic": "single"}
    for name in ("sic", "ib-dfe", "ep")
}
_USERS = {"antennas": "1x2x2", "streams": 1, "precoding": "naive", "arithmetic": "single"} | _CODED
LINKS |= {f"single: {n} users, 1x2x2, coded": _USERS | {"users": n} for n in (1, 4)}
LINKS |= {  # four subcarriers of QPSK have no room for the code's tail
    f"single: {n} users, 16qam": _USERS | {"users": n, "modulation": "16qam"} for n in (1, 4, 16)
}
LINKS |= {
    "single: 4 users, jsr": _USERS | {"users": 4, "precoding": "jsr"},
    "single: 4 users, interleaved, offsets": _USERS
    | {"users": 4, "access": "interleaved", "user_offset": 0.2},
    "single: 4 users, shared": _USERS | {"users": 4, "access": "shared"},
}
SLOT: dict[str, Any] = {"standard": "nr", "chain": "ofdm", "relay": "none", "precoding": "naive"}
SLOT |= {"antennas": "1x2", "streams": 1, "mcs": 16, "channel": "tdlc300", "doppler_hz": 100}
SLOT |= {"snr_db": 12}
_LONG = "sc-le", "naive", "df, coded", "direct link", "ldpc-1/2, relay at 0 dB", "rapp", "pilots"
# Each stage's share is the time spent inside these functions.
STAGES = {
    "channel and noise draws": ("draw.py:moments", "draw.py:noise", "draw.py:bits"),
    "SVDs, with the taps' FFTs": ("response.py:modes",),
    "power allocation": ("allocation.py:allocate",),
    "filter design": (
        "precoders.py:_forwarded",
        "precoders.py:_sending",
        "precoders.py:_relay",
        "linear.py:equalizer_of",
    ),
    "precoders and equalizer": ("filters.py:__call__",),
    "both convolutions": ("channel.py:__call__",),
    "feedback loop": ("feedback.py:__call__",),
    "mapper and demapper": ("mapper.py:__call__", "demapper.py:__call__"),
    "encoder and decoder": ("encoder.py:__call__", "viterbi.py:__call__"),
}


def floor_work() -> Work:
    """Into arrays that exist already, so that no page fault makes the floor look higher."""
    generator = np.random.Generator(np.random.SFC64(1))
    normals = np.empty((2000, 896))
    signals = np.zeros((2000, 20, 64), np.complex128)

    def work() -> None:
        for _ in range(5):  # about as long as the works that it is compared with
            generator.standard_normal(out=normals)
            scipy.fft.fft(signals, overwrite_x=True)

    return work, 5 * 2000


def link_work(frames: int, workers: int = 1, **settings: Any) -> Work:
    return partial(ll.simulate, ll.Link(**settings), frames, workers=workers), frames


def links(frames: int, rounds: int) -> float:
    works = {name: link_work(frames, **settings) for name, settings in LINKS.items()}
    works |= {
        f"long {name}": link_work(frames // 7, block_length=640, **LINKS[name]) for name in _LONG
    }
    times = seconds_each(works | {"floor": floor_work()}, rounds)
    print("simulate, one worker")
    report("the floor", times["floor"] * 1e6, "microseconds a frame")
    for name in LINKS:
        long = (
            f"; {times[f'long {name}'] / times[name]:.1f} times that at block length 640"
            if name in _LONG
            else ""
        )
        report(name, times[name] / times["floor"], f"floors a frame{long}")
    return times["floor"]


def slots(frames: int, rounds: int) -> None:
    print("a slot of 5G NR")
    few = frames // 5 if rounds > 1 else 4
    wide = {"resource_blocks": 273, "tone_spacing_khz": 30}
    works = {}
    for name in ("double", "single"):
        works[name] = link_work(few, **SLOT, arithmetic=name)
        works[f"{name}, 273 resource blocks"] = link_work(
            max(few // 4, 1), **SLOT, **wide, arithmetic=name
        )
    on_subcarriers: dict[str, Any] = wide | {"arithmetic": "single", "channel_domain": "frequency"}
    works["the same in the frequency domain"] = link_work(
        max(few // 4, 1), **SLOT, **on_subcarriers
    )
    times = seconds_each(works | {"floor": floor_work()}, rounds)
    for name in works:
        report(name, times[name] / times["floor"], "floors a slot")
    for domain in ("time", "freq"):
        try:
            theirs = sionna_link.slot(domain, 8)
        except Unavailable as reason:
            print(f"  Sionna: skipped, {reason}")
            return
        times = seconds_each({"theirs": (theirs, 8), "ours": works["double"]}, rounds // 3 + 1)
        report(f"Sionna, {domain} domain", 1 / times["theirs"], f"slots/s, BLER {theirs():.2f}")
        report("", times["theirs"] / times["ours"], "times its speed")


def stages(frames: int) -> None:
    for name in ("sc-le, coded", "sc-dfe, coded", "3x3x3"):
        profile = cProfile.Profile()
        profile.runcall(link_work(frames, **LINKS[name])[0])
        stats: Any = pstats.Stats(profile)
        print(f"shares of {name}")
        rest = 100.0
        for stage, functions in STAGES.items():
            spent = sum(
                entry[3]
                for (file, _, function), entry in stats.stats.items()
                if f"{Path(file).name}:{function}" in functions
            )
            report(stage, 100 * spent / stats.total_tt, "%")
            rest -= 100 * spent / stats.total_tt
        report("prefixes, counting and the rest", rest, "%")


def sionna(frames: int, rounds: int) -> None:
    print("Sionna, one hop of 2x2 OFDM, against our two")
    for code in ("none", "conv"):
        try:
            theirs = sionna_link.one_hop(coded=code == "conv", frames=500)
        except Unavailable as reason:
            print(f"  skipped, {reason}")
            return
        works = {"theirs": (theirs, 500), "ours": link_work(frames, chain="ofdm", code=code)}
        times = seconds_each(works, rounds)
        report(f"code = {code}", 1 / times["theirs"], f"frames/s, BER {theirs():.1e}")
        report("", times["theirs"] / times["ours"], "times its speed")


def scaling(frames: int, rounds: int) -> None:
    times = seconds_each(
        {str(n): link_work(30 * frames, workers=n) for n in (1, 2)}, rounds // 2 + 1
    )
    print("workers")
    report("two against one", times["1"] / times["2"], "times the rate")


def engine(rounds: int) -> None:
    sent = np.zeros((240, 256), np.uint8)
    batches = 100

    def experiment(batch: Any) -> Any:
        end = time.perf_counter() + 0.01
        while time.perf_counter() < end:
            pass
        return (sent[: getattr(batch, "frames", None)],) * 2

    study = ll.Study(experiment=experiment, frames=240 * batches)
    works: dict[str, Work] = {
        "study": (partial(study.run, workers=1), batches),
        "bare": (lambda: [experiment(None) for _ in range(batches)], batches),
    }
    times = seconds_each(works, rounds // 3)
    print("an experiment that takes 10 ms a batch")
    report("the engine adds", 100 * (times["study"] / times["bare"] - 1), "%")


def commands(floor: float, rounds: int, full: bool) -> None:
    def seconds(*words: str, **environment: str) -> float:
        start = time.perf_counter()
        command = [sys.executable, "-m", "linklevel", *words]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - start

    print("command line")
    with tempfile.TemporaryDirectory() as folder:
        report("--help", min(seconds("--help") for _ in range(rounds)), "s")
        short = ("run", "--frames", "100", "--out")
        report("100 frames", min(seconds(*short, f"{folder}/{n}") for n in range(rounds)), "s")
        if not full:
            return
        every = ("--chain", "sc-le,sc-dfe,ofdm", "--code", "none,conv")
        first = seconds(*short, f"{folder}/first", *every, NUMBA_CACHE_DIR=f"{folder}/cache")
        report("the first run ever, three chains", first, "s")
        cores = os.cpu_count() or 1
        elapsed = seconds("paper", "--out", folder, "--workers", str(cores))
        points = {
            essential(link_of(row))
            for figure in range(4, 11)
            for row in csv.DictReader(Path(folder, f"figure_{figure}.csv").read_text().splitlines())
        }
        report(f"paper, {len(points)} points on {cores} cores", elapsed, "s")
        report("", elapsed * cores / len(points) / 10_000 / floor, "floors a frame and core")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--quick", action="store_true", help="one short round, to see that it runs")
    extent.add_argument("--full", action="store_true", help="add the first run ever and the paper")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of what a link's receiver ignores
    frames, rounds = (112, 1) if arguments.quick else (4800, 9)
    floor = links(frames, rounds)
    slots(frames, rounds)
    stages(5 * frames)
    decoders.compare_viterbi(min(frames, 2000), 5 * rounds)
    decoders.compare_ldpc(min(frames, 2000), rounds)
    short_codes.compare(min(frames, 2000), rounds)
    matrices.compare(min(frames, 2000), rounds)
    ocudu.compare(frames // 15, rounds)
    sionna(frames, rounds)
    detectors.compare_across(frames // 5, rounds)
    detectors.compare_propagation(frames // 20, rounds)
    scaling(frames, rounds)
    engine(rounds + 2)
    commands(floor, rounds, arguments.full)


if __name__ == "__main__":
    main()
