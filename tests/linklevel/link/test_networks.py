"""One hop, decode-and-forward and the direct link, against closed forms and their limits."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import linklevel as ll
from tests.references import reference_rows
from tests.support import CHAINS, agree, simulate, standard_error

SINGLE = {"streams": 1, "precoding": "naive"}


def rayleigh_ber(snr, branches=1):
    """Of BPSK or QPSK behind maximum-ratio combining, at this Eb/N0 a branch."""
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def rician_ber(snr, factor):
    fading = stats.ncx2(2, 2 * factor, scale=0.5 / (1 + factor))
    return fading.expect(lambda power: ndtr(-np.sqrt(2 * snr * power)))


def test_the_separate_models_rows():
    for row in reference_rows("expected_links.csv"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("linklevel.experiment.run_warnings.warn", print)
            result = simulate(8000, **dict(word.split("=") for word in row["settings"].split()))
        allowed = 4 * np.hypot(float(row["ber_se"]), standard_error(result))
        assert abs(result.ber - float(row["ber"])) < allowed, row


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"antennas": "1x1", "channel": "awgn", "ebn0_db": 4}, ndtr(-np.sqrt(2 * 10**0.4))),
        ({"antennas": "1x1"}, rayleigh_ber(10)),
        ({"antennas": "1x1", "rician_k_db": 6}, rician_ber(10, 10**0.6)),
        ({"antennas": "1x2"}, rayleigh_ber(10, 2)),
        ({"antennas": "2x3", "streams": 2, "equalizer": "zf"}, rayleigh_ber(10, 2)),
        ({"relay": "df", "antennas": "1x1x1"}, 2 * rayleigh_ber(10) * (1 - rayleigh_ber(10))),
    ],
)
def test_flat_channels_match_the_closed_forms(chain, settings, expected):
    if chain == "sc-dfe" and "equalizer" in settings:
        expected = (rayleigh_ber(10, 2) + rayleigh_ber(10, 3)) / 2  # the second stream is alone
    usual = SINGLE | {"relay": "none", "channel": "rayleigh", "ebn0_db": 10, "feedback": "genie"}
    result = simulate(30_000, chain=chain, block_length=16, feedback_taps=2, **usual | settings)
    assert abs(result.ber - expected) < 4 * standard_error(result) < 0.35 * expected


@pytest.mark.parametrize(("modulation", "levels"), [("64qam", 8), ("256qam", 16)])
def test_large_constellations_match_the_sum_over_their_levels(modulation, levels):
    result = simulate(500, relay="none", channel="awgn", modulation=modulation, ebn0_db=14)
    places, width = np.arange(1 - levels, levels, 2), math.log2(levels)
    deviation = np.sqrt(np.mean(places**2) / (2 * width * 10**1.4))
    edges = np.array([-np.inf, *(places[1:] - 1), np.inf])
    chances = np.diff(ndtr((edges - places[:, None]) / deviation), axis=1)
    gray = np.arange(levels) ^ np.arange(levels) >> 1
    expected = (chances * np.bitwise_count(gray[:, None] ^ gray)).sum() / levels / width
    assert abs(result.ber - expected) < 4 * standard_error(result)


@pytest.mark.parametrize("relay", ["af", "df"])
@pytest.mark.parametrize("chain", [*CHAINS, "sc-turbo"])
def test_a_direct_link_helps_unless_it_is_100_db_down(relay, chain):
    settings = {"relay": relay, "chain": chain, "code": "conv", "ebn0_relay_db": -5}
    alone, faint, strong = (
        simulate(300, direct_link_db=gain, **settings) for gain in (None, -100, -15)
    )
    assert faint.bit_errors == pytest.approx(alone.bit_errors, rel=0.01)
    assert faint.mse_predicted == pytest.approx(alone.mse_predicted)
    assert strong.ber < alone.ber / 2


@pytest.mark.parametrize("relay", ["af", "df"])
@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("precoding", ["jsr", "epa-s", "rop", "naive"])
def test_a_perfect_second_hop_leaves_one_hop(relay, chain, precoding):
    settings = {"chain": chain, "precoding": precoding, "ebn0_source_db": 2, "criterion": "gmse"}
    one = simulate(300, relay="none", **settings)
    two = simulate(300, relay=relay, ebn0_relay_db=150, **settings)
    assert two.bit_errors == pytest.approx(one.bit_errors, rel=0.002)
    assert two.capacity == pytest.approx(one.capacity, rel=1e-5)


def test_a_relay_that_decodes_sends_on_its_errors():
    signals = ll.trace(ll.Link(relay="df", code="conv", ebn0_source_db=-5, ebn0_relay_db=60), 20)
    assert (signals["relay_decoder"] != signals["bits"]).any()
    assert (signals["decoder"] == signals["relay_decoder"]).all()


def test_the_geometry_is_the_same_as_more_power():
    placed = simulate(500, relay_position=0.1, path_loss_exponent=2, ebn0_db=0)
    louder = simulate(500, ebn0_source_db=20, ebn0_relay_db=-20 * np.log10(0.9))
    assert placed.bit_errors == pytest.approx(louder.bit_errors, abs=2) and agree(placed, louder)


@pytest.mark.parametrize(
    ("settings", "uses"),
    [({"relay": "none"}, 80), ({}, 160), ({"relay": "df", "pilot_interval": 4}, 200)],
)
def test_throughput_charges_slots_prefix_and_pilots(settings, uses):
    result = simulate(300, code="conv", ebn0_db=-2, equalizer="robust", **settings)
    assert 0 < result.fer < 1 and result.throughput == pytest.approx(122 * (1 - result.fer) / uses)


@pytest.mark.filterwarnings("ignore:capacity is empty")
def test_a_relay_s_hop_with_a_timing_offset_carries_the_sum_of_the_users():
    settings = {"users": 2, "relay": "df", "channel": "tdl-d", "fft_size": 128, "prefix": 32}
    settings |= {"tone_spacing_khz": 120, "precoding": "naive", "snr_db": 60}
    assert simulate(5, timing_offset=1e-6, **settings).bit_errors == 0
