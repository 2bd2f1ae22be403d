"""Imported channels keep their delays, frequencies and times, whatever a link's sample rate is."""

import numpy as np
import pytest
import scipy.io

import linklevel as ll
from tests.support import ONE_HOP, gaussian, simulate

LINK = ONE_HOP | {"chain": "ofdm", "block_length": 48, "tone_spacing_khz": 30, "snr_db": 60}
HERTZ = 30e3 * np.arange(-24, 24)


def response(file, frames, **settings):
    """(frames, receive, transmit, the 48 subcarriers)"""
    taps = ll.Channels.draw(ll.Link(**LINK | settings, channel=file), frames).first_hop
    return np.fft.fft(taps, settings.get("fft_size", 48))[..., np.arange(-24, 24)]


def of_paths(gains, seconds):
    return np.einsum("...p,...pk->...k", gains, np.exp(-2j * np.pi * seconds[..., None] * HERTZ))


@pytest.fixture
def paths():
    rng = np.random.default_rng(1)
    seconds = np.sort(rng.uniform(0, 3e-6, (30, 6)))
    return gaussian(rng, 30, 6) / 6**0.5, seconds - seconds[:, :1]


@pytest.mark.parametrize("fft_size", [64, 384])
@pytest.mark.parametrize("rate", [None, 1e6])
def test_paths_give_one_response_at_every_fft_size(tmp_path, paths, fft_size, rate):
    np.savez(raw := tmp_path / "raw.npz", h=paths[0], tau=paths[1] + 1e-6)
    ll.import_channel(raw, "h", "draws,taps", "tau", rate, file := tmp_path / "paths.npz")
    found = response(file, 30, fft_size=fft_size, prefix=fft_size // 16)
    assert abs(found[:, 0, 0] - of_paths(*paths)).max() < 1e-4
    result = simulate(30, **LINK, channel=file, fft_size=fft_size, prefix=fft_size // 8)
    assert result.mse_measured < 1e-4
    if rate is None:
        with pytest.raises(ValueError, match="in seconds, so the link needs tone_spacing_khz"):
            simulate(1, **ONE_HOP, channel=file)


def test_without_an_fft_size_each_path_goes_to_its_nearest_sample(tmp_path, paths):
    np.savez(raw := tmp_path / "raw.npz", h=paths[0], tau=paths[1])
    ll.import_channel(raw, "h", "draws,taps", "tau", out=(file := tmp_path / "paths.npz"))
    rounded = np.rint(paths[1] * 1.44e6) / 1.44e6
    assert np.allclose(response(file, 30)[:, 0, 0], of_paths(paths[0], rounded))


@pytest.mark.parametrize("grid", [{}, {"fft_size": 128}])
def test_taps_and_sweeps_are_resampled(tmp_path, grid):
    taps = np.array([1, 0.5j, -0.3, 0.1])
    seconds = np.arange(4) / 5e6
    expected = of_paths(taps, seconds)
    offsets = 5e6 / 100 * np.arange(-50, 50)
    sweep = np.exp(-2j * np.pi * np.outer(offsets, seconds)) @ taps
    np.savez(tmp_path / "taps.npz", h=taps, fs=5e6)
    np.savez(tmp_path / "tones.npz", h=sweep, freq_ghz=3.5 + offsets / 1e9)
    for axis in ("taps", "tones"):
        ll.import_channel(tmp_path / f"{axis}.npz", "h", axis, out=(file := tmp_path / "out.npz"))
        assert np.allclose(response(file, 1, **grid)[0, 0, 0], expected, atol=1e-4)
        assert simulate(4, **LINK, **grid, channel=file).mse_measured < 1e-5
        own_rate = ll.Channels.draw(ll.Link(**ONE_HOP, channel=file)).first_hop
        assert np.allclose(own_rate.ravel(), taps)
    with pytest.warns(UserWarning, match="covers 5 MHz, but the link uses 5.76 MHz"):
        simulate(1, **LINK | {"tone_spacing_khz": 120}, channel=file)


@pytest.mark.filterwarnings("ignore:.*ignores is")
def test_an_axis_of_times_causes_ici(tmp_path):
    """A single ray that is shifted by e spacings leaves 1 - sinc(e)^2 on the other subcarriers."""
    seconds = 1e-5 * np.arange(200)
    np.save(raw := tmp_path / "raw.npy", np.exp(2j * np.pi * 3000 * seconds))
    with pytest.raises(ValueError, match="give --time-step"):
        ll.import_channel(raw, axes="times")
    ll.import_channel(raw, axes="times", time_step=1e-5, out=(file := tmp_path / "moving.npz"))
    result = simulate(200, **LINK, channel=file, equalizer="robust", blocks_per_frame=4)
    assert result.mse_measured == pytest.approx(1 - np.sinc(0.1) ** 2, rel=0.08)
    assert result.mse_predicted == pytest.approx(result.mse_measured, rel=0.1)
    # The second frame goes on where the first ends.
    first, second = ll.Channels.draw(ll.Link(**LINK, channel=file), 2).first_hop.ravel()
    assert second / first == pytest.approx(np.exp(2j * np.pi * 0.1 * 64 / 48), abs=1e-3)
    with pytest.raises(ValueError, match="but it has only 200: record for longer"):
        simulate(1, **LINK, channel=file, blocks_per_frame=46)


@pytest.mark.parametrize("program", ["sionna", "ray tracer", "quadriga"])
def test_the_files_of_other_programs_need_no_flags(tmp_path, paths, program):
    gains = gaussian(np.random.default_rng(2), 30, 2, 3, 6) / 6**0.5
    seconds = paths[1].copy()
    raw = tmp_path / ("raw.mat" if program == "quadriga" else "raw.npz")
    if program == "sionna":
        np.savez(raw, a=gains[:, None, :, None, :, :, None], tau=seconds[:, None, None])
    elif program == "ray tracer":  # It marks a path that does not exist by a delay of -1.
        gains[0, ..., -1], seconds[0, -1] = 0, -1
        np.savez(raw, a=gains[:, :, None, :, :, None], tau=seconds[:, None])
    else:
        scipy.io.savemat(raw, {"c": {"coeff": np.moveaxis(gains, 0, -1), "delay": seconds.T}})
    ll.import_channel(raw, out=(file := tmp_path / "out.npz"))
    found = response(file, 30, antennas="3x2", fft_size=64)
    assert abs(found - of_paths(gains, seconds[:, None, None])).max() < 1e-4
