"""The iterative, widely linear and across-tones detectors, against dense matrices and bounds."""

import numpy as np
import pytest
from scipy.special import softmax

import blocks
import linklevel as ll
from blocks.equalization.posteriors import posterior
from blocks.modulation import spreading, waveform
from tests.support import ONE_HOP, QUIET, gaussian, hermitian, simulate

MIMO = {"relay": "none", "precoding": "naive", "normalize_channel": True}
SMALL = {"block_length": 16, "channel_taps": 4}
MOVING = {"doppler": 0.3, "across_tones": True}
PILOTS = {"blocks_per_frame": 5, "pilot_blocks": "0+2+4", "precoding": "naive"}


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "64qam"])
def test_the_posterior_is_bayess(modulation):
    rng, points = np.random.default_rng(0), blocks.constellation(modulation)
    z, variance = gaussian(rng, 3, 2, 9), 10 ** rng.uniform(-3, 1, (3, 2, 9))
    chances = softmax(-(abs(z[..., None] - points) ** 2) / variance[..., None], axis=-1)
    mean, spread = posterior(blocks.Estimates(z, variance), modulation)
    np.testing.assert_allclose(mean, chances @ points, atol=1e-4)
    np.testing.assert_allclose(spread, chances @ abs(points) ** 2 - abs(mean) ** 2, atol=1e-4)


@pytest.mark.parametrize("equalizer", ["ib-dfe", "ep"])
@pytest.mark.parametrize("settings", [{}, {"chain": "ofdm", "relay": "df"}, PILOTS], ids=str)
def test_one_pass_is_the_linear_receiver(equalizer, settings):
    settings = settings | {"code": "conv", "modulation": "16qam", "ebn0_db": 2}
    one = simulate(100, equalizer=equalizer, iterations=1, **settings)
    linear = simulate(100, equalizer="robust", **settings)
    assert one.bit_errors == linear.bit_errors > 0
    assert (one.capacity, one.mse_measured) == pytest.approx((linear.capacity, linear.mse_measured))


@pytest.mark.parametrize("equalizer", ["sic", "ib-dfe", "ep"])
@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "sc-le", "snr_db": 10},
        {"chain": "sc-le", "snr_db": 18, "modulation": "16qam"},
        {"chain": "afdm", "snr_db": 8, "block_length": 48},
        {"chain": "ofdm", "snr_db": 18, "modulation": "16qam"},
        {"chain": "otfs", "snr_db": 8, "blocks_per_frame": 2, **MOVING},
        {"chain": "sc-le", "snr_db": 12, "relay": "af", **PILOTS},
    ],
    ids=str,
)
def test_the_stated_variance_is_the_error_and_the_passes_help(equalizer, settings):
    link = ll.Link(**MIMO | settings, equalizer=equalizer)
    signals = ll.trace(link, 240)
    errors = abs(signals["detector"] - signals["mapper"]) ** 2 / signals["detector_variance"]
    assert 0.75 < errors.mean() < 1.3
    linear = simulate(240, **MIMO | settings, equalizer="robust")
    assert (signals["decoder"] != signals["bits"]).mean() < linear.ber


