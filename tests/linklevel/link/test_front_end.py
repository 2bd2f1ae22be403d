"""Oscillators that run on, following their phase, images, converters and the least back-off."""

import warnings

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import norm

import linklevel as ll
from blocks.radio.converter import Converter, best_step
from blocks.radio.oscillator import MASKS, Oscillator
from tests.references import reference_document
from tests.support import ONE_HOP, agree, gaussian, simulate, standard_error

AWGN = ONE_HOP | {"channel": "awgn"}
WAVEFORMS = pytest.mark.parametrize("chain", ["ofdm", "sc-le"])
pytestmark = pytest.mark.filterwarnings("ignore:with .* the error that|.* cannot resolve")


def phases(frames, **settings):
    signals = ll.trace(ll.Link(**AWGN, snr_db=200, **settings), frames)
    last = [name for name in signals if name.startswith("receiver_")][-1]
    return np.unwrap(np.angle(signals[last] / signals["receiver_prefix_removal"]))[:, 0]


def test_untracked_the_ramp_and_the_walk_run_on_through_the_prefixes():
    frame = {"phase_tracking": "none", "blocks_per_frame": 3, "block_length": 8, "prefix": 4}
    times = np.add.outer([0, 12, 24], np.arange(8)).ravel()
    assert np.allclose(
        phases(1, **frame, frequency_offset=0.2), 2 * np.pi * 0.2 * (times - 3.5) / 8
    )
    walk = phases(4000, **frame, phase_noise=0.01)
    assert np.allclose(walk[:, :8].mean(axis=1), 0)
    assert np.allclose((walk - walk[:, :1]).var(axis=0), 2 * np.pi * 0.01 * times / 8, rtol=0.1)


@pytest.mark.parametrize("name", list(MASKS))
def test_a_mask_s_measured_spectrum_is_that_of_the_file(name):
    file = reference_document("phase_noise_masks.json")
    frame = {"block_length": 1024, "blocks_per_frame": 4, "prefix": 0, "phase_tracking": "none"}
    ghz = 2 * file[name]["base_hz"] / 1e9
    for hertz, level in zip(file["offsets_hz"], file[name]["computed_psd_at_base"], strict=True):
        drawn = phases(
            48, **frame, phase_noise_mask=name, carrier_ghz=ghz, tone_spacing_khz=hertz / 64e3
        )
        density = welch(drawn, 16 * hertz, nperseg=2048, return_onesided=False)[1].mean(axis=0)
        assert 10 * np.log10(density[126:131].mean()) == pytest.approx(level + 6.02, abs=0.7)


@pytest.mark.parametrize("name", list(MASKS))
def test_offsets_that_a_frame_cannot_resolve_still_move_the_phase(name):
    oscillator, hertz = Oscillator(MASKS[name], 70, 1e8, 256), np.geomspace(1e-4, 5e7, 100_000)
    drawn = oscillator.phases(gaussian(np.random.default_rng(1), 4000, oscillator.subcarriers))
    density = MASKS[name].density(hertz, 70) * np.gradient(hertz)
    assert drawn[:, 0].var() == pytest.approx(2 * density.sum(), rel=0.1)
    for lag in (1, 30, 255):
        expected = (8 * density * np.sin(np.pi * hertz * lag / 1e8) ** 2).sum()
        assert oscillator.wander[lag] == pytest.approx(expected, rel=0.1)
        assert (drawn[:, lag] - drawn[:, 0]).var() == pytest.approx(expected, rel=0.15)


@WAVEFORMS
def test_tracking_saves_the_slots_that_an_untracked_receiver_loses(chain):
    slot = AWGN | {"standard": "nr", "mcs": 20, "snr_db": 22, "phase_noise": 0.003, "chain": chain}
    none, tracked = (simulate(64, **slot, phase_tracking=way) for way in ("none", "pilots"))
    assert none.fer > 0.2 and tracked.fer < 0.05 and tracked.bits == none.bits


def test_known_symbols_cost_throughput_and_energy_and_keep_the_power():
    link = AWGN | {"modulation": "64qam", "block_length": 96, "ebn0": "net", "ebn0_db": 40}
    tracked = link | {"phase_tracking": "pilots", "tracking_share": "1/8"}
    assert simulate(10, **tracked).throughput == pytest.approx(
        7 / 8 * simulate(10, **link).throughput
    )
    assert ll.Link(**tracked).source_budget == pytest.approx(7 / 8 * ll.Link(**link).source_budget)
    for chain, places in (
        ("ofdm", np.arange(3, 96, 8)),
        ("sc-le", np.add.outer([14, 46, 78], range(4))),
    ):
        sent = ll.trace(ll.Link(**tracked, chain=chain), 50)["mapper"][:, 0]
        assert list(np.flatnonzero((sent == sent[0]).all(axis=0))) == list(places.ravel())
        assert np.mean(abs(sent[0, places]) ** 2) == pytest.approx(1, abs=0.15)


