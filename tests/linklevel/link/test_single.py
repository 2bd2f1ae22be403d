import numpy as np
import pytest

import linklevel as ll
from linklevel.experiment import frames
from tests.feature_pairs import links_with_all_pairs
from tests.support import ONE_HOP, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.usefixtures("short_calibration")
def test_both_precisions_agree():
    for features, settings in links_with_all_pairs()[0][::4]:
        single, double = (
            simulate(8, **settings | {"arithmetic": name, "estimator": "count"})
            for name in ("single", "double")
        )
        assert single.ber == pytest.approx(double.ber, rel=0.1, abs=0.01), features
        if single.capacity and double.capacity and single.equalizer != "zf":
            assert single.capacity == pytest.approx(double.capacity, rel=0.02, abs=1e-4), features


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "code": "conv"},
        {"chain": "ofdm", "precoding": "naive", "amplifier": "rapp", "frequency_offset": 0.01},
        ONE_HOP | {"standard": "nr", "resource_blocks": 2, "channel": "tdlc300", "doppler_hz": 99},
    ],
)
def test_the_whole_path_is_single_and_meets_the_same_draws(settings):
    single, double = (ll.trace(ll.Link(**settings, arithmetic=n), 3) for n in ("single", "double"))
    for name, signal in single.items():
        assert signal.dtype.char not in "dD" or name.endswith(("_taps", "_moments")), name
        assert np.abs(signal - 1.0 * double[name]).max() <= 3e-3 * np.abs(double[name]).max(), name


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-dfe", "antenna_correlation": 1},
        {"chain": "ofdm", "precoding": "naive", "antenna_correlation": 0.999},
        {"hops": 8, "precoding": "naive", "equalizer": "zf"},
    ],
)
def test_there_is_no_false_floor_up_to_where_it_is_refused(settings):
    single, double = (
        simulate(48, **settings, snr_db=80, arithmetic=n) for n in ("single", "double")
    )
    assert single.mse_measured == pytest.approx(double.mse_measured, rel=0.02)
    with pytest.raises(ValueError, match="from -60 to 80 dB, but first_hop has an SNR of 81 dB"):
        ll.Link(**settings, snr_db=81, arithmetic="single")


def test_a_files_own_power_counts(tmp_path):
    np.savez(tmp_path / "c.npz", G=np.full((1, 1, 1, 1), 1e3))
    with pytest.raises(ValueError, match="an SNR of 90 dB"):
        simulate(1, **ONE_HOP, channel=tmp_path / "c.npz", snr_db=30, arithmetic="single")


@pytest.mark.parametrize("more", [
    {"phase_noise": 1e-3, "equalizer": "robust", "prefix": 8},
    {"code": "conv", "transmissions": 2, "relay": "df", "interferers": 1},
])  # fmt: skip
def test_batches_that_run_as_one_keep_their_counts(more, monkeypatch):
    long = {"block_length": 4096, "arithmetic": "single", "snr_db": 6, "precoding": "naive"} | more
    sizes, run = [], frames.simulated
    monkeypatch.setattr(frames, "padded", lambda *_: 16)
    monkeypatch.setattr(frames, "simulated", lambda j, d: sizes.append(d.frames) or run(j, d))
    joined = simulate(7, **long)
    monkeypatch.setattr(frames, "fits_by_default", lambda *_: False)
    assert simulate(7, **long).bit_errors == pytest.approx(joined.bit_errors, abs=2)
    assert sizes == [7, 4, 3] and joined.bit_errors > 20