@pytest.mark.parametrize("chain", ["sc-le", "ofdm"])
@pytest.mark.parametrize("equalizer", ["sic", "ib-dfe", "ep", "widely-linear"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_200_db_and_a_dead_antenna_give_finite_llrs(equalizer, chain):
    link = ll.Link(**MIMO, **QUIET, chain=chain, equalizer=equalizer, modulation="bpsk")
    assert not ll.simulate(link, 8).bit_errors
    dead = {"first_hop_taps": lambda batch: lambda taps: taps * np.array([1, 0])[:, None]}
    signals = ll.trace(link, 8, swap=dead)
    assert np.isfinite(signals["demapper"]).all()
    np.testing.assert_allclose(signals["detector"][:, 0], signals["mapper"][:, 0], atol=1e-6)


def dense_of(batch):
    """From all symbols of a frame to all its whitened tones, for white noise."""
    matrices, shape = batch.csi.matrix(), (batch.link.streams, batch.csi.blocks, -1)
    count = matrices.shape[1] * matrices.shape[3]
    spread = batch.waveform.spread(np.eye(count, dtype=complex).reshape(count, *shape))
    columns = spread.swapaxes(1, 2).reshape(count, batch.csi.blocks, -1).transpose(1, 2, 0)
    return (matrices @ columns).reshape(batch.frames, -1, count)


def dense_detector(real_turns=None):
    def build(batch):
        def detect(tones):
            y = tones.reshape(*tones.shape[:2], batch.csi.blocks, -1).swapaxes(1, 2)
            q, y, turns = dense_of(batch), y.reshape(batch.frames, -1, 1), 1
            if real_turns is not None:
                turns = np.resize(real_turns, q.shape[2])
                q, y = (2**0.5 * np.hstack([x.real, x.imag]) for x in (q * turns, y))
            errors = np.linalg.inv(hermitian(q) @ q + np.eye(q.shape[2]))
            z, mse = (errors @ hermitian(q) @ y)[..., 0], np.einsum("fii->fi", errors).real
            variance = mse / (1 - mse) * (1 if real_turns is None else 2)
            shape = batch.frames, batch.link.streams, -1
            return blocks.Estimates((z * turns / (1 - mse)).reshape(shape), variance.reshape(shape))

        return detect

    return {"detector": build}


@pytest.mark.parametrize("chain", ["sc-le", "ofdm", "otfs"])
@pytest.mark.parametrize("modulation", ["bpsk", "pi/2-bpsk"])
def test_widely_linear_is_the_real_lmmse(chain, modulation):
    settings = MIMO | SMALL | {"chain": chain, "modulation": modulation, "blocks_per_frame": 2}
    settings |= {"snr_db": 0, "equalizer": "widely-linear"}
    turns = [1] if modulation == "bpsk" else np.exp(1j * np.pi * np.array([0.25, 0.75]))
    ours, dense = (ll.trace(ll.Link(**settings), 5, swap=s) for s in ({}, dense_detector(turns)))
    np.testing.assert_allclose(ours["demapper"], dense["demapper"], atol=1e-8)


def test_widely_linear_is_the_linear_receiver_for_complex_symbols():
    widely, linear = (simulate(50, equalizer=e, ebn0_db=2) for e in ("widely-linear", "mmse"))
    assert widely.bit_errors == linear.bit_errors


@pytest.mark.parametrize("chain", ["ofdm", "sc-le", "otfs", "afdm"])
@pytest.mark.parametrize(
    "more", [{"antennas": "1x1", "streams": 1}, {"fft_size": 32}, {"fft_size": 37}], ids=str
)
def test_across_tones_is_the_dense_lmmse(chain, more):
    settings = MIMO | SMALL | MOVING | more | {"chain": chain, "blocks_per_frame": 2, "snr_db": 16}
    ours, dense = (simulate(240, swap=swap, **settings) for swap in (None, dense_detector()))
    assert ours.ber == pytest.approx(dense.ber, rel=0.03)
    assert ours.mse_predicted == pytest.approx(dense.mse_predicted, rel=0.08)
    assert (
        ours.ber < 0.7 * simulate(240, **settings | {"across_tones": False}, equalizer="robust").ber
    )


def test_across_tones_states_its_error_at_a_high_snr():
    result = simulate(720, **ONE_HOP, **MOVING, snr_db=35)
    assert result.mse_measured == pytest.approx(result.mse_predicted, rel=0.2)


def test_across_tones_undoes_a_known_offset():
    turned = simulate(100, frequency_offset=0.4, across_tones=True, ebn0_db=3, chain="ofdm")
    still = simulate(100, ebn0_db=3, chain="ofdm")
    assert (
        turned.capacity == pytest.approx(still.capacity) and turned.bit_errors == still.bit_errors
    )


@pytest.mark.parametrize(("estimator", "most"), [("lmmse", 0.5), ("ls", 0.9)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_across_tones_gains_from_pilots_too(estimator, most):
    settings = ONE_HOP | {"blocks_per_frame": 7, "pilot_blocks": "0+2+4+6", "channel_taps": 4}
    settings |= {"doppler": 0.06, "snr_db": 35, "modulation": "64qam", "equalizer": "robust"}
    settings |= {"channel_estimator": estimator}
    across, plain = (simulate(240, across_tones=on, **settings) for on in (True, False))
    assert across.mse_measured < most * plain.mse_measured
    assert 0.6 < across._tally.mse_measured / across._tally.mse_predicted < 1.3


@pytest.mark.parametrize("length", [8, 12])
def test_afdm_is_its_definition_and_spreads_as_stated(length):
    n, shape = np.arange(length), (1, 1, 2, length)
    chirps = np.exp(2j * np.pi * np.outer([3 / 2 / length, 1 / (2 * np.pi * length)], n**2))
    signals = ll.trace(ll.Link(chain="afdm", block_length=length, channel_taps=2), 1)
    expected = chirps[0] * np.fft.ifft(chirps[1] * signals["mapper"], norm="ortho")
    np.testing.assert_allclose(signals["modulator"], expected, atol=1e-12)
    unknown = blocks.Waveform(waveform.AFDM.spread, waveform.AFDM.gather)
    errors = np.random.default_rng(0).random((3, 1, 2 * length))
    stated, found = (spreading.spreading_of(w, shape) for w in (waveform.AFDM, unknown))
    np.testing.assert_allclose(stated.averaged(errors), found.averaged(errors))


@pytest.mark.parametrize(
    "settings",
    [
        {"chain": "ofdm", "code": "conv", "snr_db": 5},
        {"chain": "ofdm", "code": "ldpc-1/2", "snr_db": 10, "modulation": "16qam", "relay": "df"},
        {"chain": "ofdm", "code": "conv", "snr_db": 5, **MOVING},
        {"chain": "sc-le", "code": "conv", "snr_db": 5, **MOVING},
        {"chain": "ofdm", "standard": "nr", "resource_blocks": 1, "mcs": 9, "snr_db": 10},
    ],
    ids=str,
)
def test_a_turbo_chain_beats_its_linear_one(settings):
    iterating = settings | {"chain": {"ofdm": "ofdm-turbo", "sc-le": "sc-turbo"}[settings["chain"]]}
    linear = simulate(240, **MIMO | settings, equalizer="robust")
    assert simulate(240, **MIMO | iterating).fer < 0.9 * linear.fer
    assert simulate(240, **MIMO | iterating, iterations=1).frame_errors <= linear.frame_errors + 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chain": "sc-dfe", "equalizer": "ep"}, "without decision feedback"),
        ({"chain": "sc-turbo", "equalizer": "sic", "code": "conv"}, "without a loop"),
        ({"chain": "afdm", "equalizer": "widely-linear", "modulation": "bpsk"}, "conjugate pairs"),
        ({"chain": "afdm", "block_length": 33}, "take 34"),
        ({"across_tones": True, "equalizer": "zf"}, "mmse, robust"),
        ({"across_tones": True, "estimator": "conditional"}, "one filter on each subcarrier"),
        ({"precoding": "alamouti", "streams": 1}, "even number of data blocks"),
        ({"precoding": "alamouti", "blocks_per_frame": 2}, "one stream"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        ll.Link(**settings)
