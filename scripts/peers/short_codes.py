"""Our polar and turbo decoders beside AFF3CT's and Sionna's, on BPSK.

AFF3CT is a program, which the variable AFF3CT names. It draws frames of its own at the same Es/N0,
and reports the time of its decoder alone, without the quantizer.
"""

import os
import re
import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import blocks
from blocks.kernels.simd import REGISTER
from peers import Unavailable, require
from peers.timing import Work, report, seconds_each

_ITERATIONS = 6
_LIST = (
    "-C POLAR --crc-poly 0x621 --crc-size 11 --crc-implem FAST --dec-type ASCL -L 8 "
    "--dec-implem FAST --dec-simd INTRA"
)
_TURBO = (
    f"-C TURBO --itl-type LTE -i {_ITERATIONS} --dec-implem FAST --dec-sub-implem VERY_FAST "
    "--dec-sub-simd INTER --dec-sf-type LTE_VEC --crc-poly 0x800063 --crc-size 24 "
    "--crc-implem INTER"
)


def compare(frames: int, rounds: int) -> None:
    for k, n, esn0_db in ((128, 256, -0.5), (512, 1024, -1.0)):
        print(f"Polar: {k} bits in {n}, a list of 8, Es/N0 {esn0_db} dB")
        ours = blocks.PolarEncoder(k, n), blocks.PolarDecoder(k, n)
        theirs = dict.fromkeys((8, 32), f"{_LIST} -K {k + 11} -N {n}")
        _one(*ours, theirs, _sionna_polar, esn0_db, frames * 1280 // k, rounds)
    for k, esn0_db in ((1024, -3.8), (6144, -4.1)):
        print(f"Turbo: {k} bits at rate 1/3, {_ITERATIONS} iterations, Es/N0 {esn0_db} dB")
        pair = blocks.TurboEncoder(k, 3 * k + 12), blocks.TurboDecoder(k, 3 * k + 12, _ITERATIONS)
        theirs = {bits: f"{_TURBO} -K {k} -F {8 * REGISTER // bits}" for bits in (8, 16)}
        _one(*pair, theirs, _sionna_turbo, esn0_db, -(-frames * 2048 // k // 64) * 64, rounds)


def _one(
    encoder: Any,
    decoder: Any,
    theirs: dict[int, str],
    sionna: Callable[[int, int], Any],
    esn0_db: float,
    frames: int,
    rounds: int,
) -> None:
    bits = np.random.default_rng(1).integers(0, 2, (frames, encoder.k), np.uint8)
    llrs = received(encoder(bits), esn0_db)
    # In batches that are stored as a link's are
    batches = [np.asfortranarray(batch) for batch in np.split(llrs, range(240, frames, 240))]
    work: Work = lambda: [decoder(batch) for batch in batches], frames
    options = {f"AFF3CT, {width} bits": f"{words} -p {width}" for width, words in theirs.items()}
    times, runs = in_turns({"ours": work}, options, esn0_db, frames, rounds)
    ours = times["ours"]

    def line(name: str, seconds: float, lost: float) -> None:
        lead = f"; we lead by {seconds / ours:.3g}" if seconds != ours else ""
        report(name, encoder.k / seconds / 1e6, f"Mbit/s, BLER {lost:.4f}{lead}")

    line("linklevel", ours, (decoder(llrs) != bits).any(axis=1).mean())
    for name, (seconds, lost) in runs.items():
        line(name, seconds, lost)
    try:
        torch = require("torch", "torch")
        few = bits[: max(frames // 100, 4)]
        torch.set_num_threads(1)
        encode, decode = sionna(encoder.k, encoder.n)
        coded = encode(torch.tensor(few, dtype=torch.float32)).numpy()
        run = partial(decode, torch.tensor(-received(coded, esn0_db), dtype=torch.float32))
        seconds = seconds_each({"theirs": (run, len(few))}, 1)["theirs"]
        line("Sionna", seconds, (run().numpy() != few).any(axis=1).mean())
    except Unavailable as reason:
        print(f"  Sionna: skipped, {reason}")


def received(coded: Any, esn0_db: float) -> Any:
    gain = 4 * 10 ** (esn0_db / 10)
    return np.random.default_rng(2).normal(gain - 2 * gain * coded, np.sqrt(2 * gain))


def in_turns(
    works: dict[str, Work], options: dict[str, str], esn0_db: float, frames: int, rounds: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """The medians of our seconds, and of what `aff3ct` gives under each of these options."""
    ours = []
    theirs = []
    try:
        for _ in range(rounds):
            theirs.append([aff3ct(words, esn0_db, frames) for words in options.values()])
            ours.append(list(seconds_each(works, 1).values()))
    except Unavailable as reason:
        print(f"  AFF3CT: skipped, {reason}")
        return seconds_each(works, rounds), {}
    return (
        dict(zip(works, np.median(ours, axis=0), strict=True)),
        dict(zip(options, np.median(theirs, axis=0), strict=True)),
    )


def aff3ct(words: str, esn0_db: float, frames: int) -> tuple[float, float]:
    """The seconds for a word, and the share that is lost."""
    if not (program := os.environ.get("AFF3CT")):
        raise Unavailable("it needs the program's path in AFF3CT")
    run = f"-E ESN0 -m {esn0_db} -M {esn0_db} -t 1 -n {frames} -e {frames} --sim-stats --ter-freq 0"
    done = subprocess.run([program, *words.split(), *run.split()], capture_output=True, text=True)
    lines = [re.split(r"\s*\|+\s*", line) for line in done.stdout.splitlines()]
    counts = [line for line in lines if len(line) == 9 and line[2].isdigit()]
    times = [line for line in lines if line[1:3] == ["decode_siho", "*"]]
    if not (counts and times):
        raise Unavailable(f"it gave no result: {done.stderr.strip()[-200:]}")
    sent = int(counts[0][2])
    lost = int(counts[0][4])
    return int(times[0][3]) * float(times[0][9]) * 1e-6 / sent, lost / sent


def _sionna_polar(k: int, n: int) -> Any:
    polar = require("sionna.phy", "sionna-no-rt").fec.polar
    encoder = polar.Polar5GEncoder(k, n)
    return encoder, polar.Polar5GDecoder(encoder, dec_type="SCL", list_size=8)


def _sionna_turbo(k: int, n: int) -> Any:
    turbo = require("sionna.phy", "sionna-no-rt").fec.turbo
    encoder = turbo.TurboEncoder(constraint_length=4, rate=1 / 3, terminate=True)
    return encoder, turbo.TurboDecoder(encoder, num_iter=_ITERATIONS, algorithm="maxlog")
