import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import blocks
from blocks.kernels import algebra, fft
from blocks.kernels.fft import dft
from tests.support import by_subcarrier, gaussian, hermitian

small, seeds = st.integers(1, 4), st.integers(0, 2**32)
frames, lengths = st.integers(1, 19), st.integers(1, 23)


@given(frames, small, small, lengths, lengths, seeds)
def test_channel_is_a_linear_convolution(frames, receive, transmit, length, samples, seed):
    rng = np.random.default_rng(seed)
    taps = gaussian(rng, frames, receive, transmit, length)
    signal, noise = (
        gaussian(rng, frames, transmit, samples),
        gaussian(rng, frames, receive, samples),
    )
    expected = noise.copy()
    for f, r, t in np.ndindex(frames, receive, transmit):
        expected[f, r] += np.convolve(taps[f, r, t], signal[f, t])[:samples]
    np.testing.assert_allclose(blocks.MultipathChannel(taps, noise)(signal), expected, atol=1e-12)


@given(small, small, lengths, lengths, seeds)
def test_a_long_enough_prefix_makes_the_channel_circular(receive, transmit, length, samples, seed):
    rng = np.random.default_rng(seed)
    taps, signal = gaussian(rng, 1, receive, transmit, length), gaussian(rng, 3, transmit, samples)
    received = blocks.MultipathChannel(taps)(blocks.AddPrefix(length - 1)(signal))
    expected = sum(taps[0, :, :, n] @ np.roll(signal, n, axis=2) for n in range(length))
    np.testing.assert_allclose(blocks.DropPrefix(length - 1)(received), expected, atol=1e-12)
    response = fft.frequency_response(taps, samples)
    np.testing.assert_allclose(blocks.CircularFilter(response)(signal), expected, atol=1e-12)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 8, 12, 14, 45, 64, 100, 128, 640, 1116, 4096])
