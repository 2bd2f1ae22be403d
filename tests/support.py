"""Helpers that several test files share."""

import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import linklevel as ll
from linklevel.experiment.point import point_of

ROOT = Path(__file__).parent.parent
OUTSIDE = ROOT.parent / "shared" / "data"
COMMAND = [sys.executable, "-m", "linklevel"]
CHAINS = ["sc-le", "sc-dfe", "ofdm"]
ONE_HOP = {"relay": "none", "antennas": "1x1", "streams": 1, "precoding": "naive"}
QUIET = {"ebn0_source_db": 200, "ebn0_relay_db": 200}


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def as_array(text):
    """One frame of bits."""
    return np.array([list(map(int, text))], np.uint8)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def first_batch(frames=4, seed=1, **settings):
    return next(point_of(ll.Link(**settings), frames, seed).batches())


def simulate(frames=2000, seed=1, swap=None, after=None, parameters=None, papr=False, **settings):
    own = {"swap": swap, "after": after, "parameters": parameters}
    return ll.simulate(ll.Link(**settings), frames, seed, workers=1, papr=papr, **own)


def standard_error(result, rate="ber"):
    return (result[f"{rate}_high"] - result[f"{rate}_low"]) / 3.92


def by_subcarrier(matrices):
    """(frames, rows, columns, tones) as numpy's stack of matrices."""
    return np.moveaxis(matrices, 3, 1)


def hermitian(stack):
    return stack.conj().swapaxes(-1, -2)


def counts(results):
    return [(r.frames, r.bit_errors, r.frame_errors, r.mse_measured, r.capacity) for r in results]


def agree(one, other):
    """Whether two BERs are within four standard errors of each other."""
    return abs(one.ber - other.ber) <= 4 * np.hypot(standard_error(one), standard_error(other))


def wait_for_counts(journal):
    deadline = time.monotonic() + 120
    while not (journal.exists() and journal.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.005)


def python(*words, **options):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def received(coded, esn0_db, seed=2):
    """The LLRs of BPSK."""
    gain = 4 * 10 ** (esn0_db / 10)
    return np.random.default_rng(seed).normal(gain - 2 * gain * coded, np.sqrt(2 * gain))


def as_alist(matrix, padded=False):
    sides = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.T, matrix)]
    most = [max(map(len, side)) for side in sides]
    lines = [matrix.shape[::-1], most, *([len(line) for line in side] for side in sides)]
    for side, length in zip(sides, most, strict=True):
        lines += [np.pad(line, (0, length - len(line))) if padded else line for line in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
