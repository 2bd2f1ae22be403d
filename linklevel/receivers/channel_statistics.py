"""The statistics that a receiver may know without the realization, and the estimators built on
them.
"""

from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from blocks.channel_estimation.on_subcarriers import LinearEstimator, WienerEstimator
from blocks.kernels.arrays import Reals, Samples
from blocks.radio.sharing import ByUser
from linklevel.channels.models import Model
from linklevel.pilots import pilots_in_frame
from linklevel.receivers.impairment import Impairments
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_RANGE = 1e-14  # no estimate relies on a part of the channel this far below the whole, in power


class Means(NamedTuple):
    """The mean powers on a subcarrier and antenna at the end of a hop."""

    signal: float  # of all streams
    noise: float
    impairments: float  # what leaks between subcarriers and blocks, and the amplifiers' distortion
    interference: float

    @property
    def disturbance(self) -> float:
        return self.noise + self.impairments + self.interference

    @property
    def for_estimators(self) -> float:
        """Return the noise power that the channel estimators assume."""
        return max(self.disturbance, _RANGE * self.signal)


def means_of(link: System, model: Model, impairments: Impairments, hop: Hop) -> Means:
    return _means(link, model, impairments, hop.name)


@lru_cache(maxsize=64)
def _means(link: System, model: Model, impairments: Impairments, name: str) -> Means:
    hop = link.network.hops[name]
    transmitter = hop.transmitter
    grid = link.grid
    tap_powers = model.tap_powers[hop.name]

    # What the transmitter sends, in the order of the fields of `Means`
    sent = np.array([1.0, 0, 0, 0])
    gain = impairments.gain(transmitter)
    if transmitter.amplifies:
        sent = np.array(means_of(link, model, impairments, link.network.into(transmitter)))
    else:
        gain *= impairments.level(transmitter)
    sent *= abs(gain) ** 2 * link.budget_of(transmitter) / grid.subcarriers / sent.sum()
    users = 1 if transmitter.relaying else grid.parts
    sent[2] += impairments.sent(transmitter) * transmitter.antennas * users
    sent *= link.crowd_on(hop)
    sent[2] += sent[0] * impairments.spilled(hop).sum()

    added = [0, 1, 0, link.interference_at(hop, model)]
    signal, noise, distortion, interference = sent * tap_powers.sum() + added
    late = tap_powers @ impairments.late(model.lags(hop.name))
    distortion += (impairments.scattered(hop) + late) * sent.sum()
    if not hop.receiver.amplifies:
        arriving = signal + noise + distortion + interference
        used = grid.all_subcarriers / grid.size
        quantization = impairments.received(hop) * (1 + (arriving - 1) * used)
        distortion += quantization + impairments.mirrored(hop) * arriving
        if impairments.leaks is not None:
            distortion += signal * impairments.leaks[1:].sum()
    return Means(float(signal), float(noise), float(distortion), float(interference))


class _OfParts(ByUser):
    """An estimator for each part of the band."""

    @property
    def error(self) -> float:
        return float(np.mean([cast(WienerEstimator, estimator).error for estimator in self.each]))


Estimator = LinearEstimator | WienerEstimator | _OfParts


def estimator_of(link: System, model: Model, impairments: Impairments, hop: Hop) -> Estimator:
    return _estimator(link, model, impairments, hop.name)


@lru_cache(maxsize=32)
def _estimator(link: System, model: Model, impairments: Impairments, name: str) -> Estimator:
    hop = link.network.hops[name]
    pilots = pilots_in_frame(link, link.ports_behind(link.network.hops[name]))
    means = means_of(link, model, impairments, hop)
    noise = means.for_estimators
    if link.channel_estimator == "ls":
        return LinearEstimator(pilots, noise)
    root, correlation = prior_of(link, model, impairments, hop, means.signal)
    if not np.ptp(gains := gains_behind(link, hop)):
        return WienerEstimator(pilots, root, correlation, noise)
    each = tuple(
        WienerEstimator(pilots, g[:, None, None] * root, correlation, noise) for g in gains
    )
    return each[0] if len(each) == 1 else _OfParts(each)


def gains_behind(link: System, hop: Hop) -> Reals:
    """Return the amplitudes of the users' channels over their mean: (parts of the band, ports)."""
    origin = link.network.origin(hop)
    return (
        np.sqrt(link.levels_of(origin)).repeat(link.ports_of(origin)).reshape(link.grid.parts, -1)
    )


def prior_of(
    link: System, model: Model, impairments: Impairments, hop: Hop, signal: float
) -> tuple[Samples, Reals]:
    """Return a root of a stream's covariance between subcarriers, and its correlation in time."""
    grid = link.grid
    root: Samples = link.shaping[:, None] * np.sqrt(signal / link.ports_behind(hop) + 0j)
    correlation = correlation_of(link, model, hop) * impairments.drift
    while True:  # the responses of amplified hops multiply, and so do their correlations
        powers = model.tap_powers[hop.name]
        lags = model.lags(hop.name)
        phasors = np.exp(-2j * np.pi * np.outer(grid.band.baseband_frequencies, lags))
        root = _product(
            root, _narrowed(phasors * np.sqrt(powers / max(float(powers.sum()), 1e-300)))
        )
        if not hop.transmitter.amplifies:
            return root, correlation
        hop = link.network.into(hop.transmitter)


def correlation_of(link: System, model: Model, hop: Hop, later: float = 0) -> Reals:
    """Return the correlation between the channel `later` samples after each block's middle and in
    each middle.
    """
    starts = np.arange(link.grid.blocks) * float(link.grid.size + link.grid.prefix)
    apart = starts[:, None] + later - starts
    motion = model.sources[hop.name].motion
    correlation = motion.correlation(apart) if motion else np.ones_like(apart)
    if hop.transmitter.amplifies:
        return correlation * correlation_of(link, model, link.network.into(hop.transmitter), later)
    return correlation


def _product(one: Samples, other: Samples) -> Samples:
    """Return a root of the elementwise product of the covariances of two roots."""
    if one.shape[1] * other.shape[1] <= len(one):
        return _narrowed((one[:, :, None] * other[:, None]).reshape(len(one), -1))
    powers, vectors = np.linalg.eigh((one @ one.conj().T) * (other @ other.conj().T))
    kept = powers >= _RANGE * powers[-1]
    return vectors[:, kept] * np.sqrt(powers[kept])


def _narrowed(root: Samples) -> Samples:
    left, strengths, _ = np.linalg.svd(root, full_matrices=False)
    return (left * strengths)[:, strengths**2 >= _RANGE * strengths[0] ** 2]
