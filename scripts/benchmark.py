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
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import scipy.fft
from peers import Unavailable, decoders, sionna_link

import blocks
import linklevel as ll
from linklevel.settings.link import essential, link_of

Work = tuple[Callable[[], Any], int]  # a function, and the frames or bits that it processes

# Each link with its target, in floors a frame.
LINKS: dict[str, tuple[dict[str, Any], float | None]] = {
    "sc-le": ({}, 3),
    "ofdm": ({"chain": "ofdm"}, 3),
    "sc-le, coded": ({"code": "conv"}, 3.5),
    "ofdm, coded": ({"chain": "ofdm", "code": "conv"}, 3.5),
    "sc-dfe, coded": ({"chain": "sc-dfe", "code": "conv"}, 5),
    "ofdm, maxmse": ({"chain": "ofdm", "criterion": "maxmse"}, 5),
    "sc-le, 3x3x3": ({"antennas": "3x3x3"}, 6),
    "sc-turbo, 4 passes": ({"chain": "sc-turbo", "code": "conv", "criterion": "maxmse"}, 12),
    "sc-dfe, coded, soft feedback": ({"chain": "sc-dfe", "code": "conv", "feedback": "soft"}, None),
    "sc-dfe, coded, rate": ({"chain": "sc-dfe", "code": "conv", "criterion": "rate"}, None),
    "sc-le, low-papr": ({"phases": "low-papr"}, None),
    "sc-le, conditional": ({"estimator": "conditional"}, None),
    "sc-le, importance": ({"estimator": "importance"}, None),
}
# Each stage's share is the time spent inside these functions.
STAGES = {
    "channel and noise draws": ("draw.py:_channels", "draw.py:noise", "draw.py:bits"),
    "SVDs, with the taps' FFTs": ("transceiver.py:hop_modes",),
    "power allocation": ("allocation.py:allocate",),
    "filter design": ("transceiver.py:design_of",),
    "precoders and equalizer": ("filters.py:__call__",),
    "both convolutions": ("channel.py:__call__",),
    "feedback loop": ("feedback.py:__call__",),
    "mapper and demapper": ("mapper.py:__call__", "demapper.py:__call__"),
    "encoder and decoder": ("encoder.py:__call__", "viterbi.py:__call__"),
}


