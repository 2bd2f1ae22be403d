import numpy as np
import pytest
from scipy import integrate, special

import blocks
import linklevel as ll
from linklevel.channels.tdl import PROFILES
from tests.support import ONE_HOP, QUIET, agree, gaussian, simulate

GRID = {"block_length": 60, "fft_size": 128}
SILENT = ONE_HOP | {"chain": "ofdm", "snr_db": 200}
SLOT = ONE_HOP | {"chain": "ofdm", "block_length": 300, "fft_size": 512, "prefix": 36}
SLOT |= {"blocks_per_frame": 14, "pilot_blocks": "2+11", "tone_spacing_khz": 15}
SLOT |= {"antennas": "1x2", "channel": "tdlc300", "doppler_hz": 100, "snr_db": 8}
pytestmark = pytest.mark.filterwarnings("ignore:.*robust|with source_precoder swapped")


def on_tones(link, signal):
    grid = link.grid
    spectrum = np.fft.fft(signal.reshape(*signal.shape[:2], -1, grid.size), norm="ortho")
    return spectrum[..., np.arange(grid.subcarriers) - grid.subcarriers // 2]


def constant(batch):
    return lambda signal: np.ones_like(signal) * 1e10


@pytest.mark.parametrize("chain", ["sc-le", "ofdm", "otfs"])
@pytest.mark.parametrize(("tones", "size"), [(60, 128), (21, 49), (7, 7)])
def test_each_waveform_lies_on_the_middle_tones(chain, tones, size):
    link = ll.Link(
        **ONE_HOP, chain=chain, block_length=tones, fft_size=size, blocks_per_frame=3, snr_db=0
    )
    signals = ll.trace(link, 2)
    expected = signals["mapper"].reshape(2, 1, 3, tones)
    expected = expected if chain == "ofdm" else np.fft.fft(expected, norm="ortho")
    expected = np.fft.ifft(expected, axis=2, norm="ortho") if chain == "otfs" else expected
    np.testing.assert_allclose(on_tones(link, signals["source_precoder"]), expected, atol=1e-12)
    assert np.isclose(np.linalg.norm(signals["source_precoder"]), np.linalg.norm(expected))
    sent = signals["source_prefix"].reshape(2, 3, -1)
    np.testing.assert_array_equal(sent[..., :16], sent[..., size:][..., :16])


@pytest.mark.parametrize("chain", ["sc-le", "sc-dfe", "ofdm", "otfs"])
def test_on_a_channel_that_stands_still_more_blocks_change_nothing(chain):
    one, more = (simulate(960, chain=chain, blocks_per_frame=n, ebn0="net") for n in (1, 3))
    assert agree(one, more) and more.bits == 3 * one.bits
    assert more.mse_measured == pytest.approx(one.mse_measured, rel=0.06)


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_the_taps_move_as_j0_says():
    link = ll.Link(**SILENT, channel="rayleigh", doppler=0.3, blocks_per_frame=6, block_length=16)
    tap = ll.trace(link, 4800, swap={"source_precoder": constant})["first_hop"][:, 0] / 1e10
    window = np.flatnonzero(np.arange(tap.shape[1]) % 32 >= 16)
    measured = (tap[:, window] * tap[:, window[:1]].conj()).mean(axis=0)
    assert abs(measured - special.j0(2 * np.pi * 0.3 * (window - 16) / 16)).max() < 0.05


@pytest.mark.parametrize(
    ("name", "value", "correlation"),
    [
        ("doppler", 0.01, lambda t: special.j0(0.02 * np.pi * t)),
        ("doppler", 0.2, lambda t: special.j0(0.4 * np.pi * t)),
        ("doppler", 1, lambda t: special.j0(2 * np.pi * t)),
        ("phase_noise", 0.02, lambda t: np.exp(-0.02 * np.pi * t)),
    ],
)
@pytest.mark.parametrize("channel", ["rayleigh", "tdl-c"])
def test_the_leakage_is_its_closed_form(name, value, correlation, channel):
    link = ll.Link(
        **SILENT, **{name: value}, channel=channel, block_length=64, fft_size=64, prefix=20
    )
    signals = ll.trace(link, 2400)
    last = "receiver_phase_noise" if name == "phase_noise" else "receiver_prefix_removal"
    response = np.fft.fftshift(np.fft.fft(signals["first_hop_taps"][:, 0], 64), axes=2)[:, None]
    expected = response * on_tones(link, signals["source_precoder"])
    leak = np.mean(abs(on_tones(link, signals[last]) - expected) ** 2) / 1e20
    kept = 2 * integrate.quad(lambda t: (1 - t) * correlation(t), 0, 1)[0]
    assert leak == pytest.approx(1 - kept, rel=0.07)


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_line_of_sight_only_turns():
    link = ll.Link(**SILENT, channel="rayleigh", rician_k_db=100, doppler=0.1, blocks_per_frame=4)
    tap = ll.trace(link, 100, swap={"source_precoder": constant})["first_hop"][:, 0, 16:] / 1e10
    shifts = np.angle(tap[:, -1] / tap[:, -33]) / np.pi
    assert np.allclose(abs(tap), 1, atol=0.02) and 0.09 < abs(shifts).max() < 0.101


@pytest.mark.parametrize(
    ("tones", "size", "channel"), [(108, 128, "tdlc300"), (300, 512, "tdla30")]
)
def test_on_a_grid_a_tdl_keeps_its_delays(tones, size, channel):
    link = ll.Link(
        **SILENT, block_length=tones, fft_size=size, channel=channel, tone_spacing_khz=15
    )
    signals = ll.trace(link, 40)
    received, sent = (
        on_tones(link, signals[n]) for n in ("receiver_prefix_removal", "source_precoder")
    )
    delays = np.array(PROFILES[channel])[:, 0] * int(channel[4:]) * 1e-9
    paths = np.exp(-2j * np.pi * np.outer((np.arange(tones) - tones // 2) * 15e3, delays))
    response = (received / sent)[:, 0, 0].T
    gains = np.linalg.lstsq(paths, response, rcond=None)[0]
    np.testing.assert_allclose(paths @ gains, response, atol=1e-7)


@pytest.mark.filterwarnings("ignore:prefix")
def test_a_late_path_brings_the_block_before():
    """Against the sum of each block's tones, evaluated at the delayed times."""
    from blocks.radio.time_varying import TimeVaryingChannel

    rng, band, delays = np.random.default_rng(0), blocks.Band(5, 8), (0.0, 1.5, 6.3)
    tones, gains = gaussian(rng, 1, 1, 3, 5), gaussian(rng, 3)
    bare = band.synthesised(tones).reshape(3, 8)
    sent = np.hstack([bare[:, -2:], bare]).reshape(1, 1, 30)
    channel = TimeVaryingChannel(
        gains.reshape(1, 1, 1, 1, 1, 3), np.ones((1, 10)), band, delays=delays
    )
    for n in (12, 15, 16, 17, 22, 29):
        times = n - np.array(delays)
        waves = np.exp(2j * np.pi * np.outer(times % 10 - 2, band.frequencies)) / 8**0.5
        expected = (tones[0, 0, (times // 10).astype(int)] * waves).sum(axis=1) @ gains
        assert channel(sent)[0, 0, n] == pytest.approx(expected)


@pytest.mark.parametrize("more", [{"doppler": 0.1}, {"phase_noise": 0.05}])
@pytest.mark.parametrize(
    "settings", [{"blocks_per_frame": 2}, {"relay": "df", "chain": "ofdm"} | GRID]
)
def test_robust_expects_the_mse_that_it_gets(more, settings):
    plain, robust = (
        simulate(960, equalizer=name, snr_db=35, **more, **settings) for name in ("mmse", "robust")
    )
    assert robust.mse_measured == pytest.approx(robust.mse_predicted, rel=0.15)
    assert robust.mse_measured < plain.mse_measured > 2 * plain.mse_predicted


def test_a_relay_keeps_its_budget_over_a_frame_that_moves():
    link = ll.Link(doppler=0.1, blocks_per_frame=8, snr_db=20)
    spent = (abs(ll.trace(link, 480)["relay_precoder"]) ** 2).sum(axis=(1, 2)) / 8
    assert spent.mean() == pytest.approx(link.relay_budget, rel=0.015)


def test_the_estimators_cost_little():
    perfect, lmmse, ls = (
        simulate(160, **SLOT, channel_estimator=name).ber for name in ("perfect", "lmmse", "ls")
    )
    assert perfect < lmmse < 1.2 * perfect < ls < 2.2 * perfect


@pytest.mark.parametrize("estimator", ["lmmse", "ls"])
@pytest.mark.parametrize(
    "settings",
    [
        {"relay": "none", "antennas": "4x4", "streams": 4, "channel": "rayleigh"},
        {"antennas": "3x3x4", "streams": 3, "direct_link_db": 0, "channel": "rayleigh"},
        {"relay": "df", "chain": "sc-dfe", "channel": "rayleigh", "block_length": 33},
    ],
)
def test_without_noise_pilots_give_the_channel_of_each_stream(estimator, settings):
    frame = {"blocks_per_frame": 3, "pilot_blocks": "1", "precoding": "naive"}
    result = simulate(48, **frame, **settings, **QUIET, channel_estimator=estimator)
    assert result.bit_errors == 0 and result.mse_measured < 1e-8


@pytest.mark.parametrize("relay", ["none", "af"])
def test_lmmse_knows_its_own_error(relay):
    settings = SLOT | {"antennas": "2x2x2", "streams": 2, "relay": relay, "doppler_hz": 0}
    seen = {}

    def look(batch):
        seen["error"] = batch.default("channel_estimator").error
        return np.asarray

    loud, quiet = (
        ll.trace(ll.Link(**settings | {"snr_db": db}), 32, after={"channel_estimator": look})
        for db in (50, 10)
    )
    truth, estimate = loud["channel_estimator"] / 100, quiet["channel_estimator"]
    truth *= np.linalg.norm(estimate) / np.linalg.norm(truth) if relay == "af" else 1
    assert np.mean(abs(estimate - truth) ** 2) == pytest.approx(seen["error"], rel=0.3)


@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_a_users_estimator_sees_the_pilots_and_sets_the_receiver():
    def negated(batch):
        ours = batch.default("channel_estimator")
        return lambda tones: -ours(tones.reshape(batch.frames, 2, 600))

    assert simulate(16, **SLOT, swap={"channel_estimator": negated}).ber > 0.9


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"chain": "ofdm"}, 10.5),
        ({}, 7.4),
        ({"modulation": "pi/2-bpsk"}, 5.8),
        ({"modulation": "pi/2-bpsk", "spectral_shaping": 0.28}, 2.3),
        ({"modulation": "pi/2-bpsk", "spectral_shaping": 0.28, "fft_size": None}, 2.3),
    ],
)
def test_peak_powers_are_those_of_the_separate_model(settings, expected):
    grid = {"block_length": 288, "fft_size": 2048, "blocks_per_frame": 4}
    result = simulate(480, papr=True, **ONE_HOP, **grid | settings)
    assert result.papr_source_db == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "block_length": 34, "feedback": "soft"},
        {"chain": "sc-turbo", "code": "conv", "block_length": 33},
        {"chain": "ofdm", "equalizer": "ml", "block_length": 33},
        {"estimator": "conditional", "block_length": 33},
    ],
)
def test_turning_every_other_symbol_costs_nothing_on_awgn(settings):
    settings = ONE_HOP | settings | {"channel": "awgn", "blocks_per_frame": 2, "snr_db": -2}
    plain, turning = (simulate(960, **settings, modulation=name) for name in ("bpsk", "pi/2-bpsk"))
    assert agree(plain, turning) and plain.ber > 1e-3


