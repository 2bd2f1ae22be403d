"""What a receiver makes of a frame's pilots: the channel, its change in a block, the noise."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks import Csi
from blocks.channel_estimation.on_subcarriers import LinearEstimator, WienerEstimator
from blocks.equalization.csi import csi_from_root
from blocks.equalization.leakage import Mixing
from blocks.kernels.algebra import adjoint, apply, joined, product
from blocks.kernels.arrays import Samples, regrouped
from linklevel.channels.models import Model
from linklevel.pilots import pilots_in_frame
from linklevel.receivers.channel_statistics import (
    correlation_of,
    estimator_of,
    gains_behind,
    means_of,
    prior_of,
)
from linklevel.receivers.impairment import Impairments
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_GAUSS = 12**-0.5  # from a block's middle to its two Gauss points, in blocks
_TRIAL_SUBCARRIERS = 200_000
_NEIGHBOURS = 6  # subcarriers on each side, over which the noise is measured


class Estimate(NamedTuple):
    """A receiver's channel estimate, with the noise that it assumes."""

    csi: Csi
    mixing: Mixing | None = None  # the channel with its change within each block
    pilots: Samples | None = None  # as they were received
    interference: float = 0.0  # its mean power, which `csi` leaves out
    excess: float = (
        0.0  # the share by which the estimate's error adds to that, if it is allowed for
    )


def estimate_of(
    link: System,
    model: Model,
    impairments: Impairments,
    hop: Hop,
    channel: Samples,
    received: Samples | None,
) -> Estimate:
    """Return the estimate, from the channel estimator's output.

    `received` are the pilots, which `across_tones` looks at again.
    """
    if link.channel_estimator == "practical":  # Its gain control has brought the noise to 1.
        return Estimate(csi_from_root(channel))
    means = means_of(link, model, impairments, hop)
    noise = means.noise
    mixing = None
    excess = 0.0
    if link.across_tones and link.network.moves and received is not None:
        mixing = _ramped(link.grid, channel, _ramps(link, model, impairments, hop.name)(received))
        noise += _remaining(link, model, impairments, hop.name)
    elif link.detection.robust:
        error = link.ports_behind(hop) * estimator_of(link, model, impairments, hop).error
        excess = error / means.disturbance
        noise += means.impairments + (error - excess * means.interference)
    root = np.sqrt(noise - 1 + 0j) * np.eye(hop.receiver.antennas)[None, :, :, None]
    csi = csi_from_root(channel, root if noise > 1 else None)
    return Estimate(csi, mixing, received, means.interference, excess)


def measured_noise(
    link: System, model: Model, impairments: Impairments, hop: Hop, estimate: Estimate
) -> Samples:
    """Return the covariance of the pilots' residual around each subcarrier, for IRC."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    fit, left = _fit(link, model, impairments, hop.name)
    received = estimate.pilots
    assert received is not None
    sent = fit.pilots.grid.reshape(1, fit.pilots.streams, -1).astype(received.dtype)
    rest = regrouped(
        received - apply(fit(received), sent), received.shape[1], -1, link.grid.subcarriers
    )
    products = product(rest, adjoint(rest)) / (rest.shape[2] * left)
    return uniform_filter1d(products, 2 * _NEIGHBOURS + 1, axis=3, mode="reflect")


@lru_cache(maxsize=32)
def _fit(
    link: System, model: Model, impairments: Impairments, name: str
) -> tuple[WienerEstimator, float]:
    """Return the LMMSE estimator of the pilot blocks' channel, and the share of noise that it
    leaves.
    """
    hop = link.network.hops[name]
    means = means_of(link, model, impairments, hop)
    pilots = pilots_in_frame(link, link.ports_behind(hop))
    strongest = means.signal * float(gains_behind(link, hop).max() ** 2)
    prior = prior_of(link, model, impairments, hop, strongest)
    fit = WienerEstimator(replace(pilots, data_blocks=pilots.blocks), *prior, means.for_estimators)
    return fit, max(1 - fit.freedom / pilots.grid[0].size, 1e-3)


def _ramped(grid: Grid, mean: Samples, ramp: Samples) -> Mixing:
    """Return the channel that changes linearly within each block.

    A `ramp` is half the channel's change from one Gauss point of a block to the other.
    """
    line = ((np.arange(grid.size) + 0.5) / grid.size - 0.5) / _GAUSS
    return Mixing(joined([mean, ramp], axis=1), grid.band, np.stack([line**0, line]))


@lru_cache(maxsize=32)
def _ramps(
    link: System, model: Model, impairments: Impairments, name: str
) -> LinearEstimator | WienerEstimator:
    """Return the estimator of the channel's change within each block."""
    hop = link.network.hops[name]
    grid = link.grid
    pilots = list(link.grid.pilot_blocks)
    estimator = estimator_of(link, model, impairments, hop)
    reach = _GAUSS * grid.size
    if isinstance(estimator, LinearEstimator):
        return replace(estimator, reach=reach / (grid.size + grid.prefix))
    assert isinstance(estimator, WienerEstimator)
    ahead, behind = (correlation_of(link, model, hop, shift) for shift in (reach, -reach))
    correlation = (ahead - behind) / 2 * impairments.drift
    correlation[pilots] = estimator.correlation[pilots]
    return replace(estimator, correlation=correlation)


@lru_cache(maxsize=32)
def _remaining(link: System, model: Model, impairments: Impairments, name: str) -> float:
    """Return the power of the impairments and the estimates' errors, on trial draws of the means'
    model.

    It has no closed form, since the leakage in the pilots is not white.
    """
    hop = link.network.hops[name]
    grid = link.grid
    generator = np.random.default_rng(0)
    means = means_of(link, model, impairments, hop)
    pilots = pilots_in_frame(link, link.ports_behind(hop))
    trials = int(np.clip(_TRIAL_SUBCARRIERS / (grid.blocks * grid.subcarriers), 8, 1024))

    def gaussians(*shape: int) -> Samples:
        return generator.normal(0, 0.5**0.5, (trials, *shape, 2)).view(complex)[..., 0]

    same, apart = (correlation_of(link, model, hop, n * _GAUSS * grid.size) for n in (0, 2))
    powers, along = np.linalg.eigh(np.block([[same, apart.T], [apart, same]]))
    across = prior_of(link, model, impairments, hop, means.signal)[0]
    parts = gaussians(1, pilots.streams, len(along), across.shape[1])
    parts *= gains_behind(link, hop)[..., None, None]
    early, late = np.split(along * np.sqrt(powers.clip(0)) @ parts @ across.T, 2, axis=3)
    truths = (late + early) / 2, (late - early) / 2
    leaked = means.signal * (1 - apart[0, 0]) / 2
    others = max(means.impairments - leaked, 0)

    def of(blocks: tuple[int, ...], values: Samples) -> Samples:
        return values[:, :, :, list(blocks)].reshape(trials, 1, pilots.streams, -1)

    channel = _ramped(link.grid, *(of(pilots.blocks, truth) for truth in truths))
    received = channel(pilots.grid.reshape(1, pilots.streams, -1))
    received = received + np.sqrt(means.noise + others) * gaussians(*received.shape[1:])
    estimators = estimator_of(link, model, impairments, hop), _ramps(link, model, impairments, name)
    errors = (
        e(received) - of(pilots.data_blocks, t) for e, t in zip(estimators, truths, strict=True)
    )
    return others + pilots.streams * sum(float(np.mean(abs(error) ** 2)) for error in errors)
