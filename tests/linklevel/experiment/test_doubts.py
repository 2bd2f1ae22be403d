"""What a run says of settings, blocks and points that are not what they seem."""

import importlib.util
import re
import shutil
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import blocks
import linklevel as ll
from blocks import constellation
from blocks.kernels.cache import FilePerKey
from blocks.kernels.fft import dft
from blocks.kernels.simd import REGISTER
from linklevel.cli import main
from linklevel.link.draw import batch_size
from linklevel.settings.hop_models import model_of
from linklevel.settings.memory import needed_bytes
from tests.support import ONE_HOP, python, read_csv, simulate

pytestmark = pytest.mark.filterwarnings("error:no point of this run uses")
NR = {"standard": "nr", "chain": "ofdm", "precoding": "naive", "channel": "tdlc300"}
REPETITION = {
    "encoder": lambda batch: lambda bits: bits.repeat(2, axis=1),
    "decoder": lambda batch: lambda llrs: llrs[:, ::2] + llrs[:, 1::2] < 0,
}


@pytest.mark.parametrize(
    "link",
    [
        {"precoding": "naive", "hops": 3, "blocks_per_frame": 4, "snr_db": 60},
        ONE_HOP | {"blocks_per_frame": 9, "doppler": 0.05, "snr_db": 25, "equalizer": "robust"},
        ONE_HOP | {"blocks_per_frame": 2, "channel_estimator": "ls", "snr_db": 40},
    ],
)
def test_too_few_pilots_are_questioned_and_the_cure_works(link):
    with pytest.warns(UserWarning, match="cannot resolve") as said:
        before = simulate(96, **link, pilot_blocks="0")
    name, value = re.search(r'(\w+) = "?([^ "]+)"? would resolve', str(said[0].message)).groups()
    assert simulate(96, **link | {"pilot_blocks": "0", name: value}).ber < 0.2 * before.ber


def test_a_short_prefix_is_questioned_only_where_it_is_felt():
    link = ONE_HOP | NR | {"tone_spacing_khz": 30, "resource_blocks": 6}
    assert simulate(2, **link, snr_db=20).fer == 0
    with pytest.warns(UserWarning, match="too short.*lower tone_spacing_khz") as said:
        simulate(2, **link, snr_db=50)
    assert "lengthen" not in str(said[0].message)


def test_the_interference_of_a_short_prefix_is_about_what_is_said():
    with pytest.warns(UserWarning, match="too short.*lengthen it") as said:
        result = simulate(960, **ONE_HOP, chain="ofdm", prefix=4, snr_db=30)
    stated = float(re.search(r"at (\S+) dB", str(said[0].message))[1])
    assert 10 * np.log10(result.mse_measured / result.mse_predicted) == pytest.approx(stated, abs=2)


@pytest.mark.parametrize(
    ("name", "energy", "text"),
    [
        ("mapper", 2, "mapper, the source sends 3.0 dB more"),
        ("mapper", 0.5, "3.0 dB less"),
        ("relay_prefix", 1.2, "relay_prefix, the relay sends 0.8 dB more"),
    ],
)
def test_a_block_that_changes_the_power_is_questioned(name, energy, text):
    with pytest.warns(UserWarning) as said:
        simulate(200, after={name: lambda batch: lambda signal: energy**0.5 * signal})
    assert any(text in str(warning.message) for warning in said)


@pytest.mark.parametrize("frames", [1, 200])
@pytest.mark.parametrize("link", [{}, {"relay": "selective-df", "snr_db": 25}, {"relay": "df"}])
def test_a_mapper_of_unit_energy_is_not(frames, link):
    swap = {"mapper": lambda batch: blocks.Mapper("64qam", 2)}
    assert simulate(frames, swap=swap, modulation="64qam", **link).ber < 0.6


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("rolloff", {"rolloff": [0.1, 0.22], "papr": True}),
        ("list_size", {"list_size": 2, "code": ["conv", "ldpc-1/2"]}),
        ("decoding", {"decoding": "quantized", "code": "ldpc-1/2"}),
        ("second_hop_gain_db", {"second_hop_gain_db": 3, "relay": "none"}),
        ("decoder_iterations", {"code": "external(128)", "swap": REPETITION}),
        ("decoder_iterations", {"code": "ldpc-1/2", "swap": REPETITION}),
    ],
)
def test_a_setting_that_acts_on_no_point_is_empty(name, study, tmp_path):
    with pytest.warns(UserWarning, match=f"no point of this run uses {name},"):
        results = ll.Study(**{name: 5} | study, frames=2).run(tmp_path)
    assert all(result[name] is None and name not in repr(result) for result in results)
    assert {row[name] for row in read_csv(tmp_path / "results.csv")} == {""}
    assert ll.load(tmp_path) == results and main(["plot", str(tmp_path)]) == 0


def test_a_setting_that_acts_on_some_point_or_that_a_block_reads_stays():
    def decoder(batch):
        return blocks.LdpcDecoder(128, 256, batch.link.decoder_iterations)

    for study in (
        {"code": ["conv", "ldpc-1/2"]},
        {"code": "ldpc-1/2", "swap": {"decoder": decoder}},
    ):
        results = ll.Study(**study, decoder_iterations=5, frames=2).run()
        assert {result.decoder_iterations for result in results} == {5}


