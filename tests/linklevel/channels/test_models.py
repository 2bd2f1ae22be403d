import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import linklevel as ll
from linklevel.channels.gaussian import complex_normal, joined_normals
from linklevel.channels.tdl import PROFILES, RAYS_DB, rms_spread, tdl_powers
from tests.references import assert_matches, reference_rows
from tests.support import first_batch, simulate


def draws(**settings):
    channels = [first_batch(240, seed, **settings).channels for seed in range(20)]
    names = [hop + end for hop in channels[0].true for end in ("", "_estimate")]
    return {name: np.concatenate([getattr(c, name) for c in channels]) for name in names}


def assert_powers(taps, expected):
    samples = np.prod(taps.shape[:3])
    np.testing.assert_allclose(
        (abs(taps) ** 2).mean(axis=(0, 1, 2)), expected, rtol=4.5 / np.sqrt(samples)
    )


def test_gaussians_are_box_mullers_and_normal():
    values = complex_normal(np.random.Generator(np.random.SFC64(1)), (200_000, 1))[:, 0]
    words = np.random.SFC64(1).random_raw(len(values))
    radius = np.sqrt(-np.log(((words >> 24) + 0.5) / 2**40))
    phase = ((words & 2**24 - 1) + 0.5) * np.pi / 2**23 - np.pi / 2
    np.testing.assert_allclose(values, radius * np.exp(1j * phase), rtol=1e-13)
    for part in (values.real, values.imag, (values * np.exp(0.7j)).real):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001


@pytest.mark.parametrize("kind", [np.complex128, np.complex64])
@pytest.mark.parametrize("frames", [2, 48])
def test_joined_gaussians_are_each_generators_own(frames, kind):
    first, second = ([np.random.Generator(np.random.SFC64(n)) for n in range(3)] for _ in range(2))
    for _ in range(2):  # the generators go on alike
        apart = [complex_normal(own, (frames, 2, 5), None, kind) for own in first]
        joined = joined_normals(second, (frames, 2, 5), None, kind)
        np.testing.assert_array_equal(joined, np.concatenate(apart))


@pytest.mark.parametrize("normalize", [False, True])
def test_the_exponential_profile(normalize):
    profile = np.exp(-np.arange(16) / 2) / 2
    assert profile.sum() == pytest.approx(1.27, abs=0.005)
    taps = draws(normalize_channel=normalize)
    for name in ("first_hop", "second_hop"):
        assert_powers(taps[name], profile / profile.sum() ** normalize)
    assert abs(np.mean(taps["first_hop"] * taps["second_hop"].conj())) < 0.002


TDLS = [name for name in PROFILES if name.startswith("tdl")]


def test_the_tdl_tables_are_the_standards():
    rows = reference_rows("tdl_profiles.csv")
    expected = [
        (r["profile"], float(r["delay_over_rms_spread"]), float(r["power_db"])) for r in rows
    ]
    rays = {}
    for row in reference_rows("tdl_los_profiles.csv"):
        name, delay, power = row["profile"].lower(), row["normalized_delay"], float(row["power_db"])
        if row["fading"] == "LOS":
            rays[name] = power
        else:
            expected.append((name, float(delay), power))
    for row in reference_rows("tdl_38104.csv"):
        name = row["profile"].lower()
        expected.append((name, int(row["delay_ns"]) / int(name[4:]), float(row["power_db"])))
    ours = [(name, *path) for name in TDLS for path in PROFILES[name]]
    assert_matches(ours, expected, "tdl_profiles.csv")
    assert_matches(list(RAYS_DB.items()), list(rays.items()), "tdl_los_profiles.csv")


@pytest.mark.parametrize("profile", TDLS)
@pytest.mark.parametrize("spread", [2, 5, 100])
def test_tdl_has_unit_power_and_the_rms_spread(profile, spread):
    ray, (first, *later) = tdl_powers(profile, spread)
    assert ray + first + sum(later) == pytest.approx(1)
    assert rms_spread([ray + first, *later]) == pytest.approx(spread, abs=0.15, rel=0.01)


def test_a_tdl_is_never_cut_off_and_warns_instead():
    assert_powers(draws(channel="tdl-a", channel_taps=4)["first_hop"], tdl_powers("tdl-a", 2)[1])
    with pytest.warns(UserWarning, match="channel of 20 taps"):
        simulate(1, channel="tdl-a", snr_db=50)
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
    with pytest.warns(UserWarning, match="robust"):
        result = simulate(500, csi_error_db=-10)
    assert result.mse_measured > 2 * result.mse_predicted
    assert simulate(500, csi_error_db=-200).bit_errors == simulate(500).bit_errors


def test_a_line_of_sight_has_rank_one_and_its_share_of_the_power():
    ray = first_batch(channel="rayleigh", rician_k_db=100, antennas="3x3x3").channels.first_hop
    np.testing.assert_allclose(np.linalg.svd(ray[..., 0])[1], [[3, 0, 0]] * 4, atol=1e-4)
    profile = np.exp(-np.arange(16) / 2) / 2
    expected = profile / 11 + 10 / 11 * profile.sum() * (np.arange(16) == 0)
    assert_powers(draws(rician_k_db=10)["second_hop"], expected)


def test_geometry_and_the_direct_link_scale_the_hops():
    taps = draws(channel="rayleigh", relay_position=0.2, path_loss_exponent=2, direct_link_db=-10)
    for hop, power in (("first_hop", 25), ("second_hop", 1 / 0.64), ("direct_hop", 0.1)):
        assert_powers(taps[hop], power)


def test_old_taps_have_jakess_correlation_with_the_present_ones():
    channels = first_batch(240, csi_age=0.2, antennas="2x2x2").channels
    now, old = channels.first_hop, channels.old["first_hop"]
    assert np.vdot(now, old) / np.vdot(now, now) == pytest.approx(j0(0.4 * np.pi), abs=0.04)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay_spread": 0.25}, r"mean power of \+6.1 dB"),
        ({"delay_spread": 8, "channel_taps": 1}, "mean power of -9.0 dB"),
        ({"delay_spread": [0.25, 2]}, r"differs by 5.1 dB.*from \+1.0 to \+6.1 dB"),
        ({"channel": ["exponential", "rayleigh"]}, "differs by 1.0 dB"),
    ],
)
def test_hidden_decibels_are_named_once(settings, message):
    with pytest.warns(UserWarning, match=f"{message}.*normalize_channel") as said:
        ll.Study(frames=1, ebn0_relay_db=[0, 1], **settings).run()
    assert len(said) == 1
    ll.Study(frames=1, normalize_channel=True, **settings).run()  # a warning would fail the test
