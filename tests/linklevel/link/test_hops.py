"""SNRs, a channel for each hop, and the user's own taps."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import integrate, special, stats

import linklevel as ll
from linklevel.cli import main
from tests.support import ONE_HOP, agree, first_batch, gaussian, read_csv, simulate, standard_error

FLAT = {"antennas": "1x1x1", "streams": 1, "precoding": "naive", "channel": "rayleigh"}


def near(result, truth):
    return abs(result.ber - truth) < 4 * standard_error(result)


@pytest.mark.parametrize("more", [{}, {"code": "conv", "prefix": 40, "antennas": "4x3x2"}])
def test_an_snr_is_the_power_on_a_tone_whatever_else_is_set(more):
    link = ll.Link(snr_db=7, snr_relay_db=13, ebn0="net", **more)
    signals = ll.trace(link, 480)
    for node, db in (("source", 7), ("relay", 13)):
        power = (abs(signals[f"{node}_precoder"]) ** 2).sum(axis=1).mean()
        assert power == pytest.approx(10 ** (db / 10), rel=0.02)


def test_an_snr_is_the_same_experiment_as_its_ebn0():
    by_snr, by_ebn0 = simulate(240, snr_db=10 * np.log10(4) + 5), simulate(240, ebn0_db=5)
    assert by_snr.bit_errors == by_ebn0.bit_errors and by_snr.ebn0_source_db is None
    mixed = ll.Link(snr_db=20, ebn0_relay_db=8)
    assert (mixed.source_budget, mixed.relay_budget) == (6400, ll.Link().relay_budget)
    assert dataclasses.replace(mixed, snr_db=10).source_budget == 640


@pytest.mark.parametrize(
    "levels",
    [
        {"snr_db": 1, "ebn0_db": 1},
        {"snr_relay_db": 1, "ebn0_db": 1},
        {"snr_source_db": 1, "ebn0_source_db": 16},
        {"snr_db": 1, "ebn0_source_db": 1, "relay": "none"},
    ],
)
def test_a_node_cannot_have_both(levels):
    for make in (ll.Link, ll.Study):
        with pytest.raises(ValueError, match="give one or the other"):
            make(**levels)


def test_snrs_sweep_plot_and_are_searched():
    link = ONE_HOP | {"channel": "awgn"}
    figure = ll.plot(ll.Study(**link, chain=["sc-le", "ofdm"], snr_db="0:3:6", frames=50).run())
    assert figure.axes[0].get_xlabel() == "SNR (dB)" and len(figure.axes[0].lines) == 2
    assert "SNR" in figure.get_suptitle() and "Eb/N0" not in figure.get_suptitle()
    truth = 20 * np.log10(stats.norm.isf(1e-2))
    for study, over in ((ll.Study(**link, snr_db=0), None), (ll.Study(**link), "snr_db")):
        (row,) = study.find(1e-2, over=over)
        assert row.over == "snr_db" and row.required_db == pytest.approx(truth, abs=0.15)
        assert "Eb/N0" not in ll.plot([row]).get_suptitle()


def test_each_hop_follows_its_own_settings():
    own = {"first_hop_rician_k_db": 100, "second_hop_channel": "rayleigh", "direct_hop_gain_db": 3}
    own |= {"gain_db": -10, "direct_link_db": -3, "direct_hop_channel_taps": 4, "channel_taps": 8}
    hops = first_batch(240, normalize_channel=True, relay_position=0.5, **own).channels.true
    assert [taps.shape[3] for taps in hops.values()] == [8, 1, 4]
    powers = [(abs(taps) ** 2).sum(axis=3) for taps in hops.values()]
    assert [own.mean() for own in powers] == pytest.approx([0.8, 0.8, 1], rel=0.1)
    assert powers[0].std() < 1e-3 < powers[1].std()


def test_a_hops_setting_is_an_attribute_and_a_column_only_where_it_is_used(tmp_path, capsys):
    link = ll.Link(second_hop_gain_db="-4", rician_k_db=3, first_hop_rician_k_db=None)
    assert (link.second_hop_gain_db, link.first_hop_gain_db) == (-4, 0) and eval(
        f"ll.{link}"
    ) == link
    assert dataclasses.replace(link, chain="ofdm").first_hop_rician_k_db is None
    curves = [{}, {"second_hop_gain_db": [-4, 0]}]
    results = ll.Study(curves=curves, frames=20, ebn0_db=[0, 4]).run(tmp_path)
    rows = read_csv(tmp_path / "results.csv")
    assert [name for name in rows[0] if "_hop_" in name] == ["second_hop_gain_db"]
    assert [float(row["second_hop_gain_db"]) for row in rows] == [0, 0, -4, -4, 0, 0]
    keys = [point["key"] for point in json.loads((tmp_path / "study.json").read_text())["points"]]
    assert keys[:2] == keys[4:] != keys[2:4] and ll.load(tmp_path) == results
    assert len(ll.plot(results).axes[0].lines) == 2
    with pytest.raises(SystemExit):
        main(["run", "--help", "channel"])
    assert capsys.readouterr().out.count("-hop-") == 1


def test_a_file_for_one_hop(tmp_path):
    taps = gaussian(np.random.default_rng(1), 5, 3, 2, 2) * [1, 0.3]
    np.savez(tmp_path / "down.npz", G=taps)
    (tmp_path / "s.toml").write_text('antennas = "2x2x3"\nsecond_hop_channel = "down.npz"')
    (link,) = ll.Study.from_file(tmp_path / "s.toml").links
    channels = first_batch(7, antennas="2x2x3", second_hop_channel=link.second_hop_channel).channels
    assert (channels.second_hop == taps[np.arange(7) % 5]).all()
    assert (channels.first_hop == first_batch(7, antennas="2x2x3").channels.first_hop).all()
    with pytest.raises(ValueError, match=r"first_hop_channel.*has 2 receive and 2 transmit"):
        simulate(1, first_hop_channel=tmp_path / "down.npz")


def nakagami(batch):
    def draw(taps):
        shape, m = (len(taps), 1, 1, 1), batch.parameters["m"]
        power = batch.generator.gamma(m, 1 / m, shape)
        return np.sqrt(power) * np.exp(2j * np.pi * batch.generator.random(shape))

    return draw


@pytest.mark.parametrize("m", [1, 3])
def test_nakagami_fading_meets_its_closed_form(m):
    own = {"swap": {"first_hop_taps": nakagami}, "parameters": {"m": m}}
    result = simulate(20_000, **own, **ONE_HOP, ebn0_db=13, gain_db=-3, prefix=0)
    root = np.sqrt(10 / (m + 10))
    terms = [special.comb(2 * k, k) * ((1 - root**2) / 4) ** k for k in range(m)]
    assert near(result, (1 - root * sum(terms)) / 2)


def test_a_steady_first_hop_meets_a_numerical_integral():
    def ber(x):
        return np.exp(-x) * stats.norm.sf(np.sqrt(10 * 30 * x / (10 + 30 * x + 1)))

    link = FLAT | {"snr_source_db": 10, "snr_relay_db": 10 * np.log10(30), "block_length": 16}
    steady = {"first_hop_taps": lambda batch: lambda taps: np.ones((1, 1, 1, 1))}
    own = simulate(40_000, swap=steady, **link)
    assert near(own, integrate.quad(ber, 0, 50)[0])
    assert agree(own, simulate(40_000, first_hop_channel="awgn", **link))


def longer(batch):
    return lambda taps: gaussian(batch.generator, *taps.shape[:3], 24) * 0.8 ** np.arange(24)


@pytest.mark.filterwarnings("ignore:prefix")
@pytest.mark.parametrize(
    "more", [{}, {"pilot_interval": 1}, {"csi_error_db": -20}, {"relay": "df", "chain": "ofdm"}]
)
def test_designs_pilots_and_signal_follow_any_number_of_taps(more):
    own = {"swap": {"second_hop_taps": longer}, "equalizer": "robust", "channel": "rayleigh"}
    result = simulate(480, **own, prefix=23, **more)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.04)
    with pytest.warns(UserWarning, match="too short for a channel of 24 taps"):
        short = simulate(480, **own | {"equalizer": "mmse"}, prefix=0)
    assert short.mse_measured > 1.1 * short.mse_predicted


def test_own_taps_give_the_same_counts_on_workers_and_age_with_the_models():
    shadowed = {"first_hop_taps": lambda b: lambda t: t * b.generator.random((len(t), 1, 1, 1))}
    link = ll.Link(csi_age=1e-9, pilot_interval=None)
    one, two = (ll.simulate(link, 960, swap=shadowed, workers=n) for n in (1, 2))
    assert one == two and one.bit_errors == simulate(960, swap=shadowed).bit_errors
    with pytest.warns(UserWarning, match="csi_age has no effect on first_hop_taps"):
        simulate(2, swap={"first_hop_taps": longer}, csi_age=0.1, prefix=23)


@pytest.mark.parametrize("relay", ["af", "df"])
def test_a_swapped_hop_that_the_receiver_does_not_match_names_the_way_out(relay):
    def fading(batch):
        return lambda signal: signal * gaussian(batch.generator, len(signal), 1, 1)

    with pytest.warns(UserWarning, match="swap first_hop_taps"):
        simulate(100, swap={"first_hop": fading}, relay=relay, **FLAT)
    simulate(100, swap={"first_hop": lambda b: b.default("first_hop")}, snr_db=-20, relay=relay)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda batch: lambda taps: taps[:, 0], r"must return taps of shape \(240, 2, 2"),
        (lambda batch: lambda taps: taps * np.nan, "NaN"),
        (lambda batch: lambda taps: taps[..., :0], "must return taps"),
        (lambda batch: batch.design, "cannot use the design"),
    ],
)
def test_wrong_taps_are_named(block, message):
    with pytest.raises(ValueError, match=f"first_hop_taps.*{message}"):
        simulate(2, swap={"first_hop_taps": block})


def test_a_parameter_keeps_a_name_that_became_a_setting(tmp_path):
    def weaker(batch):
        return lambda signal: signal * 10 ** (batch.parameters["gain_db"] / 20)

    study = {"after": {"source_prefix": weaker}, "parameters": {"gain_db": [-1, -2]}, "frames": 50}
    results = ll.Study(**study, ebn0_db=[0, 3]).run(tmp_path)
    assert [r.gain_db for r in results] == [-1, -1, -2, -2] and ll.load(tmp_path) == results
    assert len(ll.plot(results).axes[0].lines) == 2 and "gain_db=-1" in repr(results[0])
    with pytest.raises(ValueError, match="needs another name"):
        ll.Study(**study, gain_db=3)
