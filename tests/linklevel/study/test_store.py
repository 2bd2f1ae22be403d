import errno
import fcntl
import functools
import json
import operator
import os
import resource
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import linklevel as ll
from linklevel.experiment import frames as task
from linklevel.experiment.links import LINKS
from linklevel.experiment.point import fingerprint_of
from linklevel.link.user_code import UserCode
from linklevel.settings.declared import SETTINGS
from linklevel.study.folder import open_store
from linklevel.study.result import as_csv
from tests.support import COMMAND, ROOT, counts, python, read_csv, wait_for_counts

pytestmark = pytest.mark.filterwarnings("ignore:.*another study")
LONG = {"code": ["none", "conv"], "ebn0_relay_db": 0, "frames": 20_000}
FLAGS = [
    "run",
    "--code",
    "none,conv",
    "--ebn0-relay-db",
    "0",
    "--frames",
    "20000",
    "--workers",
    "2",
]


@pytest.fixture
def simulated(monkeypatch):
    """The frames of each batch that runs."""
    frames, measure = [], task.count
    monkeypatch.setattr(
        task, "count", lambda batch, papr: frames.append(batch.frames) or measure(batch, papr)
    )
    return frames


@pytest.fixture(scope="module")
def unbroken():
    return ll.Study(**LONG).run(workers=1)


def run(out, **keys):
    return ll.Study(**{"frames": 960} | keys).run(out, workers=1)


def test_more_frames_and_more_points_reuse_what_is_there(tmp_path, simulated):
    first = run(tmp_path, papr=True)
    assert run(tmp_path, papr=True) == first == ll.load(tmp_path) and sum(simulated) == 960
    more = run(tmp_path, papr=True, frames=1500, chain=["sc-le", "ofdm"])
    assert sum(simulated) == 2 * 1500 and not (tmp_path / "earlier").exists()
    assert more == run(None, papr=True, frames=1500, chain=["sc-le", "ofdm"])


@pytest.mark.parametrize("other", [{"seed": 2}, {"prefix": 20, "ebn0": "net"}, {"frames": 500}])
def test_another_study_neither_mixes_in_nor_destroys(tmp_path, simulated, other):
    first, table = run(tmp_path), (tmp_path / "results.csv").read_bytes()
    with pytest.warns(UserWarning, match="held another study"):
        assert run(tmp_path, **other) == run(None, **other) != first
    assert (tmp_path / "earlier/1/results.csv").read_bytes() == table
    simulated.clear()
    assert ll.load(tmp_path / "earlier/1") == first == run(tmp_path) and not simulated


