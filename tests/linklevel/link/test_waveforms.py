"""The user's own waveform."""

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import unitary_group

import blocks
import linklevel as ll
from tests.support import agree, first_batch, simulate

DFT = np.fft.fft(np.eye(64), norm="ortho")
GROUPS = scipy.linalg.block_diag(*[unitary_group.rvs(4, random_state=n) for n in range(16)])


def by(matrix, inverse=None):
    inverse = matrix.conj().T if inverse is None else inverse
    return {"waveform": lambda batch: blocks.Waveform(lambda x: x @ matrix, lambda y: y @ inverse)}


@pytest.mark.parametrize("criterion", ["amse", "gmse", "maxmse", "rate"])
@pytest.mark.parametrize("more", [{}, {"code": "conv", "relay": "df", "equalizer": "zf"}])
def test_a_dft_in_ofdm_is_the_single_carrier(criterion, more):
    link = {"criterion": criterion, "ebn0_db": 0} | more
    own, ours = simulate(240, chain="ofdm", swap=by(DFT), **link), simulate(240, **link)
    assert abs(own.bit_errors - ours.bit_errors) <= 1 and ours.bit_errors > 50
    assert own.capacity == pytest.approx(ours.capacity)


def test_the_default_pair_changes_nothing():
    same = {"waveform": lambda batch: batch.default("waveform")}
    assert simulate(99, chain="ofdm", swap=same).bit_errors == simulate(99, chain="ofdm").bit_errors
    assert agree(simulate(chain="ofdm", swap=by(np.eye(64)[::-1])), simulate(chain="ofdm"))


def test_each_symbols_mse_and_llr_follow_the_map():
    frozen = {f"{h}_hop_taps": lambda b: lambda t: TAPS for h in ("first", "second")}
    TAPS, mses = first_batch(1).channels.first_hop, []
    watch = {"equalizer": lambda batch: mses.append(batch.design.mse[0]) or (lambda x: x)}
    link = ll.Link(chain="ofdm", ebn0_db=2)
    signals = ll.trace(link, 4000, swap=by(GROUPS) | frozen, after=watch)
    measured = (abs(signals["equalizer"] - signals["mapper"]) ** 2).mean(axis=0)
    np.testing.assert_allclose(measured, mses[0], rtol=0.09)
    assert mses[0].max() > 2 * mses[0].min()
    right = signals["demapper"] * (1 - 2.0 * signals["interleaver"])
    right = right[right != 0]  # of tones without power
    assert (right < 0).mean() == pytest.approx((1 / (1 + np.exp(abs(right)))).mean(), rel=0.03)


def pair(spread, gather=lambda y: y):
    return {"waveform": lambda batch: blocks.Waveform(spread, gather)}


SKEW = np.eye(64) + 0.3 * np.eye(64, k=1)


@pytest.mark.parametrize(
    ("swap", "settings", "message"),
    [
        (by(8 * DFT, DFT.conj() / 8), {}, "not unitary: its spread multiplies the power by 64"),
        (by(SKEW, np.linalg.inv(SKEW)), {}, "not unitary"),
        (by(DFT, DFT), {}, "gather is not the inverse"),
        (pair(lambda x: x[:, ::-1], lambda y: y[:, ::-1]), {}, "keep the streams apart"),
        (pair(np.conj, np.conj), {}, "must be linear"),
        (pair(lambda x: x * (-1) ** np.arange(len(x))[:, None, None, None]), {}, "frames alike"),
        (pair(lambda x: x[..., 1:]), {}, "spread must return finite values of shape"),
        ({"waveform": lambda batch: np.asarray}, {}, "must return a blocks.Waveform"),
        (by(DFT), {"chain": "sc-dfe"}, 'set chain = "ofdm"'),
        (by(DFT), {"equalizer": "ml"}, "a subcarrier of its own"),
    ],
)
def test_what_is_no_waveform_is_refused(swap, settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(4, swap=swap, **{"chain": "ofdm"} | settings)
