"""What 0.2.0 got wrong has its right value, and only those stored points run again."""

import json
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blocks
import linklevel as ll
from linklevel.channels.tdl import rms_spread
from linklevel.cli import main
from tests.support import COMMAND, ONE_HOP, agree, first_batch, python, simulate

CORRECTED = Path(__file__).parent / "0.2.0/corrected"


def keys(folder):
    points = json.loads((folder / "study.json").read_text())["points"]
    return {point["key"]: point["label"] for point in points}


def test_wrong_points_load_with_a_warning_and_only_they_run_again(tmp_path):
    folder = shutil.copytree(CORRECTED, tmp_path / "old")
    with pytest.warns(UserWarning, match="8 of 9 points.*0.2.0 got wrong.*ACLRs.*PAPRs.*LDPC"):
        assert len(ll.load(folder)) == 9
        assert main(["plot", str(folder)]) == 0
    with pytest.warns(UserWarning) as said:
        ll.Study.from_file(folder / "study.toml").run(folder, workers=1)
    assert any("cannot be decoded even without noise" in str(w.message) for w in said)
    kept = [label for key, label in keys(folder).items() if key in keys(CORRECTED)]
    assert kept == ["right"] and len(ll.load(folder)) == 8


@settings(max_examples=300)
@given(st.integers(14, 300) | st.integers(14, 12000), st.sampled_from([20, 50, 90, 92, 93, 94, 95]))
def test_a_noiseless_ldpc_word_is_decoded_or_refused_with_lengths_that_work(n, percent):
    def decodes(k, n):
        bits = np.random.default_rng(n).integers(0, 2, (2, k), np.uint8)
        return (blocks.LdpcDecoder(k, n)(9.0 - 18.0 * blocks.LdpcEncoder(k, n)(bits)) == bits).all()

    try:
        assert decodes(n * percent // 100, n)
    except ValueError as error:
        if "without noise" in str(error):
            ways = str(error).split("work are ")[1].split(" or ")
            assert all(decodes(int(way.split()[0]), int(way.split()[-1])) for way in ways)
        else:
            assert "at least 12" in str(error) or "carries up to" in str(error)


@pytest.mark.parametrize("rate", ["19/20", "948/1024"])
def test_a_link_whose_words_never_decode_names_the_nearest_that_do(rate):
    refused, link = 0, ONE_HOP | {"channel": "awgn", "ebn0_db": 60, "code": f"ldpc-{rate}"}
    for length in range(8, 72):
        try:
            ways = [{}] if ll.Link(**link, block_length=length) else []
        except ValueError as error:
            more, _, code = str(error).split("block_length that is ")[1].partition(" longer")
            ways, refused = [{"block_length": length + int(more)}], refused + 1
            ways += [{"code": code.split('"')[1]}] if "code" in code else []
            assert "code" not in code or Fraction(ways[1]["code"][5:]) > 0.85
        for way in ways:
            assert simulate(2, **link | {"block_length": length} | way).fer == 0
    assert refused


def test_too_few_iterations_for_a_noiseless_word_are_questioned():
    link = ONE_HOP | {"channel": "awgn", "ebn0_db": 60, "code": "ldpc-19/20", "block_length": 110}
    with pytest.warns(UserWarning, match="even without noise: this length needs") as said:
        assert simulate(20, decoder_iterations=1, **link).fer > 0.9
    assert simulate(20, decoder_iterations=int(str(said[0].message).split()[-1]), **link).fer == 0


def test_the_systematic_interleaver_is_the_standards_and_gains_with_qam():
    link = ONE_HOP | {"channel": "awgn", "chain": "ofdm", "code": "ldpc-1/2", "prefix": 0}
    link |= {"modulation": "256qam", "block_length": 300, "ebn0": "net", "ebn0_db": 8.8}
    assert (
        simulate(300, **link).fer
        > 0.55
        > 0.06
        > simulate(300, interleaver="systematic", **link).fer
    )
    for length, words in ((300, 1), (2400, 2)):
        signals = ll.trace(ll.Link(**link | {"block_length": length}, interleaver="systematic"))
        columns = signals["encoder"].reshape(words, 8, -1).swapaxes(1, 2).reshape(-1, 8)
        # The standard's labels alternate between I and Q, and ours have I first.
        assert (signals["interleaver"].reshape(-1, 8) == columns[:, [0, 2, 4, 6, 1, 3, 5, 7]]).all()


def test_the_message_goes_to_the_stronger_stream():
    link = {"code": "ldpc-1/2", "criterion": "gmse", "modulation": "16qam", "ebn0_relay_db": 2}
    fers = [simulate(500, interleaver=name, **link).fer for name in ("systematic", "balanced")]
    assert fers[0] < 0.5 * fers[1]
    with pytest.raises(ValueError, match="sends its message bits"):
        ll.Link(code="conv", interleaver="systematic")


@pytest.mark.parametrize("rolloff", [0, 1e-300, 1e-16, 0.01, 1])
@pytest.mark.parametrize("length", [1, 2, 63, 64])
def test_a_linear_amplifier_leaks_nothing(rolloff, length):
    link = {"amplifier": "clip", "backoff_db": 60, "rolloff": rolloff, "block_length": length}
    assert simulate(8, chain="ofdm", **link, **ONE_HOP).aclr_source_db > 250


@pytest.mark.filterwarnings('ignore:.*equalizer = "robust" allows')
@pytest.mark.parametrize(("rolloff", "about"), [(0.5, 3.3), (0.22, 4.9), (0, 7.0)])
def test_the_papr_is_that_of_the_amplifiers_input(rolloff, about):
    link = ll.Link(**ONE_HOP, amplifier="rapp", rolloff=rolloff)
    powers = abs(ll.trace(link, 2000)["source_pulse"]) ** 2
    expected = 10 * np.log10(np.quantile(powers.max(axis=2) / powers.mean(axis=2), 0.99))
    measured = ll.simulate(link, 2000, papr=True).papr_source_db
    assert measured == pytest.approx(expected, abs=0.04) and abs(measured - about) < 0.3


@pytest.mark.parametrize(
    "channel", [{"channel": "rayleigh", "rician_k_db": 40}, {"channel": "tdl-e"}]
)
def test_a_line_of_sight_keeps_its_angles_as_it_ages(channel):
    link = {"relay": "none", "antennas": "4x1", "streams": 1, "ebn0_db": -4, "prefix": 64} | channel
    fresh, aged = (simulate(2000, csi_age=age, **link) for age in (0, 0.4))
    assert fresh.ber / 1.3 < aged.ber < fresh.ber * (1.3 if "rician_k_db" in link else 5)
    channels = first_batch(240, csi_age=0.4, **link).channels
    now, then = (hops["first_hop"][:, 0, :, 0] for hops in (channels.true, channels.old))
    turns = (now * then.conj()).mean(axis=1)
    mean_turn = -0.05 if "rician_k_db" in link else 0.89 * np.exp(2j * np.pi * 0.4 * 0.7)  # J0
    assert abs(turns).mean() > 0.85 and abs(turns.mean() - mean_turn) < 0.15


@pytest.mark.parametrize("channel", ["tdl-a", "tdl-c", "tdl-d", "tdl-e"])
@pytest.mark.parametrize("k_db", [-100, 0, 10, 20])
def test_a_k_factor_keeps_the_delay_spread(channel, k_db):
    link = ONE_HOP | {"channel": channel, "delay_spread": 8, "rician_k_db": k_db}
    powers = (abs(first_batch(240, **link).channels.first_hop) ** 2).mean(axis=(0, 1, 2))
    assert rms_spread(powers) == pytest.approx(8, rel=0.12)


def test_a_k_factor_that_needs_endless_taps_is_refused():
    with pytest.raises(ValueError, match="rician_k_db = 100 leaves the paths of tdl-a so weak"):
        simulate(1, channel="tdl-a", rician_k_db=100)


def test_antennas_that_only_add_power_are_questioned():
    link = ONE_HOP | {
        "antennas": ["1x1", "4x1"],
        "channel": "rayleigh",
        "frames": 200,
        "ebn0_db": 5,
    }
    with pytest.warns(UserWarning, match='6.0 dB more energy a bit.*ebn0 = "net"'):
        ll.Study(**link).run()
    one, four = ll.Study(**link | {"frames": 4000}, ebn0="net").run()
    assert agree(one, four)


LATE = """
def block(batch):
    {statement}
    return lambda signal: signal * np.where(np.arange(len(signal)) < 2, 1, GAIN)[:, None, None]
"""


@pytest.mark.filterwarnings("ignore:.*another study")
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "statement",
    [
        "from mine.helper import GAIN",
        "import mine.helper; GAIN = mine.helper.GAIN",
        "from mine import helper; GAIN = helper.GAIN",
    ],
)
@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_module_that_a_block_imports_as_it_runs_counts(statement, workers, tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    exec(LATE.format(statement=statement), scope := {"np": np, "__name__": "__main__"})
    bers, sizes = [], []
    for gain in (1, -1, 1):
        (tmp_path / "mine/helper.py").write_text(f"GAIN = {gain}")
        study = ll.Study(after={"equalizer": scope["block"]}, frames=240)
        bers.append(study.run(tmp_path / "out", workers=workers)[0].ber)
        sizes.append((tmp_path / "out/counts.jsonl").stat().st_size)
        del sys.modules["mine"], sys.modules["mine.helper"]
    assert bers[0] == bers[2] < 0.1 < 0.9 < bers[1] and sizes[1] == sizes[2]


@pytest.mark.filterwarnings("ignore:.*another study")
def test_code_that_loads_other_code_is_run_again_and_says_so(tmp_path):
    statement = "import importlib; GAIN = importlib.import_module('math').pi"
    exec(LATE.format(statement=statement), scope := {"np": np, "__name__": "__main__"})
    for runs in (1, 2):
        with pytest.warns(UserWarning, match="will not be reused.*import_module"):
            ll.Study(after={"equalizer": scope["block"]}, frames=2).run(tmp_path)
        assert (tmp_path / "counts.jsonl").read_text().count("\n") == runs


RACE = """
import os, pathlib, sys, time
from mine import twice
replace = os.replace

def in_step(*paths, **options):
    # Both processes have chosen their file before either has written one.
    pathlib.Path(f"ready-{os.getpid()}").touch()
    deadline = time.monotonic() + 60
    while len(list(pathlib.Path().glob("ready-*"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    replace(*paths, **options)

os.replace = in_step
pathlib.Path.replace = lambda self, target: in_step(self, target)
twice(eval(sys.argv[1]))
"""


def test_two_processes_that_compile_one_kernel_keep_their_own_files(tmp_path):
    source = "from blocks.kernels.jit import kernel\n@kernel\ndef twice(x): return x + x"
    (tmp_path / "mine.py").write_text(source)
    racing = [subprocess.Popen([sys.executable, "-c", RACE, x], cwd=tmp_path) for x in ("1", "1j")]
    assert [process.wait(120) for process in racing] == [0, 0]
    use = "from mine import twice; print(twice(2), twice(2j), len(twice.stats.cache_hits))"
    assert python("-c", use, cwd=tmp_path).split() == ["4", "4j", "2"]


def test_a_missing_back_end_does_not_stop_a_plot(tmp_path):
    named = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    python(*COMMAND[1:], "run", "--frames", "2", cwd=tmp_path, env=named)
    script = "import linklevel as ll; plot = ll.plot; plot(ll.load('results'), 'own.pdf')"
    python("-c", script, cwd=tmp_path, env=named | {"MPLBACKEND": "no-such"})
    assert (tmp_path / "results/ber.png").exists() and (tmp_path / "own.pdf").exists()
