"""The engine, running a function of the user's."""

# ruff: noqa: NPY002

import runpy

import numpy as np
import pytest
from scipy.stats import norm

import linklevel as ll
from linklevel.study import function
from tests.support import ROOT, read_csv

SWEEP = {"parameters": {"snr_db": "0:3:6"}}


def antipodal(batch):
    sent = batch.generator.integers(0, 2, (batch.frames, 50))
    noise = batch.generator.standard_normal(sent.shape) * 10 ** (-batch.parameters["snr_db"] / 20)
    return sent, 1 - 2 * sent + noise < 0


def two_flows(batch):
    sent, decided = antipodal(batch)
    return {"a": (sent, decided), "b": (sent[:, :10], sent[:, :10])}


def global_generator(batch):
    return np.zeros((batch.frames, 20)), np.random.random((batch.frames, 20)) < 0.1


def errors(results):
    return [(result["frames"], result["bit_errors"]) for result in results]


def test_a_sweep_stops_at_its_precision_around_the_closed_form():
    results = ll.Study(experiment=antipodal, **SWEEP, precision=0.05).run(workers=1)
    for result in results:
        assert result["ber_low"] < norm.sf(10 ** (result["snr_db"] / 20)) < result["ber_high"]
        assert result["ber_high"] - result["ber_low"] < 0.11 * result["ber"]
    assert results[0]["frames"] < results[2]["frames"]


def test_each_flow_has_its_columns_and_they_pool(tmp_path):
    result, *_ = ll.Study(experiment=two_flows, **SWEEP, frames=300).run(tmp_path, workers=1)
    assert result["ber_a_low"] < result["ber_a"] < result["ber_a_high"]
    assert result["ber_b"] == 0 < result["ber_b_high"]
    assert result["ber"] == pytest.approx(result["ber_a"] * 50 / 60)
    assert result["fer"] == pytest.approx(result["fer_a"] / 2)
    assert float(read_csv(tmp_path / "results.csv")[0]["fer_a"]) == result["fer_a"]
    (axes,) = ll.plot(ll.load(tmp_path), tmp_path / "a.png", y="ber_a").axes
    assert result["ber_a"] in axes.lines[0].get_ydata()


@pytest.mark.parametrize("experiment", [two_flows, global_generator])
def test_the_counts_do_not_depend_on_the_workers(experiment):
    study, state = ll.Study(experiment=experiment, **SWEEP, precision=0.02), np.random.get_state()
    assert errors(study.run(workers=1)) == errors(study.run(workers=2))
    assert (np.random.get_state()[1] == state[1]).all()


def test_a_folder_resumes_and_new_code_runs_anew(tmp_path, monkeypatch):
    def run(frames, flip=0.1, out=tmp_path):
        def flipped(batch):
            return np.zeros((batch.frames, 9)), batch.generator.random((batch.frames, 9)) < flip

        return ll.Study(experiment=flipped, frames=frames).run(out, workers=1)

    whole, counted, count = run(9600, out=None), [], function.counted
    run(4800)
    monkeypatch.setattr(function, "counted", lambda e: counted.append(len(e[""])) or count(e))
    assert errors(run(9600)) == errors(whole) and 4800 <= sum(counted) < 9600
    counted.clear()
    assert errors(run(9600)) == errors(whole) and not counted
    with pytest.warns(UserWarning, match="another study"):
        assert run(9600, 0.2)[0]["ber"] == pytest.approx(0.2, rel=0.05) and sum(counted) == 9600


def test_find_searches_a_parameter():
    (found,) = ll.Study(experiment=antipodal, parameters={"snr_db": 0}).find(ber=1e-2, workers=1)
    assert found["required_db"] == pytest.approx(20 * np.log10(norm.isf(1e-2)), abs=0.15)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda good: None, "'b' must be a pair"),
        (lambda good: (good, good[:, 1:]), "'b' has sent bits of shape"),
        (lambda good: (good, good[0]), "'b' must have decided bits of shape"),
        (
            lambda good: (good * np.nan, good),
            "'b' must have sent bits that are 0 or 1, but has NaN",
        ),
        (lambda good: (good, good - 1), "'b' must have decided bits that are 0 or 1"),
        (lambda good: (good, good + 0.5), "'b' must have decided bits that are 0 or 1"),
        (lambda good: (np.tile(good, len(good)),) * 2, "'b' must have as many bits in every batch"),
    ],
)
def test_a_bad_return_names_its_flow(returned, message):
    def experiment(batch):
        good = np.zeros((batch.frames, 4), int)
        return {"a": (good, good), "b": returned(good)}

    with pytest.raises(ValueError, match=message):
        ll.Study(experiment=experiment, frames=5).run(workers=1)


def test_a_links_setting_is_refused():
    with pytest.raises(ValueError, match="chain is a setting of a link"):
        ll.Study(experiment=antipodal, chain="ofdm")


def test_many_scatterers_in_the_example_s_channel_give_rayleigh_fading():
    experiment = runpy.run_path(str(ROOT / "scripts/examples/own_channel.py"))["experiment"]
    parameters = {"scatterers": [1, 100], "snr_db": 15}
    keyhole, rich = ll.Study(experiment=experiment, parameters=parameters, frames=720).run(
        workers=1
    )
    profile = {"channel_taps": 2, "delay_spread": 1 / np.log(0.7 / 0.3), "normalize_channel": True}
    rayleigh = ll.simulate(ll.Link(**profile, snr_db=15), 4000, workers=1)
    assert rich.ber == pytest.approx(rayleigh.ber, rel=0.1) and keyhole.ber > 2 * rich.ber


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("mimo_downlink", {"precoder": "zero-forcing", "snr_db": [2, 8]}),
        ("intelligent_surface", {"elements": 0, "snr_db": [48, 52]}),
        ("intelligent_surface", {"elements": 64, "snr_db": [46, 50]}),
    ],
)
def test_the_other_kinds_of_link_are_short_and_meet_their_closed_forms(name, parameters):
    path = ROOT / f"scripts/examples/{name}.py"
    assert len(path.read_text().splitlines()) < 100
    scope = runpy.run_path(str(path))
    study = ll.Study(experiment=scope["experiment"], parameters=parameters, frames=2000)
    for result in study.run(workers=1):
        size = [result["elements"]] if "elements" in parameters else []
        expected = scope["closed_form"](result["snr_db"], *size)
        assert abs(result.ber - expected) < result.ber_high - result.ber_low < expected


@pytest.mark.parametrize("name", ["two_way_relay", "commpy_chain"])
def test_the_examples_meet_their_closed_forms(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = runpy.run_path(str(ROOT / f"scripts/examples/{name}.py"))
    study, flows = {
        "two_way_relay": ({"parameters": {"snr_db": [5, 15]}, "frames": 20_000}, ["_a", "_b"]),
        "commpy_chain": ({"parameters": {"snr_db": [2, 6]}, "frames": 200}, ["_raw"]),
    }[name]
    for result in ll.Study(experiment=scope["experiment"], **study).run("out", workers=1):
        for flow in flows:
            width = result[f"ber{flow}_high"] - result[f"ber{flow}_low"]
            assert abs(result[f"ber{flow}"] - scope["closed_form"](result["snr_db"])) < width
    assert name == "two_way_relay" or 0 < result["ber_decoded"] < result["ber_raw"] / 2
