"""The kernels that do several steps in one pass over memory agree with those steps taken apart."""

from itertools import product

import numpy as np
import pytest

from blocks import CircularFilter, OfdmEqualizer
from blocks.coding.rounding import rounded
from blocks.kernels.filtering import Factors, fits
from blocks.radio import time_varying
from blocks.radio.band import Band
from blocks.radio.path_kernel import suits
from tests.support import gaussian

FRAMES = 15


@pytest.mark.parametrize(
    ("outputs", "modes", "inputs", "length"), [(1, 1, 1, 1), (3, 2, 2, 12), (2, 1, 4, 35)]
)
def test_a_filter_and_its_factors_give_what_numpy_gives(outputs, modes, inputs, length):
    rng = np.random.default_rng(length)
    left, right = gaussian(rng, FRAMES, outputs, modes, length), gaussian(rng, 1, inputs, modes, 1)
    diagonal = rng.random((FRAMES, modes, length))
    matrices = np.einsum("fomk,fmk,im->foik", left, diagonal, right[0, ..., 0].conj())
    blocks = gaussian(rng, FRAMES, inputs, 3, length)
    subcarriers = np.einsum("foik,fibk->fobk", matrices, np.fft.fft(blocks, norm="ortho"))
    signal = blocks.reshape(FRAMES, inputs, -1)
    for response in (matrices, Factors(left, diagonal, right)):
        assert fits(response, blocks)
        samples = CircularFilter(response)(signal).reshape(subcarriers.shape)
        assert np.allclose(samples, np.fft.ifft(subcarriers, norm="ortho"))
        assert np.allclose(OfdmEqualizer(response)(signal).reshape(subcarriers.shape), subcarriers)


@pytest.mark.parametrize("band", [Band(12), Band(9, 16), Band(1, 4), Band(16, 16)])
def test_paths_in_one_pass_agree_with_the_steps_for_few_frames(band, monkeypatch):
    rng = np.random.default_rng(1)
    for prefix, delays, moments in product([0, 3, 20], [(0, 1.5), (0.3, 4.2, 7, 30)], [1, 2]):
        span = prefix + band.samples
        gains = gaussian(rng, FRAMES, 3, 2, 3 if moments > 1 else 1, moments, len(delays))
        noise = gaussian(rng, FRAMES, 3, 3 * span) if prefix else None
        before, signal = (gaussian(rng, FRAMES, 2, n) for n in (band.samples, 3 * span))
        blend = rng.normal(size=(moments, span))
        channel = time_varying.TimeVaryingChannel(gains, blend, band, noise, before, delays)
        assert suits(gains, band, complex)
        in_one_pass = channel(signal)
        with monkeypatch.context() as patch:
            patch.setattr(time_varying, "suits", lambda *_: False)
            assert np.allclose(in_one_pass, channel(signal))


@pytest.mark.parametrize("shape", [(1, 9), (7, 70), (8, 8), (9, 63), (70, 131)])
def test_llrs_are_quantized_alike_in_either_memory_order(shape):
    llrs = np.random.default_rng(1).normal(0, 30, shape)
    for order in "CF":
        given = llrs.copy(order)
        assert (rounded(given) == np.rint(32 * llrs).clip(-2000, 2000)).all()
        given[-1, -1] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            rounded(given)
