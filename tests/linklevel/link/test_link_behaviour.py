"""Whole links against closed forms, their own predictions, and a separate numerical model."""

import warnings

import numpy as np
import pytest
from scipy.special import k1, ndtr

import linklevel as ll
from linklevel.settings.declared import SETTINGS
from tests.references import reference_rows
from tests.support import CHAINS, QUIET, simulate, standard_error

SINGLE = {"antennas": "1x1x1", "streams": 1}


def two_hops(first, second):
    return first * second / (first + second + 1)


def awgn_ber(modulation, snr):
    """Gray-coded closed forms at a symbol SNR."""
    q = lambda x: ndtr(-x)  # noqa: E731
    if modulation == "8psk":
        near, far = (q(np.sqrt(2 * snr) * np.sin(n * np.pi / 8)) for n in (1, 3))
        return (near + far + near * (1 - far) + far * (1 - near)) / 3
    weights, scale = {
        "bpsk": ({1: 1}, 2),
        "qpsk": ({1: 1}, 1),
        "16qam": ({1: 3 / 4, 3: 1 / 2, 5: -1 / 4}, 1 / 5),
        "64qam": ({1: 7 / 12, 3: 1 / 2, 5: -1 / 12, 9: 1 / 12, 13: -1 / 12}, 1 / 21),
    }[modulation]
    return sum(weight * q(n * np.sqrt(scale * snr)) for n, weight in weights.items())


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
@pytest.mark.parametrize(
    ("chain", "estimator"), [(chain, "count") for chain in CHAINS] + [("ofdm", "conditional")]
)
def test_awgn_matches_the_closed_form(modulation, chain, estimator):
    result = simulate(
        chain=chain, channel="awgn", modulation=modulation, estimator=estimator, ebn0_relay_db=4
    )
    width = ll.Link(modulation=modulation).bits_per_symbol
    snr = two_hops(width * 10**1.6, width * 10**0.4)
    assert abs(result.ber - awgn_ber(modulation, snr)) < 4 * standard_error(result)
    assert result.capacity == pytest.approx(2 * np.log2(1 + snr))


def test_the_conditional_estimator_is_exact_where_counting_sees_nothing():
    result = simulate(10, channel="awgn", estimator="conditional", ebn0_relay_db=20)
    expected = awgn_ber("qpsk", two_hops(2 * 10**1.6, 200))
    assert result.ber == pytest.approx(expected, rel=1e-8, abs=0) and expected < 1e-13


@pytest.mark.parametrize("chain", CHAINS)
def test_flat_rayleigh_matches_the_closed_form(chain):
    """The two-hop SNR exceeds s with probability z K1(z) exp(-s / a - s / b)."""
    result = simulate(20_000, chain=chain, channel_taps=1, normalize_channel=True, **SINGLE)
    a, b, u = 2 * 10**1.6, 2 * 10**0.8, (np.arange(8000) + 0.5) / 1000
    z = 2 * np.sqrt(u**2 * (u**2 + 1) / (a * b))
    outage = 1 - z * k1(z) * np.exp(-(u**2) * (1 / a + 1 / b))
    expected = (outage * np.exp(-(u**2) / 2)).sum() / 1000 / np.sqrt(2 * np.pi)
    assert abs(result.ber - expected) < 4 * standard_error(result)


def test_the_separate_models_rows():
    """An interleaver moves a coded BER, under amse and gmse by a factor of 2 and more."""
    rows = reference_rows("expected_ber.csv")
    curves = [
        {name: row[name] for name in row if name in SETTINGS} | {"label": f"row {number}"}
        for number, row in enumerate(rows)
    ]
    results = ll.Study(curves=curves, frames=12_000).run(workers=1)  # They share their draws.
    for row, result in zip(rows, results, strict=True):
        ber, error = float(row["ber"]), float(row["ber_standard_error"])
        allowed = 4 * np.hypot(error, standard_error(result)) + 0.0005 * (ber >= 0.1)  # rounding
        allowed += 0.2 * ber * (row["code"] == "conv")
        assert abs(result.ber - ber) < allowed, row
        assert result.capacity == pytest.approx(float(row["capacity"]), abs=0.025), row


@pytest.mark.parametrize("chain", CHAINS)
def test_the_largest_and_the_smallest_block_run(chain):
    largest = simulate(1, chain=chain, block_length=4096, antennas="8x8x8", streams=8, **QUIET)
    assert largest.bit_errors == 0 and largest.bits > 65_000
    assert simulate(5, chain=chain, block_length=1, feedback_taps=0, **QUIET).bit_errors == 0


@pytest.mark.parametrize("chain", CHAINS)
def test_fifteen_samples_of_prefix_are_enough_and_fewer_do_worse(chain):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        enough = simulate(200, chain=chain, prefix=15, **QUIET)
    with pytest.warns(UserWarning, match="prefix = 14 is too short"):
        short = simulate(200, chain=chain, prefix=14, **QUIET)
    with pytest.warns(UserWarning, match="needs 15"):
        none = simulate(200, chain=chain, prefix=0, **QUIET)
    assert enough.mse_measured < 1e-18 < 1e-7 < short.mse_measured < none.mse_measured
    assert enough.bit_errors == 0 < none.bit_errors