def seconds_each(works: dict[str, Work], rounds: int) -> dict[str, float]:
    """The works take turns, so that a busy moment of the machine does not hit one of them alone."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        for name, (work, count) in works.items():
            start = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - start) / count)
    return {name: float(np.median(own[1:])) for name, own in times.items()}  # the first warms up


def report(
    name: str, value: float, unit: str, target: float | None = None, least: bool = False
) -> None:
    goal = ""
    if target is not None:
        met = value >= target if least else value <= target
        goal = f"target {'>=' if least else '<='} {target:g}: {'met' if met else 'MISSED'}"
    print(f"  {name:<34}{value:10.3g} {unit:<28}{goal}".rstrip(), flush=True)


def floor_work() -> Work:
    """Into arrays that exist already, so that no page fault makes the floor look higher."""
    generator = np.random.Generator(np.random.SFC64(1))
    normals, signals = np.empty((2000, 896)), np.zeros((2000, 20, 64), np.complex128)

    def work() -> None:
        for _ in range(5):  # about as long as the works that it is compared with
            generator.standard_normal(out=normals)
            scipy.fft.fft(signals, overwrite_x=True)

    return work, 5 * 2000


def link_work(frames: int, workers: int = 1, **settings: Any) -> Work:
    return partial(ll.simulate, ll.Link(**settings), frames, workers=workers), frames


def links(frames: int, rounds: int) -> float:
    works = {name: link_work(frames, **settings) for name, (settings, _) in LINKS.items()}
    works |= {"floor": floor_work(), "640": link_work(frames // 7, block_length=640)}
    times = seconds_each(works, rounds)
    print("simulate, one worker")
    report("the floor", times["floor"] * 1e6, "microseconds a frame")
    for name, (_, target) in LINKS.items():
        report(name, times[name] / times["floor"], "floors a frame", target)
    report("block length 640", times["640"] / times["sc-le"], "times the time of 64", 13)
    return times["floor"]


def stages(frames: int) -> None:
    for name in ("sc-le, coded", "sc-dfe, coded"):
        profile = cProfile.Profile()
        profile.runcall(link_work(frames, **LINKS[name][0])[0])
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


def viterbi(frames: int, rounds: int) -> None:
    """250-bit frames at 2 dB. The peers get their own input format, made outside the timing."""
    generator = np.random.default_rng(1)
    bits = generator.integers(0, 2, (frames, 250), np.uint8)
    variance = 10**-0.2
    sent = 1.0 - 2.0 * np.ascontiguousarray(blocks.ConvolutionalEncoder()(bits))
    llrs = 2 / variance * (sent + np.sqrt(variance) * generator.standard_normal(sent.shape))
    works: dict[str, Work] = {"linklevel": (partial(blocks.ViterbiDecoder(), llrs), bits.size)}
    print("Viterbi decoders")
    for name, (build, share) in decoders.DECODERS.items():
        own = llrs[: max(int(frames * share), 1)]
        try:
            works[name] = build(own), 250 * len(own)
        except Unavailable as reason:
            print(f"  {name}: skipped, {reason}")
    fast: dict[str, Work] = {
        name: works.pop(name) for name in ("linklevel", "VOLK") if name in works
    }
    times = seconds_each(fast, 5 * rounds) | seconds_each(works, 1)
    for name, (work, count) in (fast | works).items():
        ber = np.mean(work() != bits[: count // 250])
        report(name, 1e-6 / times[name], f"Mbit/s, BER {ber:.2e}")
        if name != "linklevel":
            target = 1 if name == "VOLK" else None
            report("", times[name] / times["linklevel"], "times its speed", target, least=True)


def sionna(frames: int, rounds: int) -> None:
    print("Sionna, one hop of 2x2 OFDM, against our two")
    for code, target in (("none", 1.5), ("conv", 6)):
        try:
            theirs = sionna_link.one_hop(coded=code == "conv", frames=500)
        except Unavailable as reason:
            print(f"  skipped, {reason}")
            return
        works = {"theirs": (theirs, 500), "ours": link_work(frames, chain="ofdm", code=code)}
        times = seconds_each(works, rounds)
        report(f"code = {code}", 1 / times["theirs"], f"frames/s, BER {theirs():.1e}")
        report("", times["theirs"] / times["ours"], "times its speed", target, least=True)


def scaling(frames: int, rounds: int) -> None:
    times = seconds_each(
        {str(n): link_work(30 * frames, workers=n) for n in (1, 2)}, rounds // 2 + 1
    )
    print("workers")
    report("two against one", times["1"] / times["2"], "times the rate", 1.8, least=True)


def commands(floor: float, rounds: int, full: bool) -> None:
    def seconds(*words: str, **environment: str) -> float:
        start = time.perf_counter()
        command = [sys.executable, "-m", "linklevel", *words]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        return time.perf_counter() - start

    print("command line")
    with tempfile.TemporaryDirectory() as folder:
        report("--help", min(seconds("--help") for _ in range(rounds)), "s", 0.5)
        short = ("run", "--frames", "100", "--out")
        report("100 frames", min(seconds(*short, f"{folder}/{n}") for n in range(rounds)), "s", 3)
        if not full:
            return
        every = ("--chain", "sc-le,sc-dfe,ofdm", "--code", "none,conv")
        first = seconds(*short, f"{folder}/first", *every, NUMBA_CACHE_DIR=f"{folder}/cache")
        report("the first run ever, three chains", first, "s", 45)
        cores = os.cpu_count() or 1
        elapsed = seconds("paper", "--out", folder, "--workers", str(cores))
        points = {
            essential(link_of(row))
            for figure in range(4, 11)
            for row in csv.DictReader(Path(folder, f"figure_{figure}.csv").read_text().splitlines())
        }
        report(f"paper, {len(points)} points on {cores} cores", elapsed, "s")
        report("", elapsed * cores / len(points) / 10_000 / floor, "floors a frame and core", 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--quick", action="store_true", help="one short round, to see that it runs")
    extent.add_argument("--full", action="store_true", help="add the first run ever and the paper")
    arguments = parser.parse_args()
    frames, rounds = (112, 1) if arguments.quick else (4800, 15)
    floor = links(frames, rounds)
    stages(5 * frames)
    viterbi(min(frames, 2000), rounds)
    sionna(frames, rounds)
    scaling(frames, rounds)
    commands(floor, rounds, arguments.full)


if __name__ == "__main__":
    main()
