"""The one receiver, against the matrix formulas on each tone."""

import itertools

import numpy as np
import pytest

import blocks
import linklevel as ll
from linklevel.precoding.design import Design
from linklevel.simulation.stages import send
from tests.support import CHAINS, by_subcarrier, counts, first_batch, hermitian, simulate


def pair(batch):
    """Q and K on each tone, from the estimated channels, with the relay's part B of the path."""
    hops = {
        name: by_subcarrier(np.fft.fft(taps, 64)) for name, taps in batch.channels.estimated.items()
    }
    p, a = by_subcarrier(batch.design.source_precoder), by_subcarrier(batch.design.relay_precoder)
    b = hops["second_hop"] @ a
    q = b @ hops["first_hop"] @ p
    if "direct_hop" in hops:
        q, b = np.concatenate([q, hops["direct_hop"] @ p], 2), np.concatenate([b, 0 * b], 2)
    return q, b @ hermitian(b) + np.eye(b.shape[2]), b


@pytest.mark.parametrize("equalizer", ["mmse", "zf"])
@pytest.mark.parametrize(
    "settings", [{"precoding": "naive"}, {"direct_link_db": -5}, {"csi_age": 0.1}]
)
def test_the_equalizer_is_the_matrix_formula(equalizer, settings):
    batch = first_batch(chain="ofdm", equalizer=equalizer, antennas="3x3x4", **settings)
    q, k, _ = pair(batch)
    whitened = hermitian(q) @ np.linalg.inv(k)
    error = np.linalg.inv(whitened @ q + (equalizer == "mmse") * np.eye(2))
    np.testing.assert_allclose(by_subcarrier(batch.design.equalizer), error @ whitened, atol=1e-9)
    np.testing.assert_allclose(batch.design.mse, np.einsum("fkmm->fmk", error).real)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("relay", ["af", "df", "none"])
@pytest.mark.parametrize(
    "settings",
    [
        {"criterion": "maxmse"},
        {"precoding": "ups", "antennas": "3x4x2", "ebn0_db": 200},
        {"precoding": "epa-s", "antenna_correlation": 1},
        {"ebn0_db": -10, "equalizer": "zf"},
    ],
)
def test_the_short_cut_agrees_with_the_general_receiver(chain, relay, settings, monkeypatch):
    short = first_batch(chain=chain, relay=relay, **settings).design
    monkeypatch.setattr(Design, "_short_cut", lambda *_: None)
    general = first_batch(chain=chain, relay=relay, **settings).design
    np.testing.assert_allclose(general.mse, short.mse, rtol=1e-6)
    scale = abs(short.equalizer).max()
    np.testing.assert_allclose(general.equalizer, short.equalizer, atol=1e-6 * scale)


@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "16qam", "direct_link_db": -10},
        {"modulation": "8psk", "precoding": "naive"},
        {"streams": 3, "antennas": "3x3x3", "precoding": "rop"},
    ],
)
def test_ml_equals_brute_force(settings):
    batch = first_batch(3, chain="ofdm", equalizer="ml", ebn0_relay_db=0, **settings)
    signals, link, (q, k, _) = send(batch), batch.link, pair(batch)
    received = signals.get("stacking", signals["receiver_prefix_removal"])
    y = np.fft.fft(received, norm="ortho").swapaxes(1, 2)[..., None]
    bits = np.array(list(itertools.product((0, 1), repeat=link.streams * link.bits_per_symbol)))
    miss = y - q @ blocks.Mapper(link.modulation, link.streams)(bits)[:, :, 0].T
    costs = (miss.conj() * np.linalg.solve(k, miss)).sum(axis=2).real
    llrs = [costs[..., own == 1].min(axis=2) - costs[..., own == 0].min(axis=2) for own in bits.T]
    expected = np.reshape(llrs, (link.streams, -1, 3, 64)).transpose(2, 0, 3, 1)
    np.testing.assert_allclose(signals["demapper"], expected.reshape(3, -1), atol=1e-7)


@pytest.mark.parametrize("chain", [*CHAINS, "sc-turbo"])
@pytest.mark.parametrize("settings", [{}, {"relay": "df", "direct_link_db": -20}])
def test_robust_is_mmse_without_an_impairment(chain, settings):
    settings = settings | {"chain": chain, "code": "conv", "ebn0_db": -3}
    robust, plain = counts(simulate(100, equalizer=e, **settings) for e in ("robust", "mmse"))
    assert robust == pytest.approx(plain)


def test_robust_adds_the_estimation_errors_power_to_k():
    batch = first_batch(chain="ofdm", equalizer="robust", csi_error_db=-10)
    q, k, b = pair(batch)
    p, a = by_subcarrier(batch.design.source_precoder), by_subcarrier(batch.design.relay_precoder)
    g = by_subcarrier(np.fft.fft(batch.channels.first_hop_estimate, 64))
    size = lambda stack: (abs(stack) ** 2).sum(axis=(2, 3), keepdims=True)  # noqa: E731
    variance = 0.1 * (np.exp(-np.arange(16) / 2) / 2).sum()
    k += variance * (size(p) * b @ hermitian(b) + (size(a @ g @ p) + size(a)) * np.eye(2))
    expected = hermitian(q) @ np.linalg.inv(q @ hermitian(q) + k)
    np.testing.assert_allclose(by_subcarrier(batch.design.equalizer), expected, atol=1e-9)


def test_robust_cures_the_ber_that_rises_with_the_power():
    """A separate numerical model gave 2.5e-3 and 1.4e-2, and about 4e-4 with the cure."""
    settings = {"code": "conv", "csi_error_db": -15, "frames": 10_000}
    with pytest.warns(UserWarning, match='equalizer = "robust" allows') as said:
        weak, strong = ll.Study(ebn0_relay_db=[16, 40], **settings).run(workers=1)
    (cured,) = ll.Study(ebn0_relay_db=40, equalizer="robust", **settings).run(workers=1)
    assert len(said) == 1 and strong.ber > 3 * weak.ber and cured.ber < strong.ber / 20
    simulate(10, csi_error_db=-30)  # below the noise: a warning would fail the test
