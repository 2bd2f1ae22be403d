import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import blocks
from blocks.channel_estimation.pilots import pilot_blocks
from tests.support import gaussian


@pytest.mark.parametrize(
    ("backoff_db", "smoothness", "gain", "ratio_db"),
    [
        (0, None, 0.77152, 12.08),
        (3, None, 0.92130, 17.46),
        (6, None, 0.98978, 27.69),
        (0, 3, 0.74356, 12.68),
        (3, 3, 0.88367, 17.46),
        (6, 3, 0.96495, 25.11),
    ],
)
def test_gain_and_distortion_on_gaussian_input(backoff_db, smoothness, gain, ratio_db):
    """The values come from a separate numerical integration."""
    given = np.sqrt(stats.expon.ppf((np.arange(400_000) + 0.5) / 400_000))[None, None] * 1j
    sent = blocks.Amplifier(10 ** (backoff_db / 20), smoothness)(given)
    measured = np.vdot(given, sent) / np.vdot(given, given)
    ratio = np.linalg.norm(measured * given) / np.linalg.norm(sent - measured * given)
    assert measured == pytest.approx(gain, abs=2e-5)
    assert 20 * np.log10(ratio) == pytest.approx(ratio_db, abs=0.01)


@pytest.mark.parametrize("p", [0.5, 1, 2.5, 3, 20])
def test_rapps_formula(p):
    x = gaussian(np.random.default_rng(1), 3, 2, 700) * np.geomspace(1e-6, 1e3, 700)
    expected = x / (1 + abs(x / 2) ** (2 * p)) ** (0.5 / p)
    np.testing.assert_allclose(blocks.Amplifier(2, p)(x), expected, rtol=1e-12)


@given(st.integers(1, 70), st.sampled_from([0, 0.22, 0.5, 1]))
def test_the_pulse_stays_in_its_band_and_the_matched_filter_undoes_it(samples, rolloff):
    signal = gaussian(np.random.default_rng(samples), 3, 2, samples)
    fine = blocks.PulseShaper(rolloff)(signal)
    np.testing.assert_allclose(blocks.MatchedFilter(rolloff)(fine), signal, atol=1e-12)
    assert np.mean(abs(fine) ** 2) == pytest.approx(np.mean(abs(signal) ** 2))
    beyond = abs(np.fft.fftfreq(fine.shape[2], samples / fine.shape[2])) > (1 + rolloff) / 2 + 1e-9
    assert fine.shape[2] >= 4 * samples and abs(np.fft.fft(fine)[..., beyond]).max() < 1e-12


@given(st.integers(1, 8), st.integers(1, 16), st.integers(0, 30))
def test_pilots_are_orthogonal_at_all_delays_in_the_fewest_blocks(antennas, taps, spare):
    pilots = pilot_blocks(antennas, taps, taps + spare)
    rows = np.array([np.roll(own, lag, 1).ravel() for own in pilots for lag in range(taps)])
    np.testing.assert_allclose(rows @ rows.conj().T, rows.shape[1] * np.eye(len(rows)), atol=1e-9)
    assert (pilots.shape[1] - 1) * ((taps + spare) // taps) < antennas


def test_the_channel_hears_what_was_sent_before():
    rng = np.random.default_rng(1)
    taps, sent = gaussian(rng, 5, 3, 2, 6), gaussian(rng, 5, 2, 20)
    late = blocks.MultipathChannel(taps, before=sent[..., :9])(sent[..., 9:])
    np.testing.assert_allclose(late, blocks.MultipathChannel(taps)(sent)[..., 9:])