def test_1024qam_has_the_closed_forms_ber():
    result = simulate(480, **ONE_HOP, channel="awgn", modulation="1024qam", snr_db=33)
    nearest = 0.4 * (1 - 1 / 32) * special.ndtr(-np.sqrt(3 * 10**3.3 / 1023))
    assert result.ber == pytest.approx(nearest, rel=0.1)


def test_an_amplifier_on_a_grid_distorts_as_a_gaussian_signal_does():
    grid = {"block_length": 300, "fft_size": 512, "blocks_per_frame": 2, "amplifier": "clip"}
    linear, hard = (simulate(112, **SILENT, **grid, backoff_db=db) for db in (60, 0))
    assert linear.evm_source < 1e-9 and linear.aclr_source_db > 200
    assert 12.08 < -20 * np.log10(hard.evm_source) < 15 and 17 < hard.aclr_source_db < 23


def test_real_units():
    units = {"tone_spacing_khz": 30, "doppler_hz": 1500, "delay_spread_ns": 2 / 3.84e-3}
    real, plain = simulate(240, **GRID, **units), simulate(240, **GRID, doppler=0.05)
    assert real.bit_errors == pytest.approx(plain.bit_errors, abs=2)
    result = simulate(16, **SLOT | {"snr_db": 90, "doppler_hz": 0})
    assert result.throughput_mbps == pytest.approx(7200 / (14 * 548 / 7.68))
    assert "throughput_mbps" not in plain