def test_a_single_carrier_follows_the_phase_within_a_block():
    link = AWGN | {"block_length": 256, "snr_db": 40, "phase_noise": 0.02, "tracking_share": 1 / 8}
    told, tracked = (simulate(200, **link, phase_tracking=way) for way in ("ideal", "pilots"))
    assert told.mse_measured == pytest.approx(np.pi * 0.02 / 3, rel=0.15)
    assert tracked.mse_measured < told.mse_measured / 5


@pytest.mark.parametrize("changes", [
    {"chain": "sc-dfe", "feedback_taps": 3},
    {"chain": "sc-turbo"},
    {"chain": "afdm", "equalizer": "ep"},
    {"chain": "ofdm", "equalizer": "ml", "precoding": "rop"},
    {"equalizer": "zf", "fft_size": 128, "modulation": "pi/2-bpsk"},
    {"relay": "df", "direct_link_db": 0},
    {"direct_link_db": 0, "pilot_blocks": "0+3", "precoding": "naive", "channel_taps": 4},
    {"users": 2, "access": "interleaved"},
    {"users": 2, "access": "shared", "streams": 1, "precoding": "naive", "equalizer": "sic"},
])  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*the MSE measured")
def test_tracking_follows_an_offset_on_any_link(changes):
    link = {"blocks_per_frame": 5, "frequency_offset": 0.06, "snr_db": 35, "code": "conv"} | changes
    none, tracked = (simulate(32, **link, phase_tracking=way) for way in ("none", "pilots"))
    assert tracked.bit_errors == 0 and tracked.mse_measured < none.mse_measured / 4


def test_receivers_that_estimate_but_are_told_the_phase_say_so():
    link = ONE_HOP | {"pilot_blocks": "0", "blocks_per_frame": 2, "phase_noise": 1e-4, "snr_db": 9}
    with pytest.warns(UserWarning, match="told each block's true mean phase") as said:
        ll.Study(**link, chain=["ofdm", "sc-le"], frames=4).run(workers=1)
    assert len(said) == 1
    with warnings.catch_warnings(action="error"):
        for changes in ({"phase_tracking": "ideal"}, {"channel_estimator": "perfect"}):
            simulate(4, **link | changes)


@pytest.mark.parametrize(("bits", "step", "error"), [
    (1, 1.596, 0.3634), (2, 0.9957, 0.1188), (3, 0.5860, 0.03744), (4, 0.3352, 0.01154),
])  # fmt: skip
def test_the_converter_has_the_steps_and_errors_of_max_s_table(bits, step, error):
    assert best_step(bits) == pytest.approx((step, error), rel=6e-4)
    signal = 3 * gaussian(np.random.default_rng(1), 1, 1, 200_000)
    rounded = Converter(bits, np.array([[9.0]]))(signal)
    levels = (np.arange(2**bits) - (2**bits - 1) / 2) * step * 3 / 2**0.5
    assert np.allclose(np.unique(rounded.imag), levels, rtol=6e-4)
    assert np.mean(abs(rounded - signal) ** 2) / 9 == pytest.approx(error, rel=0.02)
    assert np.vdot(signal, rounded).real / np.vdot(signal, signal).real == pytest.approx(
        1 - error, rel=0.005
    )


def test_one_bit_costs_qpsk_nothing_on_awgn_and_sixteen_change_nothing():
    result = simulate(**AWGN, adc_bits=1, snr_db=4)
    assert abs(result.ber - norm.sf(10**0.2)) < 4 * standard_error(result)
    fine, plain = simulate(300, adc_bits=16, image_rejection_db=200), simulate(300)
    assert fine.mse_measured == pytest.approx(plain.mse_measured, rel=1e-4)


@pytest.mark.parametrize("changes", [
    {}, {"fft_size": 128}, {"interferers": 1, "inr_db": 20}, {"users": 4, "user_step_db": 5},
    {"amplifier": "clip", "backoff_db": 0},
    {"relay": "none", "doppler": 0.3, "blocks_per_frame": 2},
])  # fmt: skip
def test_the_step_follows_the_power_that_each_antenna_gets(changes):
    signals = ll.trace(ll.Link(chain="ofdm", adc_bits=1, snr_db=10, **changes), 300)
    ratios = abs(signals["receiver_prefix_removal"] / signals["receiver_converter"]) ** 2
    assert (
        ratios.mean() * (1 - 0.3634) == pytest.approx(1, rel=0.04)
        and ratios.mean(axis=2).std() < 0.4
    )


