import numpy as np
import pytest
from commpy.channelcoding import RandInterlv
from commpy.modulation import PSKModem, QAMModem

import blocks
from tests.support import gaussian

MODEMS = {
    "bpsk": PSKModem(2),
    "qpsk": QAMModem(4),
    "8psk": PSKModem(8),
    "16qam": QAMModem(16),
    "64qam": QAMModem(64),
}
each_modulation = pytest.mark.parametrize("name", MODEMS)


@each_modulation
def test_constellations_have_unit_energy_and_gray_labels(name):
    points = blocks.constellation(name)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distances = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distances, np.sort(distances[0])[1]))
    assert (np.bitwise_count(first ^ second) == 1).all()


@each_modulation
def test_mapper_matches_commpy(name):
    bits = np.random.default_rng(1).integers(0, 2, (3, 240))
    expected = blocks.CommPyMapper(MODEMS[name], 2)(bits)
    np.testing.assert_allclose(blocks.Mapper(name, 2)(bits), expected, atol=1e-14)


@each_modulation
@pytest.mark.parametrize("with_priors", [False, True])
def test_demapper_is_max_log_on_the_unbiased_symbol(name, with_priors):
    rng = np.random.default_rng(2)
    points, width = blocks.constellation(name), MODEMS[name].num_bits_symbol
    z, mse = gaussian(rng, 3, 2, 5), rng.uniform(0.01, 0.9, (3, 2, 5))
    priors = 4 * rng.standard_normal((3, 2, 5, width)) * with_priors
    labels = np.arange(len(points))[:, None] >> np.arange(width)[::-1] & 1
    costs = abs((z / (1 - mse))[..., None] - points) ** 2 * ((1 - mse) / mse)[..., None]
    costs = (costs + priors @ labels.T)[..., None]
    as_one, as_zero = (np.where(labels == bit, costs, np.inf).min(axis=3) for bit in (1, 0))
    demap = blocks.Demapper(name, mse, priors.reshape(3, -1) if with_priors else None)
    np.testing.assert_allclose(demap(z), (as_one - as_zero - priors).reshape(3, -1), atol=1e-9)


def test_qpsk_llrs_are_commpys_exact_ones():
    z = gaussian(np.random.default_rng(3), 2, 2, 6)
    for mse in (0.3, 1e-9, 1.0):
        expected = blocks.CommPyDemapper(MODEMS["qpsk"], mse)(z)
        np.testing.assert_allclose(blocks.Demapper("qpsk", mse)(z), expected, rtol=1e-6)


@each_modulation
def test_llrs_stay_finite_from_no_noise_to_no_signal(name):
    bits = np.random.default_rng(4).integers(0, 2, (2, 120))
    symbols = blocks.Mapper(name)(bits)
    llrs = blocks.Demapper(name, 1e-30)(symbols)
    assert np.isfinite(llrs).all() and (blocks.HardDecision()(llrs) == bits).all()
    assert not blocks.Demapper(name, 1.0)(symbols).any()


def test_interleaver_is_commpys():
    values = np.random.default_rng(5).standard_normal((3, 50))
    ours, theirs = blocks.Interleaver.random(50, 7), RandInterlv(50, 7)
    assert (ours(values) == blocks.CommPyInterleaver(theirs)(values)).all()
    assert (ours.inverse()(values) == blocks.CommPyInterleaver(theirs, inverse=True)(values)).all()


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: blocks.constellation("32qam"), "bpsk, qpsk"),
        (lambda: blocks.constellation([1, 2, 3]), "2, 4, 8"),
        (lambda: blocks.constellation([1, 1]), "distinct"),
        (lambda: blocks.Mapper("8psk")(np.zeros((1, 4), int)), "do not fill"),
        (lambda: blocks.Demapper(mse=0.0)(np.ones((1, 1, 1))), "above 0"),
        (lambda: blocks.Demapper(mse=np.nan)(np.ones((1, 1, 1))), "above 0"),
        (lambda: blocks.Demapper(mse=np.ones((1, 1, 2)))(np.ones((1, 1, 3))), "broadcast"),
        (lambda: blocks.Demapper()(np.full((1, 1, 1), np.nan)), "NaN"),
        (lambda: blocks.HardDecision()(np.full((1, 1), np.nan)), "NaN"),
        (lambda: blocks.Interleaver(np.array([0, 0])), "once"),
    ],
)
def test_refusals(act, message):
    with pytest.raises(ValueError, match=message):
        act()
