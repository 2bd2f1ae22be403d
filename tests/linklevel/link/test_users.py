"""Several users: on tones of their own, and on the same."""

import numpy as np
import pytest

import blocks
import linklevel as ll
from linklevel.cli import main
from tests.support import ONE_HOP, agree, first_batch, read_csv, simulate, standard_error

FLAT = ONE_HOP | {"channel": "rayleigh"}
RELAYED = {"antennas": "1x2x2", "streams": 1, "precoding": "naive"}
NOMA = ONE_HOP | {"users": 2, "access": "shared", "equalizer": "sic", "code": "conv"}
APART = pytest.mark.parametrize("access", ["localized", "interleaved"])
EACH = pytest.mark.parametrize("access", ["localized", "interleaved", "shared"])
pytestmark = pytest.mark.filterwarnings("ignore:with user_offset")


def near(result, name, value):
    return abs(result[name] - value) < 4 * standard_error(result, name)


@APART
@pytest.mark.parametrize("chain", ["ofdm", "sc-le"])
def test_each_user_has_the_closed_form_of_its_own_level(access, chain):
    settings = FLAT | {"users": 4, "user_step_db": 3, "snr_db": 12, "outage_rate": 0.5}
    result = simulate(4000, **settings, access=access, chain=chain)
    for user, snr in enumerate(10 ** (1.2 - 0.3 * np.arange(4)), 1):
        assert near(result, f"ber_user{user}", (1 - np.sqrt(snr / (2 + snr))) / 2)
        assert near(result, f"outage_user{user}", 1 - np.exp(-(2 ** (4 * 0.5) - 1) / snr))
    for name in ("ber", "fer", "outage"):
        assert result[name] == pytest.approx(np.mean([result[f"{name}_user{n}"] for n in "1234"]))
    assert result.throughput == pytest.approx(sum(result[f"throughput_user{n}"] for n in "1234"))


@pytest.mark.parametrize("changes", [{"precoding": "jsr"}, {"relay": "df", "code": "conv"}])
def test_users_on_their_own_tones_do_as_well_as_one_user_on_such_tones(changes):
    """Every fourth of 64 tones has the response of 16, and the first 16 those of a longer FFT."""
    settings = RELAYED | {"snr_db": 0} | changes
    for access, size in (("interleaved", None), ("localized", 64)):
        many = simulate(2000, **settings, users=4, access=access)
        one = simulate(8000, **settings, block_length=16, fft_size=size)
        assert agree(many, one) and many.bit_errors > 300
        assert many.capacity == pytest.approx(one.capacity, rel=0.02)


def test_interleaved_sc_fdma_has_the_envelope_of_its_symbols():
    link = ll.Link(**ONE_HOP, users=4, access="interleaved", modulation="16qam", snr_db=0)
    signals = ll.trace(link, 3)
    assert signals["mapper"].shape == (3, 4, 1, 16) and signals["first_hop"].shape == (3, 1, 80)
    assert np.allclose(2 * abs(signals["source_precoder"]), np.tile(abs(signals["mapper"]), 4))
    many = simulate(2000, papr=True, **ONE_HOP, users=4, access="interleaved")
    one = simulate(8000, papr=True, **ONE_HOP, block_length=16)
    assert many.papr_source_db == pytest.approx(one.papr_source_db, abs=0.15)


@EACH
def test_a_hop_gives_the_sum_of_the_users_signals_each_turned_by_its_own_offset(access):
    link = ll.Link(**ONE_HOP, users=2, access=access, user_offset=0.3, snr_db=200)
    signals = ll.trace(link, 40)
    offsets = np.linspace(-0.3, 0.3, 6001)
    turns = np.exp(2j * np.pi * np.outer(offsets, np.arange(80) - 16 - 31.5) / 64)
    sent, taps = signals["source_prefix"][:, :, 0], signals["first_hop_taps"][:, :, 0, 0]
    found = []
    for received, *frame in zip(signals["first_hop"][:, 0], sent, taps, strict=True):
        each, fits = [np.convolve(x, h)[:80] for x, h in zip(*frame, strict=True)], [3000, 3000]
        for user in [0, 1] * 6:
            rest = received - each[1 - user] * turns[fits[1 - user]]
            fits[user] = (turns @ (each[user] * rest.conj())).real.argmax()
        rest = received - sum(x * turns[fit] for x, fit in zip(each, fits, strict=True))
        assert np.linalg.norm(rest) < 2e-3 * np.linalg.norm(received)
        found += list(offsets[fits])
    assert np.std(found) == pytest.approx(0.3 / 3**0.5, rel=0.2)


@EACH
@pytest.mark.parametrize(
    "changes", [{}, {"precoding": "rop"}, {"precoding": "fixed-gain"}, {"relay": "df"}]
)
def test_a_relay_keeps_its_budget_for_all_users_together(access, changes):
    link = ll.Link(**RELAYED | changes, users=4, access=access, user_step_db=4, snr_db=10)
    sent = ll.trace(link, 1000)["relay_precoder"]
    assert np.mean(abs(sent) ** 2) * 2 == pytest.approx(10, rel=0.04)


