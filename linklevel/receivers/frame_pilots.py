"""The pilots inside a frame, and what a receiver may know without the draw: the means."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks.coding.transport_family import IDENTITY
from blocks.equalization.leakage import Mixing
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Reals, Samples
from blocks.radio.estimators import LinearEstimator, Pilots, WienerEstimator
from blocks.radio.offset import leakage
from blocks.radio.sequences import gold, low_papr, zadoff_chu
from linklevel.channels.models import Model
from linklevel.receivers.impairment import Shares
from linklevel.receivers.observation import Slot
from linklevel.settings.network import Hop
from linklevel.settings.system import System

_RANGE = 1e-14  # no estimate relies on a part of the channel this far below the whole, in power


class Means(NamedTuple):
    """Powers on a tone and antenna at the end of a hop."""

    signal: float  # of all streams
    noise: float
    impairments: float  # what leaks between tones and blocks, and the amplifiers' distortion


class Estimate(NamedTuple):
    """What a receiver makes of its pilots in one slot."""

    slot: Slot
    mixing: Mixing | None = None  # the channel with its change within each block


@lru_cache(maxsize=64)
def pilots_in_frame(link: System, ports: int) -> Pilots:
    grid = link.grid
    sequences = np.array([_sequence(link, block) for block in grid.pilot_blocks])
    return Pilots(sequences, ports, grid.tones, grid.pilot_blocks, grid.data_blocks)


def _sequence(link: System, block: int) -> Samples:
    """NR's are those of slot 0, with no hopping (TS 38.211, 6.4.1.1.1)."""
    length = -(-link.grid.tones // 2)
    if link.standard != "nr":
        return zadoff_chu(length)
    if link.waveform.in_time:
        return low_papr(length)
    seed = ((block + 1) * (2 * IDENTITY + 1) << 17) + 2 * IDENTITY
    return (1 - 2.0 * gold(seed, 2 * length)).view(complex) / np.sqrt(2)


def means_of(link: System, model: Model, shares: Shares, hop: Hop) -> Means:
    powers, sender, sent = model.tap_powers[hop.name], hop.sender, np.array([1.0, 0, 0])
    if sender.amplifies:
        sent = np.array(means_of(link, model, shares, link.network.into(sender)))
    gain = abs(shares.gain(sender) * (1.0 if sender.amplifies else shares.level(sender))) ** 2
    sent *= gain * link.budget_of(sender) / link.grid.tones / sent.sum()
    sent[2] += shares.sent(sender) * sender.antennas
    signal, noise, impairments = sent * powers.sum() + [0, 1, 0]
    impairments += (shares.scattered(hop) + powers @ shares.late(model.lags(hop.name))) * sent.sum()
    if not hop.listener.amplifies:
        impairments += shares.heard(hop) * (signal + noise + impairments)
        # An ideal oscillator leaks only by rounding, but the keys of stored swaps depend on that.
        leaks = leakage(np.ones(link.grid.tones, complex)) if shares.leaks is None else shares.leaks
        impairments += signal * leaks[1:].sum()
    return Means(float(signal), float(noise), float(impairments))


def estimator_of(
    link: System, model: Model, shares: Shares, hop: Hop
) -> LinearEstimator | WienerEstimator:
    return _estimator(link, model, shares, hop.name)


def estimate_of(
    link: System, model: Model, shares: Shares, hop: Hop, channel: Samples, heard: Samples | None
) -> Estimate:
    """From the estimator's output. `heard` are the pilots, which `across_tones` looks at again."""
    noise, mixing = (means := means_of(link, model, shares, hop)).noise, None
    impairments, ports = means.impairments, link.ports_behind(hop)
    if link.across_tones and link.network.moves and heard is not None:
        change, explained = _change(link, model, shares, hop.name)
        ramp = np.sqrt(12) * ((np.arange(link.grid.size) + 0.5) / link.grid.size - 0.5)
        responses = joined([channel, change(heard)], axis=1)
        mixing = Mixing(responses, link.grid.band, np.stack([ramp**0, ramp]))
        impairments = max(impairments - ports * explained, 0)
    if link.detection.robust:
        noise += impairments + ports * estimator_of(link, model, shares, hop).error
    root = np.sqrt(noise - 1 + 0j) * np.eye(hop.listener.antennas)[None, :, :, None]
    return Estimate(Slot(channel, root if noise > 1 else None), mixing)


@lru_cache(maxsize=32)
def _change(
    link: System, model: Model, shares: Shares, name: str
) -> tuple[LinearEstimator | WienerEstimator, float]:
    """The estimator of the channel's root-mean-square ramp in a block, and the power that it finds.

    That ramp is half the difference between the channel at the block's two Gauss points.
    """
    hop, grid = link.network.hops[name], link.grid
    estimator, reach = estimator_of(link, model, shares, hop), grid.size / np.sqrt(12)
    ahead, behind, now = (_correlation(link, model, hop, shift) for shift in (reach, -reach, 0))
    data, pilots, slopes = list(grid.data_blocks), list(grid.pilot_blocks), (ahead - behind) / 2
    if isinstance(estimator, WienerEstimator):
        slopes[pilots] = now[pilots]
        change = replace(estimator, correlation=slopes)
        return change, change.power
    lines = replace(estimator, reach=reach / (grid.size + grid.prefix))
    weights, signal = lines.in_time, means_of(link, model, shares, hop).signal
    found = (weights * (2 * slopes[data] - weights @ now[pilots])[:, pilots]).sum(axis=1).mean()
    return lines, float(found * signal / link.ports_behind(hop) - lines.error)


@lru_cache(maxsize=32)
def _estimator(
    link: System, model: Model, shares: Shares, name: str
) -> LinearEstimator | WienerEstimator:
    hop, pilots = (
        link.network.hops[name],
        pilots_in_frame(link, link.ports_behind(link.network.hops[name])),
    )
    means = means_of(link, model, shares, hop)
    noise = max(means.noise + means.impairments, _RANGE * means.signal)
    if link.channel_estimator == "ls":
        return LinearEstimator(pilots, noise)
    return WienerEstimator(pilots, *prior_of(link, model, hop, means.signal), noise)


def prior_of(link: System, model: Model, hop: Hop, signal: float) -> tuple[Samples, Reals]:
    """A stream's channel: a root of its covariance between tones, and its correlation in time."""
    grid = link.grid
    root: Samples = link.shaping[:, None] * np.sqrt(signal / link.ports_behind(hop) + 0j)
    correlation = _correlation(link, model, hop)
    while True:  # the responses of amplified hops multiply, and so do their correlations
        powers, lags = model.tap_powers[hop.name], model.lags(hop.name)
        turns = np.exp(-2j * np.pi * np.outer(grid.band.frequencies, lags))
        root = _product(root, _narrowed(turns * np.sqrt(powers / max(float(powers.sum()), 1e-300))))
        if not hop.sender.amplifies:
            return root, correlation
        hop = link.network.into(hop.sender)


def _correlation(link: System, model: Model, hop: Hop, later: float = 0) -> Reals:
    """Between the channel so many samples after each block's middle, and that in each middle."""
    starts = np.arange(link.grid.blocks) * float(link.grid.size + link.grid.prefix)
    apart, motion = starts[:, None] + later - starts, model.sources[hop.name].motion
    correlation = motion.correlation(apart) if motion else np.ones_like(apart)
    if hop.sender.amplifies:
        return correlation * _correlation(link, model, link.network.into(hop.sender), later)
    return correlation


def _product(one: Samples, other: Samples) -> Samples:
    """A root of the product, entry by entry, of two roots' covariances."""
    if one.shape[1] * other.shape[1] <= len(one):
        return _narrowed((one[:, :, None] * other[:, None]).reshape(len(one), -1))
    powers, vectors = np.linalg.eigh((one @ one.conj().T) * (other @ other.conj().T))
    kept = powers >= _RANGE * powers[-1]
    return vectors[:, kept] * np.sqrt(powers[kept])


def _narrowed(root: Samples) -> Samples:
    left, strengths, _ = np.linalg.svd(root, full_matrices=False)
    return (left * strengths)[:, strengths**2 >= _RANGE * strengths[0] ** 2]