def test_a_foreign_results_file_is_kept(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    run(tmp_path)
    assert (tmp_path / "earlier/1/results.csv").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:skipped 1 damaged")
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1],
        lambda data: data[:-40],
        lambda data: data.replace(b'"frames":480', b'"frames":481', 1),
    ],
)
def test_a_damaged_record_is_run_again(tmp_path, simulated, damage):
    first, journal = run(tmp_path), tmp_path / "counts.jsonl"
    journal.write_bytes(damage(journal.read_bytes()))
    assert run(tmp_path) == first == run(tmp_path) and sum(simulated) == 960 + 480


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_carries_on_to_the_same_counts(tmp_path, unbroken, simulated, stop):
    process = subprocess.Popen(
        [*COMMAND, *FLAGS, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_counts(tmp_path / "counts.jsonl")
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(ValueError, match="in use by another run"):
        ll.Study(**LONG).run(tmp_path)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    process.send_signal(signal.SIGCONT)
    message = process.communicate(timeout=60)[1]  # returns only once the workers are gone too
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "carries on" in message and "Traceback" not in message
    with pytest.warns(UserWarning, match="unfinished"):
        ll.load(tmp_path)
    assert ll.Study(**LONG).run(tmp_path, workers=1) == unbroken and 0 < sum(simulated) < 40_000


def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (6500, 6500))

    words = [*COMMAND, *FLAGS[:-1], "1", "--out", tmp_path]
    done = subprocess.run(words, preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 1 and "carries on" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "counts.jsonl").stat().st_size == 6500
    assert ll.Study(**LONG).run(tmp_path, workers=1) == unbroken


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    for act in (run, ll.load):
        with pytest.raises(ValueError, match="format 99"):
            act(tmp_path)
    assert json.loads((tmp_path / "study.json").read_text()) == {"format": 99}


def test_a_folder_and_a_study_file_of_format_1_open_whole(tmp_path, simulated):
    folder = Path(shutil.copytree(ROOT / "tests/releases/0.1.0/format_1", tmp_path / "old"))
    stored = read_csv(folder / "results.csv")
    (tmp_path / "loaded.csv").write_bytes(as_csv(ll.load(folder)))
    for old, new in zip(stored, read_csv(tmp_path / "loaded.csv"), strict=True):
        for name, text in old.items():
            assert new[name] == text or float(new[name]) == pytest.approx(float(text)), name
    study = ll.Study.from_file(folder / "study.toml")
    study.run(folder, workers=1)
    assert not simulated
    # If this fails, the same seed now gives other counts: raise `MODEL` in version.py.
    assert [result.bit_errors for result in study.run()] == [
        int(row["bit_errors"]) for row in stored
    ]


def test_an_older_folder_gains_the_new_columns():
    for result in ll.load(ROOT / "tests/releases/0.1.0/format_1"):
        assert result.fer_low <= result.fer <= result.fer_high
        bits, uses = result.bits / result.frames, 2 * (result.block_length + result.prefix)
        assert result.throughput == pytest.approx(bits * (1 - result.fer) / uses)


def test_an_old_point_with_a_short_prefix_loads_but_is_run_anew(tmp_path, simulated):
    folder = shutil.copytree(ROOT / "tests/releases/0.1.0/short_prefix", tmp_path / "old")
    with pytest.warns(UserWarning, match="0.1.0 got wrong .BERs with a short prefix"):
        (old,) = ll.load(folder)
    with pytest.warns(UserWarning):
        (new,) = run(folder, prefix=2, frames=480)
        assert ll.load(folder / "earlier/1") == [old]
    assert old.bit_errors == 3008 and new.bit_errors > 4000 and sum(simulated) == 480


@pytest.mark.parametrize("value", [None, "text", [1], {"a": 1}, -1.5, True])
def test_a_value_of_the_wrong_type_in_study_json_gives_one_error(tmp_path, value):
    first, path = run(tmp_path, frames=2), tmp_path / "study.json"
    text, refused = path.read_text(), 0
    places = [(name,) for name in json.loads(text)]
    places += [("points", 0, name) for name in json.loads(text)["points"][0]]
    for *steps, name in [*places, *(("points", 0, "settings", name) for name in SETTINGS)]:
        study = json.loads(text)
        functools.reduce(operator.getitem, steps, study)[name] = value
        path.write_text(json.dumps(study))
        try:
            with warnings.catch_warnings(action="ignore"):
                repr(ll.load(tmp_path))
        except ValueError as error:
            refused += "study.json" in str(error)
    assert refused > 40 and run(tmp_path, frames=2) == first


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_still_locks(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with open_store(tmp_path, LINKS), pytest.raises(ValueError, match="in use by another run"):
        run(tmp_path, frames=2)
    assert run(tmp_path, frames=2) == run(None, frames=2)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    run(tmp_path, frames=1, ebn0_relay_db=-4, curves=[{"label": "=1+1"}, {"label": 'a, "b"'}])
    rows = read_csv(tmp_path / "results.csv")
    assert [row["label"] for row in rows] == ["'=1+1", 'a, "b"'] and rows[0][
        "ebn0_relay_db"
    ] == "-4.0"


def scaled(gain):
    return {"equalizer": lambda batch: lambda x: gain * batch.default("equalizer")(x)}


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_each_swap_has_its_own_counts(tmp_path, simulated):
    swaps = [None, scaled(1.0), scaled(-1.0), scaled(np.array([0.5])), scaled(np.array([0.6]))]
    results = [run(tmp_path, swap=swap) for swap in swaps]
    assert sum(simulated) == 5 * 960
    assert run(tmp_path, swap=scaled(-1.0)) == results[2] and sum(simulated) == 5 * 960


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_swap_that_reads_a_changed_file_is_run_anew(tmp_path):
    path = tmp_path / "gain.txt"
    swap = {"equalizer": lambda batch: scaled(float(path.read_text()))["equalizer"](batch)}
    for gain in (1.0, -1.0):
        path.write_text(str(gain))
        assert counts(run(tmp_path, swap=swap)) == counts(run(None, swap=scaled(gain)))


MODULE = """
import dataclasses, functools, typing, numba, numpy as np
from scipy.special import erf
LIMIT = {limit}
@numba.njit
def fast(x): return x * {factor}
@functools.cache
def table(): return {{"a", "b", {entry!r}}}
@dataclasses.dataclass(frozen=True)
class Clip:
    level: float = 2.0
    class Row(typing.NamedTuple):
        entry: int
    @property
    def twice(self): return {twice} * self.level
    def __call__(self, x): return fast(np.clip(erf(x), -LIMIT, self.twice)), table()
"""


def test_fingerprints_are_stable_between_processes_and_follow_the_users_modules(
    tmp_path, monkeypatch
):
    base = {"limit": 1, "factor": 2, "entry": "c", "twice": 2}
    source = "import mine; swap = {'mapper': lambda batch: mine.Clip()}"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    digests = []
    for change in ({"limit": 3}, {"factor": 3}, {"entry": "d"}, {"twice": 3}, {}):
        (tmp_path / "mine.py").write_text(MODULE.format(**base | change))
        exec(source, scope := {})
        digests.append(fingerprint_of(UserCode(scope["swap"])).digest)
        del sys.modules["mine"]
    assert len(set(digests)) == 5
    script = (
        f"{source}; from {fingerprint_of.__module__} import *; "
        "print(fingerprint_of(UserCode(swap)).digest)"
    )
    assert python("-c", script, cwd=tmp_path).strip() == digests[-1]
