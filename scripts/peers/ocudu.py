"""Our LDPC decoder and our NR slot beside OCUDU's, in CPU time.

The variable OCUDU names its build folder, with `ldpc_decoder_benchmark` and `pxsch_bler_test`.
"""

import os
import re
import subprocess
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import blocks
import linklevel as ll
from blocks.kernels.simd import REGISTER
from peers import Unavailable
from peers.timing import Work, report, seconds_each

_BITS = 8448
_ITERATIONS = 6
SLOT: dict[str, Any] = {"standard": "nr", "resource_blocks": 273, "tone_spacing_khz": 30, "mcs": 16}
SLOT |= {"chain": "ofdm", "relay": "none", "precoding": "naive", "antennas": "1x2", "streams": 1}
SLOT |= {"channel": "tdlc300", "snr_db": 20, "decoder_iterations": 10, "arithmetic": "single"}


def compare(slots: int, rounds: int) -> None:
    try:
        _decoders(rounds)
        _slots(slots, rounds)
    except Unavailable as reason:
        print(f"OCUDU: skipped, {reason}")


def _run(program: str, words: str) -> tuple[str, float]:
    """What it prints, and the CPU time of all its threads."""
    folder = os.environ.get("OCUDU")
    found = [path for path in Path(folder).rglob(program) if path.is_file()] if folder else []
    if not found:
        raise Unavailable(f"it needs a folder with {program} in OCUDU")
    before = sum(os.times()[2:4])
    done = subprocess.run([found[0], *words.split()], capture_output=True, text=True, check=True)
    return done.stdout, sum(os.times()[2:4]) - before


def _decoders(rounds: int) -> None:
    """Both get random signs, so that every word takes all iterations."""
    kind = {64: "avx512", 32: "avx2"}.get(REGISTER, "generic")
    command = f"-T {kind} -L 384 -I {_ITERATIONS} -R 100"
    times = defaultdict[Any, list[float]](list)
    lengths = 24 * 384, 66 * 384
    for _ in range(rounds):
        text, _ = _run("ldpc_decoder_benchmark", command)
        for length in lengths:
            if not (line := re.search(rf"BG=1 LS=384 +cb_len={length} .*?\| *([\d.]+)", text)):
                raise Unavailable("its decoder's benchmark gave no result")
            times[length].append(1e-6 / float(line[1]))
            decoder = blocks.LdpcDecoder(_BITS, length, _ITERATIONS)
            for words in (128, 12):
                llrs = np.random.default_rng(1).choice(np.array([-2, 2], "f"), (words, length))
                work: Work = partial(decoder, llrs), words * _BITS
                times[length, words].append(seconds_each({"": work}, 5)[""])
    rates = {name: 1e-6 / float(np.median(runs)) for name, runs in times.items()}
    for length in lengths:
        print(f"LDPC: {_BITS} bits in {length}, {_ITERATIONS} iterations")
        report(f"OCUDU, {kind}", rates[length], "Mbit/s")
        for words in (128, 12):
            ours = rates[length, words]
            lead = f"Mbit/s; we lead by {ours / rates[length]:.3g}"
            report(f"linklevel, {words} words a call", ours, lead)


def _slots(slots: int, rounds: int) -> None:
    print("A slot of 273 resource blocks, 1x2, MCS 16, TDL-C, 20 dB")
    words = "-C TDLC -F rayleigh -B 273 -m 16 -P 2 -S 20 -R"
    works = {
        domain: (
            partial(ll.simulate, ll.Link(**SLOT, channel_domain=domain), slots, workers=1),
            slots,
        )
        for domain in ("time", "frequency")
    }
    times = list[tuple[float, ...]]()
    for _ in range(rounds):
        (_, set_up), (text, whole) = (
            _run("pxsch_bler_test", f"{words} {n}") for n in (1, slots + 1)
        )
        times.append(((whole - set_up) / slots, *seconds_each(dict(works), 1).values()))
    theirs, *ours = np.median(times, axis=0)
    lost = float(re.findall(r"BLER=\s*([\d.]+)", text)[-1])
    report("OCUDU", 1e3 * theirs, f"ms, BLER {lost:.3f}")
    for (domain, (work, _)), seconds in zip(works.items(), ours, strict=True):
        share = f"{seconds / theirs:.3g} times its time"
        report(f"linklevel, {domain} domain", 1e3 * seconds, f"ms, BLER {work().fer:.3f}; {share}")
