"""The log-MAP blocks against brute force, and the soft outputs of polar and turbo codes."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

import blocks
from blocks.coding.convolutional_family import ConvolutionalCode
from blocks.coding.log_map import map_llrs
from blocks.coding.polar_soft import exact_list
from blocks.coding.polar_structure import structure_of, transform
from tests.references import reference_rows
from tests.support import gaussian, received

RNG = np.random.default_rng(1)


def every(length):
    return np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)


def marginals(scores, bits):
    """The LLRs of each candidate's `bits`, from the candidates' log-likelihoods."""
    halves = (logsumexp(scores[..., None], -2, b=side * 1.0) for side in (1 - bits, bits))
    return np.subtract(*halves)


@pytest.mark.parametrize("modulation", ["8psk", "16qam", "64qam"])
def test_the_exact_demapper_sums_over_all_points(modulation):
    points = blocks.constellation(modulation)
    labels, z = every(int(np.log2(len(points)))), gaussian(RNG, 5, 2, 3)
    mse = RNG.uniform(0.02, 0.9, (5, 2, 1))
    scores = (
        -(abs(z[..., None] - (1 - mse[..., None]) * points) ** 2) / (mse * (1 - mse))[..., None]
    )
    found = blocks.Demapper(modulation, mse, exact=True)(z)
    assert np.allclose(found, marginals(scores, labels).reshape(5, -1))
    priors = RNG.normal(0, 3, (*z.shape, labels.shape[1]))
    found = blocks.Demapper(modulation, mse, priors.reshape(5, -1), exact=True)(z)
    assert np.allclose(
        found, (marginals(scores - priors @ labels.T, labels) - priors).reshape(5, -1)
    )
    for mse in (1e-20, 1):
        fast, exact = (blocks.Demapper(modulation, mse, exact=way)(z) for way in (False, True))
        assert np.allclose(fast, exact)


def test_the_exact_joint_demapper_sums_over_all_combinations():
    q, y, labels = gaussian(RNG, 4, 3, 2), gaussian(RNG, 4, 3, 1), every(6)
    sent = blocks.Mapper("8psk", 2)(labels)[:, :, 0].T
    gram = q.conj().swapaxes(1, 2) @ q + np.eye(2)
    z, root = (
        np.linalg.solve(gram, q.conj().swapaxes(1, 2) @ y),
        np.linalg.cholesky(gram, upper=True),
    )
    found = blocks.JointDemapper(root[..., None], "8psk", exact=True)(z)
    assert np.allclose(found, marginals(-(abs(y - q @ sent) ** 2).sum(axis=1), labels))


@pytest.mark.parametrize(("name", "room", "termination"), [
    ("conv", 28, "zero"),
    ("conv-3/4", 20, "zero"),
    ("conv(13 15 17 feedback 13)", 33, "zero"),
    ("conv(5 7)", 16, "tail-biting"),
    ("conv(13 15 feedback 13)", 18, "tail-biting"),
])  # fmt: skip
def test_the_log_map_decoder_sums_over_all_codewords(name, room, termination):
    code = ConvolutionalCode(name, room, "exact", termination=termination)
    words = code.encoder(messages := every(code.information_bits))
    llrs = received(words[RNG.integers(len(words), size=30)], -3)
    scores = -llrs @ words.T
    assert np.allclose(map_llrs(code.trellis, llrs)[0].T, known := marginals(scores, messages))
    assert (code.decoder(llrs) == (known < 0)).all()
    assert np.allclose(code.extrinsic(llrs), marginals(scores, words) - llrs)


def test_an_exact_list_that_holds_every_path_finds_the_likeliest_word_whose_crc_holds():
    code = structure_of(2, 32)
    inputs = np.zeros((32, 4), np.uint8)
    inputs[code.carrying] = blocks.Crc("crc11")(every(2)).T
    transform(inputs)
    llrs = received(inputs[code.sent].T[RNG.integers(4, size=8)], -14)
    best = (llrs @ inputs[code.sent]).argmin(axis=1)
    assert (exact_list(code, llrs, 2**13) == inputs[:, best]).all() and len(set(best)) > 1


@pytest.mark.parametrize(("family", "k", "n", "esn0_db"), [
    ("Polar", 64, 128, -1), ("Polar", 41, 100, -1.5), ("Polar", 361, 1089, -4),
    ("Turbo", 96, 250, -3),
])  # fmt: skip
def test_exact_decoders_lose_no_more_words_and_soft_outputs_tell_the_truth(family, k, n, esn0_db):
    bits = RNG.integers(0, 2, (40_000 // k, k))
    coded = getattr(blocks, f"{family}Encoder")(k, n)(bits)
    llrs = received(coded, esn0_db)
    fast, exact = (getattr(blocks, f"{family}Decoder")(k, n, exact=way) for way in (False, True))
    lost = [(decoder(llrs) != bits).any(axis=1).sum() for decoder in (fast, exact)]
    assert 5 < lost[1] <= lost[0] + 1 < len(bits) / 2
    for decoder in (fast, exact):
        told = decoder.extrinsic(llrs)
        assert ((llrs + told < 0) != coded).mean() < 0.9 * ((llrs < 0) != coded).mean()
        assert (
            abs(
                np.corrcoef(*(np.clip(x * (1 - 2.0 * coded), -9, 9).ravel() for x in (llrs, told)))[
                    0, 1
                ]
            )
            < 0.1
        )


def test_sum_product_in_layers_takes_half_the_iterations_of_sionna_s_flooding():
    rows = reference_rows("nr_ldpc_awgn.csv")
    for row in [row for row in rows if row["k"] == "128" and row["ebn0_db"] == "2.0"]:
        bits, half = RNG.integers(0, 2, (4000, 128)), int(row["iterations"]) // 2
        llrs = received(blocks.LdpcEncoder(128, 256)(bits), 2 - 3.01)
        lost = (blocks.LdpcDecoder(128, 256, half, exact=True)(llrs) != bits).any(axis=1).mean()
        assert lost == pytest.approx(float(row["bler"]), rel=0.3)
