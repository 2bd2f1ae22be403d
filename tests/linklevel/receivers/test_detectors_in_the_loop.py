"""Expectation propagation, maximum likelihood and a user's detector in the turbo loop."""

import numpy as np
import pytest
from scipy.special import logsumexp

import blocks
from blocks.equalization.soft_symbols import SoftSymbols
from tests.support import gaussian, simulate

LINK = {"relay": "none", "antennas": "2x2", "precoding": "naive", "normalize_channel": True}
LINK |= {"modulation": "16qam", "code": "conv-3/4", "snr_db": 16.5}


def labels_of(count):
    return np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1] & 1


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "64qam"])
def test_the_posterior_moments_are_those_of_a_sum_over_all_points(modulation):
    rng, points = np.random.default_rng(1), blocks.constellation(modulation)
    labels = labels_of(len(points))
    llrs, seen = rng.normal(0, 3, (4, 2, 5, labels.shape[1])), gaussian(rng, 4, 2, 5)
    logs = -llrs @ labels.T - abs(seen[..., None] - points) ** 2 / 0.3
    chances = np.exp(logs - logsumexp(logs, axis=3, keepdims=True))
    priors = SoftSymbols(llrs.reshape(4, -1), modulation, (2, 1, 5))
    means, variances = priors.moments(blocks.Estimates(seen, 0.3))
    assert means == pytest.approx(chances @ points)
    assert variances == pytest.approx(chances @ abs(points) ** 2 - abs(means) ** 2, abs=1e-9)


def max_log(batch):
    """Try every pair of points on each subcarrier."""
    points = blocks.constellation(batch.link.modulation)
    pairs = points[np.indices((16, 16)).reshape(2, -1)]
    labels = labels_of(256)

    def detect(subcarriers, llrs=None):
        frames, _, count = subcarriers.shape
        priors = np.zeros((frames, 2 * count * 4)) if llrs is None else llrs
        priors = priors.reshape(frames, 2, count, 4).swapaxes(1, 2).reshape(frames, count, 8)
        errors = subcarriers[..., None] - np.einsum("frsk,sp->frkp", batch.csi.channel, pairs)
        costs = (abs(errors) ** 2).sum(axis=1) + priors @ labels.T
        each = [
            costs[..., bit == 1].min(axis=2) - costs[..., bit == 0].min(axis=2) for bit in labels.T
        ]
        extrinsic = np.stack(each, axis=2) - priors
        return extrinsic.reshape(frames, count, 2, 4).swapaxes(1, 2).reshape(frames, -1)

    return detect


def test_a_users_detector_gets_the_prior_llrs_and_then_equals_ours():
    link = LINK | {"chain": "ofdm-turbo", "snr_db": 13, "block_length": 24}
    ours = simulate(60, **link, equalizer="ml")
    theirs = simulate(60, **link, swap={"detector": max_log})
    once = simulate(60, **link, equalizer="ml", iterations=1)
    assert theirs.bit_errors == pytest.approx(ours.bit_errors, abs=2)
    assert 0 < ours.frame_errors < once.frame_errors


@pytest.mark.parametrize(
    ("linear", "loop", "equalizer"),
    [("sc-le", "sc-turbo", "ep"), ("ofdm", "ofdm-turbo", "ep"), ("ofdm", "ofdm-turbo", "ml")],
)
def test_both_together_beat_the_loop_and_the_detector_alone(linear, loop, equalizer):
    both = simulate(600, **LINK, chain=loop, equalizer=equalizer)
    assert both.fer_high < simulate(600, **LINK, chain=loop).fer_low
    assert both.fer_high < simulate(600, **LINK, chain=linear, equalizer=equalizer).fer_low