@pytest.mark.parametrize("level", [{"ebn0_db": 4}, {"snr_db": 4 + 10 * np.log10(4)}])
def test_a_block_sees_the_snr_however_it_was_given(level):
    seen = []
    simulate(1, after={"decoder": lambda batch: seen.append(batch.link) or np.asarray}, **level)
    assert [seen[0].snr_db, seen[0].snr_relay_db] == pytest.approx([4 + 10 * np.log10(4)] * 2)
    assert replace(seen[0], chain="ofdm").source_budget == pytest.approx(seen[0].source_budget)


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (
            {"block_length": [8, 64], "channel": "tdl-d", "delay_spread": 1, "pilot_interval": 1},
            "14 taps, but block_length = 8",
        ),
        ({"prefix": [4, 16], "code": "conv", "estimator": "bound"}, "needs a prefix of 15"),
        ({"block_length": [4096, 16], "blocks_per_frame": 140, "antennas": "4x4x4"}, "--memory-gb"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(robust|too few bad fades)")
def test_a_point_that_is_found_impossible_late_leaves_the_others(study, cause):
    with pytest.warns(UserWarning, match=f"left out 1 of 2 points.*{cause}"):
        assert len(ll.Study(**study, frames=2).run()) == 1
    with pytest.warns(UserWarning, match="no full answer"):
        first, second = ll.Study(**study, frames=4).find(ber=0.1)
    assert re.search(cause, first.reason) and not re.search(cause, second.reason)


@pytest.mark.filterwarnings("ignore:.*too few bad fades")
def test_importance_sampling_works_with_pilots():
    link = ONE_HOP | {"blocks_per_frame": 2, "pilot_blocks": 0, "snr_db": 12}
    steered, counted = (simulate(1500, **link, estimator=name) for name in ("importance", "count"))
    assert steered.ber == pytest.approx(counted.ber, rel=0.15)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"channel_taps": 512, "doppler": 0.1, "blocks_per_frame": 14},
        {"channel_taps": 1024, "doppler": 1, "antennas": "4x4x4", "prefix": 1024},
        {"block_length": 1024, "antennas": "8x8x8", "streams": 8},
        NR | {"resource_blocks": 12, "antennas": "4x4x4", "doppler_hz": 100},
    ],
)
def test_the_estimate_of_the_memory_is_near_what_is_allocated(settings, monkeypatch):
    monkeypatch.setattr("linklevel.settings.memory._PACK", 2 * REGISTER)
    link = ll.Link(**settings)
    frames = batch_size(link, model := model_of(link.network, link.grid))
    ll.simulate(link, 1)
    tracemalloc.start()
    ll.simulate(link, frames, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < needed_bytes(link, model, frames) / peak < 1.8


def test_the_memory_guard_names_a_limit_that_works(tmp_path, capsys):
    command = ["run", "--blocks-per-frame", "14", "--block-length", "512", "--frames", "1"]
    command += ["--out", str(tmp_path), "--memory-gb"]
    assert main([*command, "0.3"]) == 2
    assert main([*command, re.search(r"--memory-gb (\d+)", capsys.readouterr().err)[1]]) == 0
    with pytest.raises(ValueError, match=r"4096 taps move.*needs about .* GB"):
        simulate(1, channel_taps=4096, doppler=0.1, blocks_per_frame=40)


CALLER = """
import multiprocessing, numpy as np, linklevel as ll
def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096
for workers in (1, 2):
    ll.Study(frames=600).run(workers=workers, progress=True)
before = resident()
arrays = [np.ones(1 << 20) for _ in range(50)]
del arrays
multiprocessing.set_start_method("spawn")
print(resident() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_study_leaves_its_callers_process_alone():
    assert int(python("-c", CALLER)) < 80e6  # of 420 MB


def test_commpy_is_compiled_without_a_warning(tmp_path):
    source = Path(importlib.util.find_spec("commpy").origin).parent
    shutil.copytree(source, tmp_path / "commpy", ignore=shutil.ignore_patterns("__pycache__"))
    script = "from blocks.from_commpy import commpy; print(commpy('channelcoding').__file__)"
    assert str(tmp_path) in python("-W", "error:invalid escape", "-c", script, cwd=tmp_path)


def test_a_second_process_has_commpys_points_without_importing_it():
    script = (
        "import sys, blocks; print(blocks.constellation('8psk').tolist(), 'commpy' in sys.modules)"
    )
    assert f"{constellation('8psk').tolist()} False\n" == python("-c", script)


def test_numba_still_reads_its_cache_through_ours():
    from blocks.kernels import fft

    dft(np.ones((1, 1, 8), complex))
    kernels = [value for value in vars(fft).values() if getattr(value, "signatures", None)]
    cache = kernels[0]._cache
    assert isinstance(cache._cache_file, FilePerKey)
    assert "_cache_file" in vars(type(cache)(kernels[0].py_func))
    assert cache.load_overload(kernels[0].signatures[0], kernels[0].targetctx) is not None