@pytest.mark.parametrize("frames", [3, 8, 19])
@pytest.mark.parametrize("norm", ["ortho", "backward"])
def test_transforms_match_numpy(length, frames, norm):
    signal = gaussian(np.random.default_rng(length), frames, 2, length)
    short = signal[:, :, : length // 3 + 1]
    for ours, theirs in (
        (fft.dft(signal, norm), np.fft.fft(signal, norm=norm)),
        (fft.idft(signal, norm), np.fft.ifft(signal, norm=norm)),
        (fft.dft(short, norm, length), np.fft.fft(short, length, norm=norm)),
    ):
        assert abs(ours - theirs).max() < 3e-15 * abs(theirs).max()


@given(frames, small, small, small, seeds)
def test_tone_algebra_matches_numpy(frames, rows, inner, columns, seed):
    rng = np.random.default_rng(seed)
    left, right = gaussian(rng, frames, rows, inner, 5), gaussian(rng, 1, inner, columns, 1)
    diagonal = rng.random((frames, inner, 5))
    got = algebra.compose(left, diagonal, algebra.adjoint(right))
    np.testing.assert_allclose(
        by_subcarrier(got), by_subcarrier(left * diagonal[:, None]) @ by_subcarrier(right)
    )
    np.testing.assert_allclose(
        by_subcarrier(algebra.product(left, right)), by_subcarrier(left) @ by_subcarrier(right)
    )
    positive = by_subcarrier(left) @ hermitian(by_subcarrier(left)) + np.eye(rows)
    got = by_subcarrier(algebra.inverse(np.moveaxis(positive, 1, 3)))
    np.testing.assert_allclose(got, np.linalg.inv(positive), atol=1e-12)


@given(
    st.sampled_from(["bpsk", "qpsk", "8psk", "16qam", "64qam"]),
    st.sampled_from(["decisions", "soft", "genie"]),
    *(small, st.integers(0, 5), seeds),
)
def test_feedback_matches_a_plain_loop(modulation, kind, streams, lags, seed):
    rng, points, count = np.random.default_rng(seed), blocks.constellation(modulation), 9
    taps = 0.3 * gaussian(rng, 2, streams, streams, lags + 1)
    taps[..., 0] = np.tril(taps[..., 0], -1) + np.eye(streams)
    sent = rng.choice(points, (2, streams, count + lags))
    signal, mse = gaussian(rng, *sent.shape), rng.uniform(0.05, 0.6, (2, streams, 1))

    expected, fed = np.empty((2, streams, count), complex), sent.copy()
    for f, t, m in np.ndindex(2, count, streams):
        z = signal[f, m, t] - taps[f, m, :m, 0] @ fed[f, :m, t]
        z -= sum(taps[f, m, :, n] @ fed[f, :, t - n] for n in range(1, lags + 1))
        e = mse[f, m, 0]
        costs = abs(z - (1 - e) * points) ** 2 / (e * (1 - e))
        soft = np.average(points, weights=np.exp(costs.min() - costs))
        fed[f, m, t] = {"decisions": points[costs.argmin()], "soft": soft, "genie": sent[f, m, t]}[
            kind
        ]
        expected[f, m, t] = z

    genie = sent[:, :, :count] if kind == "genie" else None
    block = blocks.DecisionFeedback(
        taps, sent[:, :, count:], mse, modulation, kind == "soft", genie
    )
    np.testing.assert_allclose(block(signal), expected, atol=1e-9)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_turbo_round_matches_the_textbook_filter(modulation):
    """y = Q s + white noise, filtered by Q^H (Q V Q^H + I)^-1 after the means are cancelled."""
    rng, points = np.random.default_rng(1), blocks.constellation(modulation)
    width = len(points).bit_length() - 1
    q, y = 2 * gaussian(rng, 3, 8, 3, 2), gaussian(rng, 3, 8, 3, 1)
    covariance = np.linalg.inv(hermitian(q) @ q + np.eye(2))
    to_time = lambda tones: np.fft.ifft(tones[..., 0].swapaxes(1, 2), norm="ortho")  # noqa: E731
    priors = 2 * rng.standard_normal((3, 16 * width))

    labels = np.arange(len(points))[:, None] >> np.arange(width)[::-1] & 1
    chances = np.exp(-priors.reshape(3, 2, 8, width) @ labels.T)
    chances /= chances.sum(axis=3, keepdims=True)
    means = chances @ points
    variance = (chances @ abs(points) ** 2 - abs(means) ** 2).mean(axis=2)
    w = hermitian(q) @ np.linalg.inv(q * variance[:, None, None] @ hermitian(q) + np.eye(3))
    gain = np.einsum("fkmm->fm", w @ q).real[..., None] / 8
    residual = y - q @ np.fft.fft(means, norm="ortho").swapaxes(1, 2)[..., None]
    unbiased, noise = means + to_time(w @ residual) / gain, 1 / gain - variance[..., None]
    expected = blocks.Demapper(modulation, noise / (1 + noise), priors)(unbiased / (1 + noise))

    turbo = blocks.TurboEqualizer(
        to_time(covariance @ hermitian(q) @ y),
        np.moveaxis(covariance, 1, 3),
        blocks.Interleaver(np.arange(16 * width)),
        lambda llrs: priors,
        modulation,
        rounds=1,
    )
    np.testing.assert_allclose(turbo(priors), expected, atol=1e-9)


@pytest.mark.parametrize("frames", [1, 3])
def test_blocks_leave_their_input_and_coefficients_alone(frames):
    """Also where the input is already in the kernels' layout, so that no copy protects it."""
    rng = np.random.default_rng(1)
    signal, noise = (gaussian(rng, 2, 8, frames).transpose(2, 0, 1) for _ in range(2))
    matrices = gaussian(rng, 2, 2, 8, frames).transpose(3, 0, 1, 2)
    llrs = rng.standard_normal((32, frames)).T
    arrays = [signal, noise, matrices, llrs]
    before = [array.copy() for array in arrays]
    for block in (
        blocks.CircularFilter(matrices),
        blocks.OfdmEqualizer(matrices),
        blocks.OfdmModulator(),
        blocks.MultipathChannel(matrices, noise),
        blocks.DecisionFeedback(matrices[..., :1], signal[..., :0], 0.1),
        blocks.Demapper(priors=llrs),
    ):
        block(signal)
    for block in (blocks.ViterbiDecoder(), blocks.BcjrDecoder(), blocks.CommPyDecoder()):
        block(llrs)
    assert all(map(np.array_equal, arrays, before))


@pytest.mark.parametrize(
    "block",
    [
        blocks.CircularFilter(np.ones((1, 2, 2, 7))),
        blocks.CircularFilter(np.ones((2, 2, 2, 8))),
        blocks.MultipathChannel(np.ones((1, 2, 3, 4))),
        blocks.MultipathChannel(np.ones((2, 2, 2, 4))),
        blocks.MultipathChannel(np.ones((1, 2, 2, 4)), np.ones((3, 2, 7))),
        blocks.DecisionFeedback(np.ones((3, 2, 2, 9)), np.ones((3, 2, 8)), 0.1),
        blocks.DropPrefix(9),
        blocks.AddPrefix(-1),
    ],
)
def test_a_block_that_does_not_fit_its_input_says_so(block):
    with pytest.raises(ValueError, match=r"shape|frame"):
        block(np.ones((3, 2, 8), complex))


@pytest.mark.parametrize("frames", [3, 16])
@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_blocks_are_transformed_where_they_lie_behind_their_prefix(frames, kind):
    stored = np.random.default_rng(1).normal(size=(3, 17, 2 * frames)).view(complex).astype(kind)
    signal = blocks.DropPrefix(5)(np.moveaxis(stored, -1, 0))[:, :, None]
    np.testing.assert_allclose(dft(signal), np.fft.fft(signal, norm="ortho"), atol=1e-5)


@given(st.integers(1, 150), st.integers(1, 90), st.sampled_from("FD"))
def test_distances_and_differing_bits_are_numpys(frames, count, kind):
    rng = np.random.default_rng(frames)
    one, other = gaussian(rng, 2, frames, 2, count).astype(kind)
    assert np.allclose(algebra.distance(one, other), (abs(one - other) ** 2).sum(axis=(1, 2)))
    sent, decided = rng.integers(0, 2, (2, frames, count), np.uint8)
    assert np.array_equal(algebra.differences(sent, decided), (sent != decided).sum(axis=1))
