"""Whether a frame's pilots can resolve its channel, and which settings would let them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.impairments.table import impairments_of
from linklevel.pilots import pilots_in_frame
from linklevel.receivers.channel_statistics import (
    estimator_of,
    gains_behind,
    means_of,
    prior_of,
)
from linklevel.settings.hop_models import model_of
from linklevel.values import stated

_TRIALS = 16  # draws of the channel
_MOST_SUBCARRIERS = 1024  # of a block that is tried as a cure


@lru_cache(maxsize=64)
def unresolved(link: Link, model: Model) -> float:
    """Return the error that an estimate has even without noise, over all else that disturbs the
    data.
    """
    generator = np.random.default_rng(0)
    ratios = []
    impairments = impairments_of(link, model, {})
    for hop in (hop for hop in link.network.hops.values() if not hop.receiver.amplifies):
        means = means_of(link, model, impairments, hop)
        pilots = pilots_in_frame(link, link.ports_behind(hop))
        across, correlation = prior_of(link, model, impairments, hop, means.signal)
        powers, along = np.linalg.eigh(correlation)
        gains = gains_behind(link, hop).repeat(_TRIALS, axis=0)[..., None, None]
        shape = len(gains), pilots.streams, len(along), across.shape[1], 2
        parts = gains * generator.normal(0, 0.5**0.5, shape).view(complex)[..., 0]
        channel = along * np.sqrt(powers.clip(0)) @ parts @ across.T
        received = (channel[:, :, list(pilots.blocks)] * pilots.grid).sum(axis=1)
        estimate = estimator_of(link, model, impairments, hop)(received.reshape(len(gains), 1, -1))
        truth = channel[:, :, list(pilots.data_blocks)].reshape(estimate.shape)
        error = pilots.streams * np.mean(abs(estimate - truth) ** 2)
        ratios.append(float(error) / means.for_estimators)
    return max(ratios)


def cure_of(link: Link, model: Model) -> str | None:
    """Return the first change that is found to resolve it."""
    for change in _changes(link):
        with suppress(ValueError):
            other = replace(link, **change)
            drawn = model_of(other.network, other.grid, other.relay_noise)
            hops = zip(drawn.hops, model.hops, strict=True)
            with_user_powers = (new._replace(user_powers=old.user_powers) for new, old in hops)
            if unresolved(other, Model(tuple(with_user_powers))) <= 1:
                return " with ".join(stated(other, name) for name in change)
    return None


def _changes(link: Link) -> Iterator[dict[str, Any]]:
    grid = link.grid
    best = dict[str, Any]()
    if link.channel_estimator == "ls":
        yield (best := {"channel_estimator": "lmmse"})
    if link.has_drift and not (link.knows_phases or link.tracked):
        yield best | {"phase_tracking": "pilots"}
    if link.streams > 1:
        yield best | {"streams": 1}
    if link.standard == "nr":
        yield from (best | {"tone_spacing_khz": khz} for khz in (15, 30, 60, 120))
        return
    counts = (2, 3, 4, 6, 9, 14, 24, 40, 70) if link.network.moves else ()
    for count in (count for count in counts if count < grid.blocks):
        spread = np.linspace(0, grid.blocks - 1, count).round().astype(int)
        yield best | {"pilot_blocks": "+".join(map(str, spread))}
    for factor in (f for f in (2, 4, 8, 16) if f * grid.all_subcarriers <= _MOST_SUBCARRIERS):
        finer = {"fft_size": factor * grid.size} if grid.fft_size else {}
        yield best | {"block_length": factor * grid.all_subcarriers} | finer