@APART
def test_a_naive_relay_has_one_gain_for_all(access):
    design = first_batch(**RELAYED, users=4, access=access, user_step_db=10, user_offset=0.2).design
    gains = design.relay_precoder[:, 0, 0].reshape(4, -1)
    assert np.allclose(gains, gains[0]) and np.ptp(gains.real) > 0


@EACH
@pytest.mark.parametrize("changes", [
    {"user_offset": 0.3},
    {"user_offset": 0.3, "relay": "af"},
    {"doppler": 0.3},
    {"phase_noise": 0.05},
    {"amplifier": "clip", "backoff_db": 0, "chain": "ofdm"},
    {"pilot_blocks": "0", "blocks_per_frame": 2},
    {"pilot_interval": 2},
    {"csi_error_db": -12},
    {"interferers": 1, "inr_db": 15},
])  # fmt: skip
def test_a_robust_receiver_expects_the_error_that_it_gets(access, changes):
    settings = RELAYED | {"relay": "none", "equalizer": "robust", "snr_db": 25} | changes
    result = simulate(600, **settings, users=2, access=access, user_step_db=6)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.3)


@pytest.mark.parametrize("changes", [
    {"chain": "sc-dfe"},
    {"chain": "sc-turbo"},
    {"chain": "ofdm", "equalizer": "ml"},
    {"relay": "df", "antennas": "1x2x2"},
    {"relay": "af", "antennas": "1x2x2", "precoding": "rop"},
])  # fmt: skip
def test_users_on_the_same_tones_are_the_streams_of_one_sender(changes):
    settings = ONE_HOP | {"antennas": "1x2", "code": "conv"} | changes
    many = simulate(1500, **settings, users=2, access="shared", snr_source_db=2, snr_relay_db=6)
    settings |= {"antennas": "2" + settings["antennas"][1:], "streams": 2}
    one = simulate(1500, **settings, snr_source_db=2 + 10 * np.log10(2), snr_relay_db=6)
    assert many.mse_predicted == pytest.approx(one.mse_predicted, rel=0.03)
    assert many.mse_measured == pytest.approx(one.mse_measured, rel=0.04)
    assert 0.5 < many.ber / one.ber < 3  # its one word has the diversity of both streams


def test_cancelling_a_word_leaves_the_next_user_alone_on_the_channel():
    awgn = {"channel": "awgn", "snr_db": 16}
    noma = simulate(**NOMA | awgn, user_step_db=14)
    alone = simulate(**ONE_HOP | awgn | {"snr_db": 2}, code="conv")
    assert noma.ber_user1 == 0 and near(noma, "ber_user2", alone.ber) and alone.bit_errors > 300
    assert simulate(200, **NOMA | awgn | {"equalizer": "mmse"}, user_step_db=14).fer_user2 == 1


def test_noma_goes_through_a_relay_with_one_antenna_and_through_the_user_s_blocks():
    order = np.random.default_rng(0).permutation(128)
    pair = {"interleaver": order, "deinterleaver": np.argsort(order)}
    swap = {name: lambda batch, n=n: lambda x: x[:, n] for name, n in pair.items()}
    swap |= {f"relay_{name}": build for name, build in swap.items()}
    link = NOMA | {"relay": "df", "antennas": "1x1x1", "channel": "awgn", "snr_db": 25}
    assert simulate(50, swap=swap, **link, user_step_db=10).bit_errors == 0
    with pytest.warns(UserWarning, match="no receiver can tell their words apart"):
        assert simulate(50, **link).ber > 0.2


@APART
def test_each_user_has_a_harq_process_of_its_own(access):
    link = FLAT | {"code": "conv", "transmissions": 3}
    many = simulate(3000, **link, users=2, access=access, user_step_db=9, snr_db=6)
    for user, snr_db in (("user1", 6), ("user2", -3)):
        one = simulate(3000, **link, block_length=32, prefix=8, snr_db=snr_db)
        assert abs(many[f"fer_{user}"] - one.fer) < 6 * standard_error(one, "fer")
        assert 2 * many[f"throughput_{user}"] == pytest.approx(one.throughput, rel=0.06)


def test_a_user_whose_word_has_arrived_goes_on_with_a_new_one():
    words = []

    def noted(batch):
        words.append(batch.signal("bits").reshape(2, -1, batch.link.information_bits))
        return lambda bits: bits

    link = NOMA | {"channel": "awgn", "user_step_db": 40, "snr_db": 20, "transmissions": 2}
    result = simulate(20, after={"encoder": noted}, **link | {"equalizer": "mmse"})
    assert (result.fer_user1, result.fer_user2, result.transmissions_used) == (0, 1, 1.5)
    first, second = words[-2:]
    assert (first[1] == second[1]).all() and 0.4 < (first[0] != second[0]).mean() < 0.6


