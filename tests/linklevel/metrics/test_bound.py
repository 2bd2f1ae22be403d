import numpy as np
import pytest
from scipy.special import ndtr

import linklevel as ll
from tests.support import simulate

BOUND = {"code": "conv", "estimator": "bound"}
# The (133,171) code's wrong information bits at each distance (Conan, IEEE Trans. Commun., 1984).
SPECTRUM = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690}


AWGN = {"relay": "none", "antennas": "1x1", "streams": 1, "channel": "awgn", "prefix": 0}


@pytest.mark.parametrize(("chain", "modulation"), [("sc-le", "bpsk"), ("ofdm", "qpsk")])
def test_far_down_on_awgn_it_is_the_sum_over_the_distance_spectrum(chain, modulation):
    settings = {"chain": chain, "modulation": modulation, "block_length": 1024, "ebn0_db": 5}
    result = simulate(48, **AWGN, **BOUND, **settings)
    expected = sum(bits * ndtr(-np.sqrt(2 * 10**0.5 * d)) for d, bits in SPECTRUM.items())
    assert result.ber == pytest.approx(expected, rel=0.05) and result.bit_errors == 0


@pytest.mark.parametrize(
    "settings",
    [
        AWGN | {"chain": "ofdm", "ebn0": "net", "ebn0_db": 3.5},
        AWGN | {"code": "conv-3/4", "ebn0_db": 2},
        AWGN | {"code": "conv(5 7)", "modulation": "bpsk", "ebn0_db": 1},
        {"chain": "ofdm", "code": "conv-2/3", "ebn0_relay_db": 1},
        {"precoding": "naive", "block_length": 32, "ebn0_relay_db": 6},
    ],
)
def test_it_agrees_with_counting_where_the_plain_bound_is_far_too_high(settings):
    settings = {"code": "conv"} | settings
    counted = simulate(100_000 if "channel" in settings else 20_000, **settings)
    bound = simulate(1920, **settings, estimator="bound")
    assert counted.frame_errors > 100 and bound.ber_high < 3 * bound.ber
    assert bound.ber_low < counted.ber_high and counted.ber_low < bound.ber_high
    assert bound.fer_low < counted.fer_high and counted.fer_low < bound.fer_high


def test_it_holds_twelve_million_counted_frames():
    result = simulate(2400, **BOUND, chain="ofdm", ebn0_relay_db=3)
    assert 2.5e-6 < result.ber_low < 3.64e-6 < result.ber_high < 5e-6


@pytest.mark.parametrize(("chain", "ebn0_db"), [("sc-le", 3), ("ofdm", 2.5)])
def test_it_allows_for_noise_that_is_correlated(chain, ebn0_db, tmp_path):
    taps = np.array([[[[1, 0.7], [0.5j, 0]], [[0.6, -0.3], [0.9, 0.6j]]]]) / 1.3
    np.savez(tmp_path / "c.npz", G=taps)
    settings = {"relay": "none", "channel": tmp_path / "c.npz", "chain": chain, "ebn0_db": ebn0_db}
    settings |= {"precoding": "naive", "interleaver": "balanced"}
    counted, bound = simulate(40_000, code="conv", **settings), simulate(1920, **BOUND, **settings)
    assert counted.frame_errors > 20 and bound.fer_high < 2 * bound.fer
    assert bound.fer_low < counted.fer_high and counted.fer_low < bound.fer_high


def test_it_is_named_in_the_table_and_the_legend():
    results = ll.Study(ebn0_relay_db=[2, 4], frames=50, **BOUND).run()
    assert "bound" in repr(results) and "bound" in repr(results[0])
    assert "union bound" in ll.plot(results).axes[0].get_legend().get_texts()[0].get_text()
