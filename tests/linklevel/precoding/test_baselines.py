"""A fixed gain, Alamouti's code and the mutual information, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special

import linklevel as ll
from tests.support import QUIET, agree, simulate, standard_error

FLAT = {"channel": "rayleigh", "streams": 1, "block_length": 4, "prefix": 0}
ALAMOUTI = {"precoding": "alamouti", "streams": 1, "blocks_per_frame": 2}


def test_a_fixed_gain_has_the_outage_of_hasna_and_alouini():
    snr, threshold = 10**1.5, 3
    result = simulate(
        40_000, **FLAT, antennas="1x1x1", precoding="fixed-gain", snr_db=15, outage_rate=2
    )
    root = 2 * np.sqrt(threshold * (snr + 1)) / snr
    assert result.outage_low < 1 - root * np.exp(-threshold / snr) * special.k1(root)
    assert result.outage_high > 1 - root * np.exp(-threshold / snr) * special.k1(root)


@pytest.mark.parametrize(
    "settings",
    [{}, {"relays": 4}, {"hops": 3, "channel": "awgn", "antennas": "3x2x2"}, {"doppler": 0.1}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fixed_gain_is_one_number_and_spends_the_budget_on_average(settings):
    link = ll.Link(precoding="fixed-gain", snr_db=10, **settings)
    signals = ll.trace(link, 1500)
    received, sent = (
        np.sum(abs(signals[f"relay_{n}"]) ** 2, (1, 2)) for n in ("prefix_removal", "precoder")
    )
    assert sent / received == pytest.approx(sent[0] / received[0])
    assert sent.mean() == pytest.approx(link.relay_budget, rel=0.04)


@pytest.mark.parametrize("chain", ["ofdm", "sc-le", "afdm"])
def test_alamouti_is_combining_less_3_db(chain):
    result = simulate(
        12_000, **FLAT | ALAMOUTI, chain=chain, relay="none", antennas="2x1", snr_db=12
    )
    each = 10**1.2 / 4  # a bit's SNR on one branch
    one = (1 - np.sqrt(each / (1 + each))) / 2
    assert abs(result.ber - one**2 * (3 - 2 * one)) < 3 * standard_error(result)


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "direct_link_db": 0},
        {"chain": "otfs", "relay": "df", "direct_link_db": -3, "fft_size": 128},
        {"blocks_per_frame": 3, "pilot_blocks": "1", "equalizer": "ep"},
        {"chain": "ofdm", "doppler": 0.02, "equalizer": "robust", "blocks_per_frame": 4},
        {"relays": 2, "selection": "all", "equalizer": "widely-linear", "modulation": "bpsk"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the nominal Eb/N0 counts each")
def test_alamouti_knows_its_error_and_gains_on_any_link(settings):
    settings = (
        ALAMOUTI | settings | {"antennas": "2x1x1", "channel_taps": 2, "normalize_channel": True}
    )
    result = simulate(1200, **settings, snr_db=12)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.1)
    plain = simulate(1200, **settings | {"precoding": "naive"}, snr_db=12)
    assert result.ber < plain.ber or agree(result, plain)
    assert "doppler" in settings or not simulate(20, **settings, **QUIET).bit_errors


@pytest.mark.parametrize(
    "settings", [{}, {"equalizer": "zf"}, {"chain": "ofdm", "equalizer": "ep"}]
)
def test_the_mutual_information_is_telatars(settings):
    exact, _ = integrate.quad(lambda x: np.log2(1 + 5 * x) * (1 + (1 - x) ** 2) * np.exp(-x), 0, 60)
    link = ll.Link(**FLAT | {"streams": 2}, **settings, relay="none", precoding="naive", snr_db=10)
    result = ll.simulate(link, 20_000, workers=1, measure="mutual_information")
    assert result["mutual_information"] == pytest.approx(exact, abs=0.03)
    assert result.capacity < result["mutual_information"]


def test_on_one_flat_stream_the_mutual_information_is_the_capacity_of_any_network():
    for relay in ("af", "df", "selective-df"):
        link = ll.Link(**FLAT, relay=relay, direct_link_db=-3, snr_db=5)
        result = ll.simulate(link, 100, measure="mutual_information")
        assert result["mutual_information"] == pytest.approx(result.capacity)
