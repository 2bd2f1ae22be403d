"""Importance sampling of the channel: spend the frames on the draws that cause the errors."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

import blocks
from blocks._arrays import Reals
from linklevel.channels.models import Fading, Hops
from linklevel.design.allocation import allocate
from linklevel.design.modes import Modes
from linklevel.design.transceiver import design_of, hop_modes, source_is_blind
from linklevel.link import Link

CANDIDATES = 16
_FAIR_SHARE = 0.1  # of the choice ignores the forecast, so that no weight exceeds 10


def choose(
    link: Link, model: Fading, generator: np.random.Generator, frames: int
) -> tuple[Hops, Reals]:
    """For each frame, one of several ordinary draws, chosen by its forecast BER, and its weight.

    Draw j is chosen with probability p_j and weighs 1 / (CANDIDATES p_j). Whatever is measured on
    it then has the same expectation as the plain mean over the candidates, however wrong the
    forecast is. Frames stay independent.
    """
    candidates = [model.draw(generator, 0, frames) for _ in range(CANDIDATES)]
    forecast = np.array([_log_ber(link, hops) for hops in candidates])
    odds = np.exp(forecast - forecast.max(axis=0))
    chances = (1 - _FAIR_SHARE) * odds / odds.sum(axis=0) + _FAIR_SHARE / CANDIDATES
    chosen = (generator.random(frames) >= chances.cumsum(axis=0)[:-1]).sum(axis=0)
    first, second = candidates[0]
    for j, (other_first, other_second) in enumerate(candidates[1:], 1):
        first[chosen == j], second[chosen == j] = (
            other_first[chosen == j],
            other_second[chosen == j],
        )
    return (first, second), 1 / (CANDIDATES * chances[chosen, np.arange(frames)])


@lru_cache(maxsize=64)
def _coarse(link: Link) -> tuple[Link, float]:
    """The link on fewer tones, and a quarter of its constellation's least squared distance."""
    # A single carrier averages over the tones, so half of them tell almost as much.
    tones = link.block_length if link.chain == "ofdm" else -(-link.block_length // 2)
    points = blocks.constellation(link.modulation)
    margin = np.sort(np.abs(points - points[0]))[1] ** 2 / 4
    return replace(link, block_length=tones, phases="svd"), margin


def _log_ber(link: Link, hops: Hops) -> Reals:
    """The log of a Chernoff bound on each frame's BER, from a design on fewer tones."""
    coarse, margin = _coarse(link)
    # The whole budget goes to the fewer tones, so their gains shrink to match.
    first, second = (
        Modes(modes.left, modes.gains * coarse.block_length / link.block_length, modes.right)
        for modes in (hop_modes(hops[0], coarse, source_is_blind(link)), hop_modes(hops[1], coarse))
    )
    mse = design_of(coarse, first, second, allocate(link, first.gains, second.gains)).mse
    exponents = margin * (1 - 1 / mse)
    largest = exponents.max(axis=(1, 2), keepdims=True)
    return np.log(np.exp(exponents - largest).sum(axis=(1, 2))) + largest[:, 0, 0]
