import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks.kernels.modes import strongest_modes
from linklevel.precoding.gmd import equalize_pivots
from linklevel.receivers.prediction import ldl
from tests.support import CHAINS, by_subcarrier, first_batch, gaussian, hermitian

sizes, seeds = st.integers(1, 8), st.integers(0, 2**32)


@given(sizes, sizes, st.integers(0, 8), st.sampled_from([1e-9, 1, 1e5]), seeds)
def test_modes_match_lapack_at_any_rank(rows, columns, rank, scale, seed):
    rng, count = np.random.default_rng(seed), min(rows, columns)
    stack = scale * gaussian(rng, 3, 50, rows, rank) @ gaussian(rng, 3, 50, rank, columns)
    stack[0, 0], stack[0, 1] = np.eye(rows, columns) * scale, np.eye(rows, columns)[::-1] * scale
    left, gains, right = strongest_modes(np.moveaxis(stack, 1, 3), count)
    values = np.sqrt(gains).swapaxes(1, 2)
    np.testing.assert_allclose(values, np.linalg.svd(stack)[1], atol=1e-12 * scale)
    left, right = by_subcarrier(left), by_subcarrier(right)
    np.testing.assert_allclose(left * values[:, :, None], stack @ right, atol=1e-12 * scale)
    assert abs(hermitian(right) @ right - np.eye(count)).max() < 1e-12
    assert abs(hermitian(left) @ left - np.eye(count) * (values[:, :, None] > 0)).max() < 1e-12


@given(sizes, st.sampled_from([0, 1, 6]), seeds)
def test_gmd_gives_equal_pivots(size, decades, seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(gaussian(rng, 5, size, size))[0]
    values = 0.5 * 10 ** rng.uniform(-decades, 0, (5, 1, size))
    covariance = basis * values @ hermitian(basis)
    rotation, lower, pivots = (a[..., 0] for a in equalize_pivots(*ldl(covariance[..., None])))
    np.testing.assert_allclose(pivots / np.exp(np.log(values).mean(axis=2)), 1, rtol=1e-8)
    assert abs(hermitian(rotation) @ rotation - np.eye(size)).max() < 1e-12
    assert abs(np.triu(lower) - np.eye(size)).max() < 1e-12
    rotated = hermitian(rotation) @ covariance @ rotation
    np.testing.assert_allclose(lower * pivots[:, None] @ hermitian(lower), rotated, atol=1e-12)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("precoding", ["jsr", "epa-s", "rop", "ups"])
@pytest.mark.parametrize(
    "more",
    [
        {"criterion": "amse"},
        {"criterion": "maxmse", "antennas": "4x3x5", "streams": 3, "block_length": 21},
        {"criterion": "gmse", "antennas": "3x4x2", "phases": "low-papr"},
        {"criterion": "rate", "antennas": "8x8x8", "streams": 8, "block_length": 17},
    ],
)
def test_the_design_equals_the_matrix_formulas(chain, precoding, more):
    batch = first_batch(3, chain=chain, precoding=precoding, **more)
    link, design, tones = batch.link, batch.design, batch.link.block_length
    g, h = (
        by_subcarrier(np.fft.fft(taps, tones))
        for taps in (batch.channels.first_hop, batch.channels.second_hop)
    )
    p, a = by_subcarrier(design.source_precoder), by_subcarrier(design.relay_precoder)
    energy = lambda stack: (abs(stack) ** 2).sum(axis=(1, 2, 3))  # noqa: E731
    np.testing.assert_allclose(energy(p), link.source_budget)
    np.testing.assert_allclose(energy(a @ g @ p) + energy(a), link.relay_budget)
    if precoding == "rop":
        assert np.allclose(p / p[0, 0, 0, 0], np.eye(*p.shape[2:]))

    q, eye = h @ a @ g @ p, np.eye(link.streams)
    whitened = hermitian(q) @ np.linalg.inv(h @ a @ hermitian(h @ a) + np.eye(h.shape[2]))
    error = np.linalg.inv(whitened @ q + eye)
    equalizer, mse = error @ whitened, np.einsum("fkmm->fmk", error).real
    np.testing.assert_allclose(by_subcarrier(design.error_covariance), error, atol=1e-10)
    if chain == "sc-le":
        mse = mse.mean(axis=2, keepdims=True)
    if chain == "sc-dfe":
        r, m, lags = np.fft.ifft(error, axis=1), link.streams, range(link.feedback_taps + 1)
        z = np.block([[r[:, j - i] for j in lags] for i in lags])
        gains = z[:, :m, m:] @ np.linalg.inv(z[:, m:, m:])
        root = np.linalg.cholesky(z[:, :m, :m] - gains @ z[:, m:, :m])
        pivots = np.einsum("fmm->fm", root).real
        taps = np.linalg.solve(root / pivots[:, None], np.concatenate([[eye] * 3, -gains], axis=2))
        taps = taps.reshape(3, m, -1, m).swapaxes(2, 3)
        np.testing.assert_allclose(design.feedback, taps, atol=1e-7)
        equalizer, mse = by_subcarrier(np.fft.fft(taps, tones)) @ equalizer, pivots[..., None] ** 2
    np.testing.assert_allclose(by_subcarrier(design.equalizer), equalizer, atol=1e-8)
    np.testing.assert_allclose(design.mse, mse, rtol=1e-8)

    balanced = (
        precoding != "rop"
        if chain == "sc-dfe"
        else link.criterion == "maxmse" and precoding in ("jsr", "epa-s")
    )
    assert np.allclose(mse, mse[:, :1], rtol=1e-8, atol=0) == balanced
