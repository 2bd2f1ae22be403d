import numpy as np
import pytest
from scipy import stats

from linklevel.channels.gaussian import complex_normal
from linklevel.channels.tdl import PROFILES, rms_spread, tdl_powers
from tests.support import first_batch, outside_data, read_csv, simulate


def draws(**settings):
    channels = [first_batch(240, seed, **settings).channels for seed in range(20)]
    return {
        name: np.concatenate([getattr(c, name) for c in channels]) for name in vars(channels[0])
    }


def assert_powers(taps, expected):
    samples = np.prod(taps.shape[:3])
    np.testing.assert_allclose(
        (abs(taps) ** 2).mean(axis=(0, 1, 2)), expected, rtol=4.5 / np.sqrt(samples)
    )


def test_gaussians_are_box_mullers_and_normal():
    values = complex_normal(np.random.default_rng(1), (200_000, 1))[:, 0]
    words = np.random.default_rng(1).bit_generator.random_raw(len(values))
    radius = np.sqrt(-np.log(((words >> 24) + 0.5) / 2**40))
    phase = ((words & 2**24 - 1) + 0.5) * np.pi / 2**23 - np.pi / 2
    np.testing.assert_allclose(values, radius * np.exp(1j * phase), rtol=1e-13)
    for part in (values.real, values.imag, (values * np.exp(0.7j)).real):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001


@pytest.mark.parametrize("normalize", [False, True])
def test_the_exponential_profile(normalize):
    profile = np.exp(-np.arange(16) / 2) / 2
    assert profile.sum() == pytest.approx(1.27, abs=0.005)
    taps = draws(normalize_channel=normalize)
    for name in ("first_hop", "second_hop"):
        assert_powers(taps[name], profile / profile.sum() ** normalize)
    assert abs(np.mean(taps["first_hop"] * taps["second_hop"].conj())) < 0.002


def test_the_tdl_tables_are_the_standards():
    rows = read_csv(outside_data("tdl_profiles.csv"))
    expected = [
        (r["profile"], float(r["delay_over_rms_spread"]), float(r["power_db"])) for r in rows
    ]
    assert [(name, *path) for name, paths in PROFILES.items() for path in paths] == expected


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("spread", [2, 5, 100])
def test_tdl_has_unit_power_and_the_rms_spread(profile, spread):
    powers = tdl_powers(profile, spread)
    assert sum(powers) == pytest.approx(1) and rms_spread(powers) == pytest.approx(spread, abs=0.15)


def test_a_tdl_is_never_cut_off_and_warns_instead():
    with pytest.warns(UserWarning, match="channel of 20 taps"):
        assert_powers(draws(channel="tdl-a", channel_taps=4)["first_hop"], tdl_powers("tdl-a", 2))
    with pytest.warns(UserWarning, match="becomes 0.00 samples"):
        simulate(1, channel="tdl-a", delay_spread=0.01)


def test_antenna_correlation_is_kronecker():
    taps = draws(antennas="3x2x2", antenna_correlation=0.6, channel_taps=1, normalize_channel=True)
    flat = taps["first_hop"].reshape(-1, 6)
    receive, transmit = (0.6 ** abs(np.arange(n)[:, None] - np.arange(n)) for n in (2, 3))
    assert abs(flat.T @ flat.conj() / len(flat) - np.kron(receive, transmit)).max() < 4 / np.sqrt(
        len(flat)
    )


def test_csi_error_reaches_the_design_but_not_the_channel():
    noisy, clean = draws(csi_error_db=-10), draws()
    for hop in ("first_hop", "second_hop"):
        assert (noisy[hop] == clean[hop]).all() and (clean[f"{hop}_estimate"] == clean[hop]).all()
        assert_powers(noisy[f"{hop}_estimate"] - noisy[hop], 0.1 * np.exp(-np.arange(16) / 2) / 2)
    result = simulate(500, csi_error_db=-10)
    assert result.mse_measured > 2 * result.mse_predicted
    assert simulate(500, csi_error_db=-200).bit_errors == simulate(500).bit_errors
