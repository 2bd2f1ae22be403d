import os
import re
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from distributed import Client

import linklevel as ll
from linklevel.cli import main
from linklevel.study import workers as backends
from tests.support import COMMAND, counts, python, wait_for_counts


def study(**more):
    gain = 0.9
    swap = {"relay_precoder": lambda batch: lambda x: gain * batch.default("relay_precoder")(x)}
    curves = [{}, {"swap": swap, "chain": "ofdm"}, {"precision": 0.05, "code": "conv"}]
    flat = lambda batch: lambda first, second: 4 * np.ones_like(first) * np.eye(2)[:, :, None]  # noqa: E731
    scaled = lambda batch: lambda x: batch.parameters["gain"] * x  # noqa: E731
    own = {"swap": {"source_design": flat}, "after": {"relay_precoder": scaled}}
    curves.append(own | {"parameters": {"gain": [0.9, 1]}, "frames": 1000})
    curves.append({"relay": "df", "amplifier": "rapp", "pilot_interval": 4, "frames": 1000})
    curves.append({"prefix": 2, "equalizer": "robust", "frames": 1000})
    return ll.Study(**{"ebn0_relay_db": [-4, 0], "frames": 5000, "curves": curves} | more)


@pytest.fixture(scope="module")
def alone():
    return study().run(workers=1)


def test_two_workers_give_the_same_results(alone):
    assert study().run(workers=2) == alone


def test_a_worker_that_grows_is_not_taken_for_a_leak():
    def growing(batch):
        if os.getpid() != parent and not hasattr(sys, "ballast"):
            sys.ballast = np.ones(50_000_000)
            time.sleep(1.1)  # the pool looks once a second
        return batch.default("mapper")

    parent = os.getpid()
    grown = ll.simulate(ll.Link(), 10_000, workers=2, swap={"mapper": growing})
    assert grown.bit_errors == ll.simulate(ll.Link(), 10_000, workers=1).bit_errors


def test_an_error_in_a_worker_arrives_and_the_next_run_works():
    with pytest.raises(ValueError, match="'mapper' must return"):
        ll.simulate(ll.Link(), 2000, workers=2, swap={"mapper": lambda batch: lambda bits: bits})
    lock = threading.Lock()
    with pytest.raises(ValueError, match="workers=1"):
        ll.simulate(ll.Link(), 2000, workers=2, swap={"mapper": lambda batch: lock})
    assert ll.simulate(ll.Link(), 2000, workers=2) == ll.simulate(ll.Link(), 2000, workers=1)


SCRIPT = """
import os, pathlib, resource, linklevel as ll
print("start")
def noting(batch):
    pathlib.Path(f"{os.getpid()}-{os.environ.get('OPENBLAS_NUM_THREADS')}.pid").touch()
    return batch.default("mapper")
ll.simulate(ll.Link(), 30_000, swap={"mapper": noting})
for frames, settings in [(5_000, {}), (50_000, {}), (4, dict(block_length=4096, antennas="8x8x8"))]:
    ll.simulate(ll.Link(**settings), frames, workers=1)
    print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(
    sys.platform != "linux" or os.cpu_count() < 2, reason="needs Linux and two cores"
)
def test_an_unguarded_script_uses_the_cores_and_little_memory(tmp_path, alone):
    (tmp_path / "script.py").write_text(SCRIPT)
    start, *peaks_kb = python("script.py", cwd=tmp_path).split()
    assert start == "start" and len(list(tmp_path.glob("*-1.pid"))) >= 2
    short, long, large = map(int, peaks_kb)
    assert long < short + 10_000 and large < 500_000


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, as processes on loopback."""
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", "0", *shared]]
    commands += [[*dask, "worker", "--nthreads", "1", "--no-nanny", *shared]] * 2
    processes = [
        subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL) for words in commands
    ]
    try:
        with Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, *processes[:2]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_results_and_survives_or_reports_a_loss(cluster, alone, tmp_path):
    client, scheduler, worker = cluster
    journal, size_at_kill = tmp_path / "out/counts.jsonl", []

    def kill():
        wait_for_counts(journal)
        worker.kill()
        size_at_kill.append(journal.stat().st_size)

    threading.Thread(target=kill, daemon=True).start()
    assert study().run(tmp_path / "out", scheduler=client) == alone
    assert size_at_kill[0] < journal.stat().st_size and len(client.nthreads()) == 1

    flags = ["--ebn0-relay-db", "-4,0", "--frames", "5000", "--out", str(tmp_path / "cli")]
    assert main(["run", *flags, "--scheduler", client.scheduler.address]) == 0
    assert counts(ll.load(tmp_path / "cli")) == counts(alone[:2])
    own = {"sinr_db": None, "first": lambda batch: batch.signal("mapper")[:, 0, 0].real}
    measured = ll.Study(measure=own, outage_rate=4, frames=500)
    assert measured.run(scheduler=client) == measured.run(workers=1)
    coins = ll.Study(experiment=lambda b: tuple(b.generator.integers(0, 2, (2, b.frames, 9))))
    assert coins.run(scheduler=client) == coins.run(workers=1)
    search = ll.Study(chain=["sc-le", "ofdm"])
    assert search.find(0.05, scheduler=client) == search.find(0.05, workers=1)

    flags = ["--frames", "1e9", "--out", "lost", "--scheduler", client.scheduler.address]
    process = subprocess.Popen([*COMMAND, "run", *flags], cwd=tmp_path, stderr=subprocess.PIPE)
    wait_for_counts(tmp_path / "lost/counts.jsonl")
    client.close()
    scheduler.kill()
    message = process.communicate(timeout=60)[1].decode()
    assert process.returncode == 1 and "Traceback" not in message
    assert message.splitlines()[-1].startswith("linklevel: error: the Dask scheduler was lost")


def test_a_bad_scheduler_is_refused():
    with pytest.raises(ValueError, match=re.escape("bogus://127.0.0.1:1")):
        ll.simulate(ll.Link(), scheduler="bogus://127.0.0.1:1")
    with pytest.raises(ValueError, match="cannot go with a scheduler"):
        ll.simulate(ll.Link(), scheduler="tcp://127.0.0.1:1", workers=2)


def test_compiling_is_announced_once_and_reported(monkeypatch, capsys):
    monkeypatch.setattr(backends._Announcer, "said", False)
    ready = []
    for _ in range(2):
        exec("def double(x): return 2 * x", scope := {"__name__": "blocks.made_up"})
        monkeypatch.setitem(sys.modules, "blocks.made_up", sys.modules["blocks"])
        with backends.announcing_compilation(lambda: ready.append(True)):
            double = numba.njit(scope["double"])
            assert (double(1), double(0.5)) == (2, 1)
    assert capsys.readouterr().err.count("Compiling") == 1 and len(ready) == 4


def test_the_progress_bar_counts_only_frames_that_were_simulated(capsys):
    results = ll.Study(ebn0_relay_db=[0, 4], precision=0.2).run(workers=1, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "2/2 points" in last and f" {sum(r.frames for r in results)} frames" in last
    ll.Study(ebn0_relay_db=[0, 4], frames=300).run(workers=1, progress=True)
    assert "600/600" in capsys.readouterr().err.split("\r")[-1]