def test_the_pooled_interval_holds_where_a_frame_s_users_are_lost_together():
    link = {"antennas": "1x1x1", "streams": 1, "precoding": "naive", "users": 8, "code": "none"}
    link |= {"first_hop_channel": "awgn", "second_hop_channel": "rayleigh", "snr_db": 17}
    results = [simulate(192, seed, **link) for seed in range(60)]
    for name in ("ber", "fer"):
        truth = np.mean([result[name] for result in results])
        assert sum(r[f"{name}_low"] <= truth <= r[f"{name}_high"] for r in results) >= 54


@EACH
def test_a_user_s_detector_and_jammer_serve_all_users(access):
    def jammer(batch):
        draws = batch.generator.normal(0, 1.5**0.5, (batch.frames, 2, 80, 2))
        return lambda signal: signal + draws.view(complex)[..., 0]

    def told(batch):
        return lambda csi: blocks.Csi(csi.channel, 4 * csi.noise)

    link = ONE_HOP | {"antennas": "1x2", "users": 2, "access": access, "code": "conv"}
    swap = {"detector": lambda batch: blocks.Lmmse(batch.csi, batch.waveform)}
    jammed = simulate(1000, swap=swap, after={"first_hop": jammer, "csi": told}, **link, snr_db=6)
    plain = simulate(1000, **link, snr_db=6 - 10 * np.log10(4))
    assert agree(jammed, plain) and jammed.capacity == pytest.approx(plain.capacity)


def test_users_take_different_draws_of_a_channel_file(tmp_path):
    taps = np.arange(1.0, 7).reshape(6, 1, 1, 1) + 0j
    np.savez(file := tmp_path / "taps.npz", G=taps / np.sqrt(np.mean(abs(taps) ** 2)))
    drawn = ll.trace(ll.Link(**ONE_HOP, users=2, channel=file), 4)["first_hop_taps"].reshape(4, 2)
    assert np.allclose(drawn / drawn[0, 0], [[1, 4], [2, 5], [3, 6], [4, 1]])
    with pytest.raises(ValueError, match="need a channel each"):
        simulate(**ONE_HOP, users=8, channel=file)


@pytest.mark.parametrize("access", ["localized", "shared"])
def test_nr_slots_carry_a_transport_block_for_each_user(access):
    link = ONE_HOP | {"standard": "nr", "antennas": "1x4", "mcs": 9, "channel": "tdla30"}
    result = simulate(16, **link, resource_blocks=4, users=2, access=access, snr_db=25)
    alone = ll.Link(**link, resource_blocks=4 if access == "shared" else 2)
    assert result.bits == 16 * 2 * alone.information_bits and result.frame_errors == 0


@pytest.mark.parametrize(("settings", "cause"), [
    ({"users": 3}, "must divide block_length = 64: take 2 or 4 users"),
    ({"users": 2, "standard": "nr"}, "must divide resource_blocks = 25: take 1 or 5 users"),
    ({"users": 2, "standard": "nr", "resource_blocks": 14}, "no prime factor above 5"),
    ({"users": 5, "standard": "nr", "access": "interleaved"}, "no allocation"),
    ({"users": 2, "access": "shared"}, "not precoded together"),
    ({"users": 2, "estimator": "conditional"}, "needs one user"),
    ({"users": 2, "across_tones": True}, "all subcarriers in one detector"),
    ({"users": 16, "user_step_db": 20}, "300 dB below"),
])  # fmt: skip
def test_what_cannot_exist_is_refused_with_the_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**settings)


def test_a_search_and_a_plot_take_one_user_or_the_worst(tmp_path):
    study = ll.Study(**FLAT, users=2, user_step_db=6, snr_db=[5, 10], block_length=8)
    snr_db = 10 * np.log10(2 * 0.9**2 / (1 - 0.9**2))
    for flow, expected in (("user1", snr_db), ("user2", snr_db + 6), ("worst", snr_db + 6)):
        (found,) = study.find(0.05, flow=flow, tolerance_db=0.3, workers=1)
        assert found.required_db == pytest.approx(expected, abs=0.45) and found.flow == flow
    with pytest.raises(ValueError, match="Valid: user1, user2, worst"):
        study.find(0.05, flow="user3")
    results = study.run(tmp_path, workers=1)
    for flow, names in (("all", ["user1", "user2"]), ("worst", ["user2"])):
        lines = ll.plot(ll.load(tmp_path), flow=flow).axes[0].lines
        drawn = [[result[f"ber_{name}"] for result in results] for name in names]
        assert [list(line.get_ydata()) for line in lines] == drawn
    assert main(["plot", str(tmp_path), "--flow", "user2", "--y", "throughput"]) == 0
    assert (tmp_path / "throughput_user2.png").exists()
    assert float(read_csv(tmp_path / "results.csv")[0]["fer_user2_high"]) > results[0].fer_user2


def test_a_measure_may_keep_a_name_that_has_become_a_setting():
    measure = {"users": lambda batch: np.full(batch.frames, 2.5)}
    result = ll.simulate(ll.Link(), 10, measure=measure, workers=1)
    assert result["users"] == 2.5 and "users=2.5 [" in repr(result)
    assert ll.plot([result], y="users").axes[0].lines
