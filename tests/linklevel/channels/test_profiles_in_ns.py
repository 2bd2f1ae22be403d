"""LTE's delay profiles, and the user's."""

import numpy as np
import pytest

import linklevel as ll
from tests.references import reference_rows
from tests.support import ONE_HOP

GRID = ONE_HOP | {"block_length": 48, "fft_size": 64, "tone_spacing_khz": 60, "prefix": 20}


def responses(frames, **settings):
    taps = ll.trace(ll.Link(**GRID | settings), frames)["first_hop_taps"][:, 0, 0]
    return np.fft.fft(taps, 64)[:, :24]


@pytest.mark.parametrize("name", ["epa", "eva", "etu"])
def test_lte_s_profiles_are_those_of_the_table(name):
    paths = [r for r in reference_rows("lte_profiles.csv") if r["profile"] == name.upper()]
    lists = (" ".join(path[column] for path in paths) for column in ("delay_ns", "power_db"))
    own = f"profile({' / '.join(lists)})"
    assert np.array_equal(responses(3, channel=name), responses(3, channel=own))


@pytest.mark.parametrize("k_db", [None, 3])
def test_a_profile_s_tones_correlate_as_its_paths_say(k_db):
    drawn = responses(4000, channel="Profile( 900, 100, 400 / -3, 0, -1.5 )", rician_k_db=k_db)
    powers, ray = 10 ** np.array([-0.3, 0, -0.15]), 0 if k_db is None else 10**0.3
    turns = np.exp(-2j * np.pi * np.outer(np.arange(24) * 60e3, [900e-9, 100e-9, 400e-9]))
    expected = (turns @ powers / powers.sum() + ray) / (1 + ray)
    assert np.allclose((drawn * drawn[:, :1].conj()).mean(axis=0), expected, atol=0.06)


def test_a_profile_sweeps_moves_and_names_its_curve():
    channels = "eva,profile(0, 260 / 0, -3),profile(0 / 0)"
    study = ll.Study(**GRID, channel=channels, doppler_hz=300, snr_db=[0, 5], frames=8)
    figure = ll.plot(study.run(workers=1))
    names = [line.get_label() for line in figure.axes[0].lines]
    assert names == ["eva", "profile(0 260 / 0 -3)", "profile(0 / 0)"]


def test_delays_that_whole_samples_lose_are_reported():
    link = ONE_HOP | {"tone_spacing_khz": 15}
    with pytest.warns(UserWarning, match="an RMS delay spread of 0.04 becomes 0.00 samples"):
        ll.trace(ll.Link(**link, channel="epa"))
    with pytest.warns(UserWarning, match="its delays are in ns"):
        ll.trace(ll.Link(**link, fft_size=64, channel="profile(0 3e-8 / 0 0)"))