def test_own_taps_move_with_the_model_and_keep_the_paths():
    settings = SLOT | {"channel_estimator": "perfect"}
    halved = simulate(16, **settings, swap={"first_hop_taps": lambda _: lambda taps: taps / 2})
    assert halved.bit_errors == pytest.approx(
        simulate(16, **settings, gain_db=-6.0206).bit_errors, abs=2
    )
    with pytest.raises(ValueError, match="may only scale and mix"):
        simulate(2, **settings, swap={"first_hop_taps": lambda _: lambda taps: taps[..., :9]})
    with pytest.warns(UserWarning, match="doppler has no effect on first_hop_taps"):
        simulate(2, doppler=0.01, swap={"first_hop_taps": lambda _: np.ones_like})


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "importance", "doppler": 0.03, "block_length": 16, "channel_taps": 4},
        {"estimator": "importance", "chain": "ofdm", "channel": "tdl-a", "prefix": 20} | GRID,
        {"estimator": "conditional", "chain": "otfs", "pilot_blocks": "0", "precoding": "naive"},
        {"estimator": "bound", "code": "conv", "ebn0_relay_db": -1},
    ],
)
@pytest.mark.filterwarnings("ignore:the exponential")
def test_the_estimators_agree_with_counting(settings):
    settings = settings | {"blocks_per_frame": 2}
    assert agree(simulate(480, **settings), simulate(4800, **settings | {"estimator": "count"}))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"doppler": 400}, "400 subcarrier spacings, or 6,000,000 Hz at 15 kHz.*doppler_hz"),
        ({"doppler_hz": 5}, "needs tone_spacing_khz"),
        ({"doppler_hz": 5, "doppler": 0.1, "tone_spacing_khz": 15}, "one or the other"),
        ({"doppler": 0.1, "channel": "awgn"}, "needs a fading model"),
        ({"channel": "tdla30"}, "needs tone_spacing_khz"),
        ({"fft_size": 63}, "at least block_length"),
        ({"pilot_blocks": "1"}, "counted from 0"),
        ({"pilot_blocks": "2+2"}, "different blocks"),
        ({"pilot_blocks": 0, "blocks_per_frame": 2}, 'smooth across the subcarriers.*"perfect"'),
    ],
)
def test_what_cannot_be_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ll.Link(**settings)


def test_doubtful_units_are_shown_both_ways():
    with pytest.warns(UserWarning, match="0.05 is only 3.3e-06 subcarrier spacings"):
        simulate(2, doppler_hz=0.05, tone_spacing_khz=15)
    with pytest.warns(UserWarning, match=r"prefix = 9 \(1,172 ns\).*19.9 samples \(2,591 ns\)"):
        simulate(2, **SLOT | {"prefix": 9, "snr_db": 40})


@pytest.mark.parametrize("relay", ["none", "af", "df"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_end_of_the_frame_before_is_that_of_the_whole_frame(relay):
    """With a block of the user's, all of the frame before passes the last precoder."""
    link = ll.Link(chain="ofdm", relay=relay, prefix=2, blocks_per_frame=3)
    whole = ll.trace(link, 5, after={"mapper": lambda batch: lambda symbols: symbols})
    assert np.allclose(ll.trace(link, 5)["equalizer"], whole["equalizer"], rtol=0, atol=1e-12)