@pytest.mark.parametrize(("chain", "expected"), [("sc-le", 2.1e-2), ("ofdm", 3.9e-2)])
def test_a_short_prefix_meets_the_tail_of_the_block_before(chain, expected):
    """The values are a separate numerical model's. Silence would give under a third of them."""
    settings = {"chain": chain, "prefix": 2, "criterion": "maxmse", "ebn0_db": 30}
    with pytest.warns(UserWarning, match="too short"):
        trusting = simulate(4000, **settings)
    assert trusting.ber == pytest.approx(expected, rel=0.1)
    assert simulate(4000, equalizer="robust", **settings).ber < trusting.ber


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("precoding", ["jsr", "epa-s", "rop", "ups", "naive"])
@pytest.mark.parametrize("criterion", ["amse", "gmse", "maxmse"])
def test_measured_mse_and_power_are_as_designed(chain, precoding, criterion):
    link = ll.Link(
        chain=chain, precoding=precoding, criterion=criterion, feedback="genie", antennas="3x2x4"
    )
    frames = 720
    signals = ll.trace(link, frames)
    misses = abs(signals.get("feedback", signals["equalizer"]) - signals["mapper"]) ** 2
    result = ll.simulate(link, frames)
    assert result.mse_measured == pytest.approx(misses.mean())
    for per_frame, expected in (
        (misses.mean(axis=(1, 2)), result.mse_predicted),
        ((abs(signals["source_precoder"]) ** 2).sum(axis=(1, 2)), 10**1.6 * 2 * 3 * 64),
        ((abs(signals["relay_precoder"]) ** 2).sum(axis=(1, 2)), 10**0.8 * 2 * 3 * 64),
    ):
        error = per_frame.std() / np.sqrt(frames)
        assert abs(per_frame.mean() - expected) < 4 * error + 1e-12 * expected


@pytest.mark.parametrize(("chain", "bits"), [("sc-le", 122), ("sc-dfe", 92)])
def test_net_ebn0_is_the_energy_sent_for_each_information_bit(chain, bits):
    signals = ll.trace(ll.Link(chain=chain, code="conv", ebn0="net"), 2000)
    assert signals["bits"].shape[1] == bits
    for name, ebn0_db in (("source_prefix", 16), ("relay_prefix", 8)):
        energies = (abs(signals[name]) ** 2).sum(axis=(1, 2)) / bits
        assert abs(energies.mean() - 10 ** (ebn0_db / 10)) < 4 * energies.std() / np.sqrt(2000)


def test_soft_decoding_and_a_lower_rate_do_better():
    bers = [
        simulate(code=code, decoding=decoding, criterion="maxmse", ebn0_relay_db=0).ber
        for code, decoding in (
            ("conv", "soft"),
            ("conv-2/3", "soft"),
            ("conv-3/4", "soft"),
            ("conv-3/4", "hard"),
        )
    ]
    assert bers == sorted(bers) and bers[0] < bers[-1] / 20


CODED = {"code": "conv", "criterion": "maxmse", "ebn0_relay_db": 0}


def test_soft_feedback_tames_error_propagation():
    hard, soft = (
        simulate(5000, chain="sc-dfe", feedback=f, **CODED) for f in ("decisions", "soft")
    )
    assert soft.ber_high < hard.ber_low / 3


def test_one_turbo_pass_is_sc_le_and_four_are_twelve_times_better():
    linear = simulate(30_000, **CODED)
    once = simulate(1000, chain="sc-turbo", iterations=1, **CODED)
    assert once.bit_errors == simulate(1000, **CODED).bit_errors > 0
    assert simulate(30_000, chain="sc-turbo", **CODED).ber < linear.ber / 12


@pytest.mark.parametrize(
    ("modulation", "code", "ebn0_db"),
    [
        ("bpsk", "conv-3/4", 2),
        ("8psk", "conv-2/3", 5),
        ("16qam", "conv", 4),
        ("64qam", "conv-3/4", 14),
    ],
)
def test_turbo_helps_with_every_modulation_and_puncturing(modulation, code, ebn0_db):
    shared = CODED | {"modulation": modulation, "code": code, "ebn0_relay_db": ebn0_db}
    turbo, linear = simulate(1000, chain="sc-turbo", **shared), simulate(1000, **shared)
    assert turbo.fer < 0.7 * linear.fer and turbo.ber < linear.ber


def test_a_trace_holds_the_frames_that_simulate_counts():
    link = ll.Link(chain="sc-dfe", code="conv-2/3", ebn0_relay_db=0)
    signals = ll.trace(link, 300, seed=5)
    stages = link.chains.stages
    assert list(signals) == ["bits", *stages, "first_hop_taps", "second_hop_taps"]
    assert "padding" in stages
    assert all(signals[name].shape == (300, *stage.shape) for name, stage in stages.items())
    assert (signals["decoder"] != signals["bits"]).sum() == ll.simulate(link, 300, 5).bit_errors
    np.testing.assert_allclose(ll.trace(link, 4, 5)["feedback"], signals["feedback"][:4])
    assert not np.allclose(ll.trace(link, 4, 6)["feedback"], signals["feedback"][:4])


@pytest.mark.filterwarnings("ignore:with source_precoder swapped")
@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_links_of_the_same_dimensions_see_the_same_channels_and_noise():
    def noise(**settings):
        silence = {"source_precoder": lambda batch: lambda symbols: 0 * symbols}
        return ll.trace(ll.Link(**settings), 3, swap=silence)["relay_prefix_removal"]

    assert (noise() == noise(chain="ofdm", code="conv", ebn0_relay_db=0, prefix=20)).all()
    assert simulate(9).mse_predicted == pytest.approx(simulate(9, chain="ofdm").mse_predicted)
