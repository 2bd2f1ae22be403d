import numpy as np
import pytest
from scipy.special import ndtr

import linklevel as ll
from tests.support import simulate

BOUND = {"code": "conv", "estimator": "bound"}
# The (133,171) code's wrong information bits at each distance (Conan, IEEE Trans. Commun., 1984).
SPECTRUM = {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433, 20: 502690}


@pytest.mark.parametrize("chain", ["sc-le", "ofdm"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_on_awgn_it_is_the_sum_over_the_distance_spectrum(chain, modulation):
    settings = {"chain": chain, "modulation": modulation, "block_length": 1024, "ebn0_db": 3}
    result = simulate(200, relay="none", channel="awgn", **BOUND, **settings)
    expected = sum(bits * ndtr(-np.sqrt(2 * 10**0.3 * d)) for d, bits in SPECTRUM.items())
    assert result.ber == pytest.approx(expected, rel=0.05) and result.bit_errors == 0


@pytest.mark.parametrize(
    ("settings", "counted"),
    [
        ({"chain": "ofdm", "ebn0_relay_db": 3}, 3.64e-6),
        ({"criterion": "maxmse", "ebn0_relay_db": 5}, 1.66e-6),
    ],
)
def test_it_is_close_to_twelve_million_counted_frames(settings, counted):
    result = simulate(12_000, **BOUND, **settings)
    assert result.ber_low < 1.6 * counted and result.ber_high > 0.85 * counted
    assert 0.5 * counted < result.ber < 2.5 * counted


def test_the_interval_allows_for_errors_not_yet_seen_on_the_loose_frames():
    """Counting gives 2.5e-5, three quarters of it on frames that the bound leaves to counting."""
    runs = [
        simulate(480, seed, **BOUND, interleaver="balanced", ebn0_relay_db=1) for seed in range(6)
    ]
    assert min(run.ber for run in runs) < 1e-5 < 2.5e-5 < min(run.ber_high for run in runs)
    assert all(run.fer_high > 4.1e-4 for run in runs)


@pytest.mark.parametrize(("chain", "ebn0_db"), [("sc-le", 4.3), ("ofdm", 2.5)])
def test_counts_with_correlated_noise_stay_just_below_the_bound(chain, ebn0_db, tmp_path):
    taps = np.array([[[[1, 0.7], [0.5j, 0]], [[0.6, -0.3], [0.9, 0.6j]]]]) / 1.3
    np.savez(tmp_path / "c.npz", G=taps)
    settings = {"relay": "none", "channel": tmp_path / "c.npz", "chain": chain, "ebn0_db": ebn0_db}
    settings |= {"precoding": "naive", "interleaver": "balanced"}
    counted, bound = simulate(60_000, code="conv", **settings), simulate(480, **BOUND, **settings)
    assert bound._tally.loose[0] < 10 and counted.frame_errors > 30
    assert counted.ber_low < bound.ber < 1.5 * counted.ber_high


def test_it_is_named_in_the_table_and_the_legend():
    results = ll.Study(ebn0_relay_db=[2, 4], frames=50, **BOUND).run()
    assert "bound" in repr(results) and "bound" in repr(results[0])
    assert "union bound" in ll.plot(results).axes[0].get_legend().get_texts()[0].get_text()