@pytest.mark.parametrize("impairment", [
    {"adc_bits": 3},
    {"image_rejection_db": 12},
    {"adc_bits": 5, "image_rejection_db": 3, "equalizer": "widely-linear"},
    {"phase_noise_mask": "set-b", "tone_spacing_khz": 960, "carrier_ghz": 140},
    {"phase_noise": 0.003, "phase_tracking": "none", "blocks_per_frame": 4},
])  # fmt: skip
@pytest.mark.parametrize("link", [
    {"relay": "df"},
    {"fft_size": 128, "interferers": 1, "inr_db": 15},
    {"users": 2, "user_step_db": 10},
    {"precoding": "naive", "pilot_blocks": "0", "blocks_per_frame": 4, "phase_tracking": "none"},
])  # fmt: skip
def test_a_robust_receiver_expects_the_error_that_it_gets(impairment, link):
    settings = {"chain": "ofdm", "equalizer": "robust", "streams": 1, "snr_db": 30} | link
    result = simulate(300, **settings | impairment)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.35)


def test_an_image_lands_on_the_opposite_tone_and_can_be_undone():
    link = {"chain": "ofdm", "modulation": "16qam", "relay": "df", "snr_db": 20}
    signals = ll.trace(ll.Link(**link, image_rejection_db=20), 200)
    received, imaged = (
        np.fft.fft(signals[f"relay_{name}"]) for name in ("prefix_removal", "image")
    )
    factors = (imaged - received) / received[:, :, -np.arange(64)].conj()
    assert np.allclose(factors, factors[:, :, :1]) and np.allclose(abs(factors), 0.1)
    assert abs(factors.mean()) < 0.02
    undone = simulate(300, **link, image_rejection_db=6, equalizer="widely-linear")
    assert undone.bit_errors == simulate(300, **link).bit_errors > 100


@pytest.mark.parametrize(
    "changes", [{}, {"relay": "df", "hops": 3, "precoding": "rop", "fft_size": 128}]
)
def test_each_node_gets_the_least_back_off_that_meets_the_aclr(changes):
    found = simulate(1000, amplifier="rapp", aclr_db=30, **changes)
    assert np.allclose([found.aclr_source_db, found.aclr_relay_db], 30, atol=0.25)
    backoffs = {name: found[name] for name in ("backoff_db", "backoff_relay_db")}
    assert agree(simulate(1000, amplifier="rapp", **changes, **backoffs), found)
    less = simulate(
        1000, amplifier="rapp", **changes, **{n: db - 0.3 for n, db in backoffs.items()}
    )
    assert max(less.aclr_source_db, less.aclr_relay_db) < 29.8


def test_found_back_offs_stay_one_curve_and_give_a_search_its_saturation(tmp_path):
    study = ll.Study(**ONE_HOP, amplifier="clip", aclr_db=30, snr_db=[0, 5], frames=480)
    assert study.run(tmp_path, workers=1) == ll.load(tmp_path)
    assert len(ll.plot(ll.load(tmp_path)).axes[0].lines) == 1
    (row,) = study.find(0.05, tolerance_db=1, workers=1)
    assert (
        row.saturation_db == pytest.approx(row.required_db + row.backoff_db) and row.backoff_db < 3
    )
    with pytest.raises(ValueError, match="out of reach"):
        simulate(1, amplifier="rapp(0.1)", aclr_db=100)


@pytest.mark.parametrize(("settings", "cause"), [
    ({"phase_noise_mask": "set-a"}, "needs tone_spacing_khz"),
    ({"phase_noise_mask": "set-a", "tone_spacing_khz": 15, "phase_noise": 0.1}, "to be the only"),
    ({"phase_tracking": "pilots", "chain": "otfs", "blocks_per_frame": 2}, "within their block"),
    ({"phase_tracking": "pilots", "block_length": 1}, "a symbol for data"),
    ({"tracking_share": "1/0"}, "must be a finite number"),
    ({"adc_bits": 3, "estimator": "conditional"}, "which rounding is not"),
    ({"image_rejection_db": 0, "equalizer": "widely-linear"}, "to undo it"),
    ({"channel": "eva"}, "needs tone_spacing_khz"),
    ({"channel": "profile(0 30 / 0)"}, "has 2 delays and 1 powers"),
    ({"channel": "profile(0 -30 / 0 0)"}, "delay in ns = '-30' must be from 0"),
    ({"channel": "profile(0 30 / 0 nan)"}, "power in dB = 'nan' must be a finite"),
    ({"channel": "profile(0 30,5 / 0 -1,5)"}, "decimal comma"),
    ({"channel": "profile(0 30)"}, "delays in ns and powers in dB"),
    ({"channel": "profile(0 9e8 / 0 0)", "tone_spacing_khz": 15}, "puts the last path at"),
])  # fmt: skip
def test_what_cannot_exist_is_refused_with_the_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**settings)
