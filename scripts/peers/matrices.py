"""Our decoder of any parity-check matrix beside AFF3CT's and CommPy's, on BPSK.

The variable MATRICES names a folder with the three files, from aff3ct/configuration_files.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import blocks
from blocks.kernels.simd import REGISTER
from peers import require
from peers.short_codes import in_turns, received
from peers.timing import Work, report, seconds_each

# The iterations, and an Eb/N0 at which about 1% of the words are lost
CASES = {
    "CCSDS_64_128.alist": (50, 3.5),
    "WIFI_540_648.alist": (20, 3.9),
    "AR4JA_4096_8192.qc": (100, 1.2),
}
_LAYERED = "--dec-type BP_HORIZONTAL_LAYERED --dec-simd INTER --dec-implem"
# Each rule with the bits of its numbers. These decoders do not run in 8.
_RULES = {
    "NMS --dec-norm 0.75": 16,
    "NMS --dec-norm 0.875": 16,
    "OMS --dec-off 0.5": 32,
}


def compare(frames: int, rounds: int) -> None:
    if not (folder := os.environ.get("MATRICES")):
        print("Parity-check matrices: skipped, it needs their folder in MATRICES")
        return
    for name, (iterations, ebn0_db) in CASES.items():
        print(f"{name}: {iterations} iterations, {ebn0_db} dB")
        _one(Path(folder, name), iterations, ebn0_db, frames, rounds)


def _one(path: Path, iterations: int, ebn0_db: float, frames: int, rounds: int) -> None:
    code = blocks.ParityCheckCode(path, iterations)
    words = -(-frames * 2048 // code.n // 64) * 64
    esn0_db = ebn0_db + 10 * np.log10(code.k / code.n)
    bits = np.random.default_rng(1).integers(0, 2, (words, code.k), np.uint8)
    llrs = received(code.encoder(bits), esn0_db)
    works: dict[str, Work] = {}
    for size in (240, 2400):
        batches = [np.asfortranarray(batch) for batch in np.split(llrs, range(size, words, size))]
        works[f"linklevel, {size} words a call"] = partial(_each, code.decoder, batches), words
    given = f"-C LDPC --enc-type AZCW --src-type AZCW --dec-h-path {path} -i {iterations}"
    given += f" -K {code.k} --pct-fra-size {code.n}" if code.n < code._design.size else ""
    options = {
        f"AFF3CT, {' '.join(rule.split()[::2])}, {width} bits": (
            f"{given} {_LAYERED} {rule} -p {width} -F {8 * REGISTER // width}"
        )
        for rule, width in _RULES.items()
    }
    ours, theirs = in_turns(works, options, esn0_db, words, rounds)

    def line(name: str, seconds: float, lost: float | None = None) -> None:
        leads = " and ".join(f"{seconds / time:.3g}" for time in ours.values())
        text = "Mbit/s" + ("" if lost is None else f", BLER {lost:.4f}")
        report(
            name, code.k / seconds / 1e6, text + ("" if name in ours else f"; we lead by {leads}")
        )

    for name, seconds in ours.items():
        line(name, seconds, (code.decoder(llrs) != bits).any(axis=1).mean())
    for name, (seconds, lost) in theirs.items():
        line(name, seconds, lost)
    few = max(words // 100, 1)
    line(
        "CommPy, sum-product",
        seconds_each({"": (_commpy(code._design, llrs[:few], iterations), few)}, 1)[""],
    )


def _each(decoder: Any, batches: list[Any]) -> None:
    for batch in batches:
        decoder(batch)


def _commpy(design: Any, llrs: Any, iterations: int) -> Any:
    ldpc = require("commpy.channelcoding.ldpc", "scikit-commpy")
    starts, bits = design.checks
    matrix = scipy.sparse.csr_matrix((np.ones(len(bits), np.int8), bits, starts)).tocsc()
    whole = np.zeros((len(llrs), design.size))
    whole[:, design.sent] = llrs
    whole[whole == 0] = 1e-9  # it divides by each value's tanh
    sizes = {"n_vnodes": design.size, "n_cnodes": matrix.shape[0], "parity_check_matrix": matrix}
    return lambda: ldpc.ldpc_bp_decode(whole.ravel().copy(), sizes, "SPA", iterations)
