"""The CDL models between antenna arrays, and large arrays on any channel."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import blocks
import linklevel as ll
from linklevel.channels.cdl_table import clusters_of
from linklevel.experiment.point import point_of
from linklevel.settings.hop_models import model_of
from tests.support import OUTSIDE, by_subcarrier, gaussian, hermitian, read_csv, simulate

ONE_STREAM = {"relay": "none", "streams": 1, "precoding": "naive", "chain": "ofdm"}
GRID = {"tone_spacing_khz": 30, "block_length": 96, "fft_size": 128, "prefix": 32}
# One of the rows of Sionna 2.2, for a checkout without the others
SIONNA = {
    "settings": {"channel": "cdl-d", "source_array": "1x1x2", "destination_array": "2x2x2"},
    "mean_power": [0.5068, 0.0024],
    "mutual_information": [3.1078, 0.0093],
    "eigenvalue_shares": [0.478, 0.477, 0.021, 0.021],
}
EXPECTED = OUTSIDE / "expected_spatial.json"


@pytest.mark.parametrize("row", json.loads(EXPECTED.read_text()) if EXPECTED.exists() else [SIONNA])
def test_the_statistics_are_those_of_sionna(row):
    link = ll.Link(**row["settings"], **ONE_STREAM, **GRID, delay_spread_ns=300)
    channel = by_subcarrier(
        np.fft.fft(ll.Channels.draw(link, 400).first_hop)[..., np.arange(-48, 48, 4)]
    )
    transmit = channel.shape[3]
    information = np.linalg.slogdet(np.eye(transmit) + hermitian(channel) @ channel / transmit)[1]
    found = {"mean_power": np.mean(abs(channel) ** 2)}
    found["mutual_information"] = information.mean() / np.log(2)
    for name, value in found.items():  # Ours have twice the standard error of theirs.
        assert value == pytest.approx(row[name][0], abs=8 * row[name][1]), name
    stated = model_of(link.network, link.grid).tap_powers["first_hop"].sum()
    assert stated == pytest.approx(row["mean_power"][0], abs=4 * row["mean_power"][1])
    powers = np.linalg.eigvalsh((channel @ hermitian(channel)).mean(axis=(0, 1)))[::-1]
    assert powers[:4] / powers.sum() == pytest.approx(row["eigenvalue_shares"], abs=0.02)


@pytest.mark.skipif(not EXPECTED.exists(), reason="the outside tables are absent")
def test_the_tables_are_the_outside_ones():
    rows = read_csv(OUTSIDE / "cdl_profiles.csv")
    for model in dict.fromkeys(row["model"] for row in rows):
        theirs = [r for r in rows if r["model"] == model and r["line_of_sight"] == "0"]
        ours = clusters_of(model)
        columns = [ours.delays, 10 * np.log10(ours.powers), *np.degrees(ours.angles.mean(axis=2))]
        for name, values in zip(
            ("delay", "power_db", "aod", "aoa", "zod", "zoa"), columns, strict=True
        ):
            assert values == pytest.approx([float(row[name]) for row in theirs], abs=1e-9)


@pytest.mark.filterwarnings("ignore:delay_spread")
def test_the_rays_move_as_their_directions_say():
    """Averaged over the heading, a ray at the zenith z has the correlation J0(2 pi f t sin z)."""
    settings = ONE_STREAM | {"antennas": "1x1", "channel": "cdl-a", "delay_spread": 0.001}
    link = ll.Link(**settings, doppler=0.05, blocks_per_frame=6, block_length=8, prefix=0)
    signals = ll.trace(link, 2400)
    taps = signals["first_hop_moving_taps"][:, 0, 0, :, 0]
    periods = 0.05 * (signals["first_hop_moments"][0] - signals["first_hop_moments"][0, 0]) / 8
    table = clusters_of("cdl-a")
    each = j0(2 * np.pi * np.sin(table.angles[3])[..., None] * periods).mean(axis=1)
    expected = table.powers @ each / table.powers.sum()
    found = (taps * taps[:, :1].conj()).mean(axis=0) / np.mean(abs(taps[:, 0]) ** 2)
    assert found == pytest.approx(expected, abs=0.04)


def test_arrays_decide_the_antennas():
    link = ll.Link(channel="cdl-c", source_array="1X2x2", destination_array="4x8x2  Sector")
    assert (link.antennas, link.destination_array) == ("4x2x64", "4x8x2 sector")
    assert replace(link, destination_array="2x2x1").antennas == "4x2x4"
    for settings, cause in [
        ({"antennas": "2x2x8", "destination_array": "4x8x2"}, "has 64 antennas, but antennas"),
        ({"source_array": "16x16x2"}, "1 to 256 antennas"),
        ({"source_array": "2x2x3"}, "1 or 2 polarizations"),
        ({"channel": "cdl-a", "antenna_correlation": 0.5}, "follows from its angles"),
        ({"channel": "cdl-a", "rician_k_db": 3}, "direction of a line of sight"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ll.Link(**settings)


def test_a_large_array_gains_what_maximum_ratio_combining_does():
    from scipy.integrate import quad
    from scipy.stats import gamma, norm

    result = simulate(300, **ONE_STREAM, antennas="1x64", channel="rayleigh", snr_db=-14)
    expected = quad(lambda x: gamma.pdf(x, 64) * norm.sf((x * 10**-1.4) ** 0.5), 0, 200)[0]
    assert result.ber == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("chain", ["sc-dfe", "ofdm"])
def test_the_precoders_work_between_arrays(chain):
    arrays = {"source_array": "2x5x2", "relay_array": "1x6x2", "destination_array": "3x4x2 sector"}
    settings = arrays | {"channel": "cdl-c", "delay_spread": 1, "block_length": 16, "snr_db": -6}
    settings |= {"chain": chain, "feedback_taps": 3, "feedback": "genie"}
    joint, naive = (simulate(30, **settings, precoding=name) for name in ("jsr", "naive"))
    assert joint.mse_measured == pytest.approx(joint.mse_predicted, rel=0.15)
    assert naive.mse_measured == pytest.approx(naive.mse_predicted, rel=0.15)
    assert joint.mse_predicted < naive.mse_predicted / 2


@pytest.mark.parametrize("noise", ["white", "unequal", "dense"])
def test_the_detector_of_a_large_array_is_the_closed_form(noise):
    rng = np.random.default_rng(1)
    channel, received = gaussian(rng, 3, 20, 4, 70), gaussian(rng, 3, 20, 70)
    mixing = gaussian(rng, 20, 20) * (noise == "dense")
    levels = rng.uniform(1, 2, 20) if noise == "unequal" else np.full(20, 2)
    covariance = np.diag(levels) + mixing @ mixing.conj().T
    symbols, variance = blocks.Lmmse(blocks.Csi(channel, covariance[None, ..., None]))(received)
    matched = hermitian(by_subcarrier(channel)) @ np.linalg.inv(covariance)
    error = np.linalg.inv(np.eye(4) + matched @ by_subcarrier(channel))
    expected = error @ matched @ by_subcarrier(received[:, :, None])
    assert np.allclose(symbols / (1 + variance), expected[..., 0].swapaxes(1, 2))


def test_the_widest_slot_with_64_antennas_fits_the_default_memory():
    arrays = {"source_array": "1x2x2", "destination_array": "4x8x2", "channel": "cdl-c"}
    slot = {"standard": "nr", "resource_blocks": 273, "tone_spacing_khz": 30, "doppler_hz": 100}
    link = ll.Link(**ONE_STREAM | {"streams": 4}, **arrays, **slot, delay_spread_ns=300)
    assert point_of(link, 1, 1, memory_gb=1).record.batch_size == 1
