import numpy as np
import pytest
from scipy.signal import resample

import linklevel as ll
from linklevel.metrics.papr import exceeded, papr_db, papr_histogram
from tests.support import (
    agree,
    by_subcarrier,
    counts,
    first_batch,
    gaussian,
    simulate,
    standard_error,
)


@pytest.mark.filterwarnings("ignore:.*robust")
@pytest.mark.parametrize("estimator", ["conditional", "importance"])
@pytest.mark.parametrize(
    "settings",
    [
        {"criterion": "maxmse"},
        {"chain": "ofdm", "criterion": "gmse", "ebn0_relay_db": -5, "modulation": "16qam"},
        {"modulation": "8psk", "precoding": "rop", "csi_error_db": -15},
        {"modulation": "64qam", "prefix": 2, "ebn0_source_db": 8, "ebn0_relay_db": 30},
        {"chain": "ofdm", "channel": "tdl-b", "antenna_correlation": 0.7, "modulation": "bpsk"},
        {"relay": "none", "ebn0_db": 6, "equalizer": "zf", "modulation": "256qam"},
        {"chain": "ofdm", "direct_link_db": -5, "precoding": "naive", "frequency_offset": 0.1},
        {"prefix": 2, "criterion": "maxmse", "ebn0_db": 30},
        {"pilot_interval": 1, "csi_age": 0.1, "ebn0": "net", "equalizer": "robust"},
    ],
)
def test_estimators_agree_with_counting(estimator, settings):
    counted, other = simulate(2400, **settings), simulate(2400, estimator=estimator, **settings)
    assert agree(counted, other)
    if estimator == "conditional":
        assert counts([other]) == counts([counted])
    else:
        assert other.capacity == pytest.approx(counted.capacity, rel=0.02)


def test_importance_weights_restore_the_channels_distribution():
    batches = [
        first_batch(240, seed, estimator="importance", ebn0_relay_db=20) for seed in range(30)
    ]
    weights = np.concatenate([batch.channels.weights for batch in batches])
    energy = np.concatenate([(abs(b.channels.first_hop) ** 2).sum(axis=(1, 2, 3)) for b in batches])
    expected = 4 * (np.exp(-np.arange(16) / 2) / 2).sum()
    for values, mean in ((weights, 1), (weights * energy, expected)):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))
    assert energy.mean() < 0.9 * expected


def test_each_estimator_needs_fewer_frames_than_the_last():
    frames = {"count": 30_000, "conditional": 30_000, "importance": 10_000}
    results = [
        simulate(count, criterion="maxmse", ebn0_relay_db=20, estimator=estimator)
        for estimator, count in frames.items()
    ]
    counted, conditional, importance = (r.frames * standard_error(r) ** 2 for r in results)
    assert conditional < counted / 5 and importance < conditional / 3
    assert abs(results[2].ber - 2.8e-6) < 4 * standard_error(results[2])  # a separate model's BER


def test_papr_matches_scipys_interpolation():
    signal = gaussian(np.random.default_rng(1), 5, 2, 63)
    fine = abs(resample(signal, 4 * 63, axis=2)) ** 2
    expected = 10 * np.log10(fine.max(axis=2) / fine.mean(axis=2))
    np.testing.assert_allclose(papr_db(signal), expected.ravel())


def test_the_histogram_gives_the_percentile():
    signal = gaussian(np.random.default_rng(2), 20_000, 1, 16)
    assert exceeded(papr_histogram(signal)) == pytest.approx(
        np.quantile(papr_db(signal), 0.99), abs=0.02
    )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"precoding": "rop"}, 7.0),
        ({"precoding": "rop", "antennas": "4x2x2"}, 7.0),
        ({"chain": "ofdm"}, 9.7),
    ],
)
def test_papr_matches_the_separate_model(settings, expected):
    assert simulate(5000, papr=True, **settings).papr_source_db == pytest.approx(expected, abs=0.15)


@pytest.mark.filterwarnings("ignore:with source_precoder swapped")
@pytest.mark.filterwarnings("ignore:.*its LLRs assume")
def test_lapacks_phases_give_the_separate_models_papr():
    """Our SVD's phases vary less from tone to tone than LAPACK's, so its PAPR is lower."""

    def lapack(batch):
        vectors = np.linalg.svd(by_subcarrier(np.fft.fft(batch.channels.first_hop, 64)))[2].conj()
        response = vectors.transpose(0, 3, 2, 1) * np.sqrt(batch.design.source_power)[:, None]
        return type(batch.default("source_precoder"))(response)

    result = simulate(5000, papr=True, swap={"source_precoder": lapack})
    assert result.papr_source_db == pytest.approx(9.4, abs=0.15)


@pytest.mark.parametrize("settings", [{}, {"criterion": "maxmse"}, {"chain": "sc-dfe"}])
def test_low_papr_phases_lower_the_peaks_and_nothing_else(settings):
    plain, low = (simulate(10_000, papr=True, phases=p, **settings) for p in ("svd", "low-papr"))
    assert low.papr_source_db <= 8.55 and low.papr_relay_db < plain.papr_relay_db - 0.3
    assert low.mse_predicted == pytest.approx(plain.mse_predicted, rel=1e-12)
    assert abs(low.ber - plain.ber) < 4 * np.sqrt(2) * standard_error(plain)


def test_papr_is_absent_unless_asked_for():
    assert not hasattr(ll.simulate(ll.Link(), 2), "papr_source_db")
