"""Importance sampling of the channel: spend the frames on the draws that cause the errors."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

import blocks
from blocks.kernels.arrays import Reals
from linklevel.batches.draw import Draw, Stream
from linklevel.channels.models import Drawn, Model
from linklevel.design.allocation import allocate
from linklevel.design.modes import Response
from linklevel.design.precoders import precoders_of
from linklevel.design.transceiver import Design, Knowledge
from linklevel.link import Link
from linklevel.settings.declared import NODE_LEVELS, NODE_SNRS, SETTINGS

CANDIDATES = 16
_FAIR_SHARE = 0.1  # of the choice ignores the forecast, so that no weight exceeds 10
MOST_WEIGHT = 1 / _FAIR_SHARE
_NOT_FORECAST = (
    "phases",
    "code",
    "ebn0",
    "ebn0_db",
    *NODE_SNRS,
    "estimator",
    "csi_error_db",
    "csi_age",
    "pilot_interval",
)


def draw_of(link: Link, model: Model, seed: int, index: int, frames: int) -> Draw:
    """A batch's draw, under the link's estimator."""
    chooses = link.estimator in ("importance", "bound") and link.network.fades
    return (_ChosenDraw if chooses else Draw)(link, model, seed, index, frames)


class _ChosenDraw(Draw):
    @cached_property
    def _drawn(self) -> tuple[Drawn, Reals]:
        """For each frame, one of several ordinary draws, chosen by its forecast BER.

        Draw j is chosen with probability p_j and weighs 1 / (CANDIDATES p_j). Whatever is measured
        on it then has the same expectation as the plain mean over the candidates, however wrong
        the forecast is. Frames stay independent.
        """
        generator = self.generator(Stream.CHANNELS)
        candidates = [self.candidate(generator) for _ in range(CANDIDATES)]
        forecast = np.array([_log_ber(self._link, self.model, hops) for hops in candidates])
        odds = np.exp(forecast - forecast.max(axis=0))
        chances = (1 - _FAIR_SHARE) * odds / odds.sum(axis=0) + _FAIR_SHARE / CANDIDATES
        chosen = (generator.random(self.size) >= chances.cumsum(axis=0)[:-1]).sum(axis=0)
        for j, other in enumerate(candidates[1:], 1):
            for hop, parts in candidates[0].items():
                for own, theirs in zip(parts, other[hop], strict=True):
                    if own is not None and theirs is not None:
                        own[chosen == j] = theirs[chosen == j]
        return candidates[0], 1 / (CANDIDATES * chances[chosen, np.arange(self.size)])


@lru_cache(maxsize=64)
def _coarse(link: Link, budgets: tuple[float, float]) -> tuple[Link, float]:
    """An ideal link on fewer tones, and a quarter of the constellation's least squared distance."""
    # A single carrier or a code averages over the tones, so half of them tell almost as much.
    halved = not link.waveform.per_tone or link.code != "none"
    changes = {name: SETTINGS[name].default for name in _NOT_FORECAST}
    changes["block_length"] = -(-link.block_length // (1 + halved))
    nominal = link.bits_per_symbol * link.antenna_counts[0] * link.block_length
    for name, budget in zip(NODE_LEVELS, budgets, strict=True):
        changes[name] = float(np.clip(10 * np.log10(budget / nominal or 1), -100, 200))
    points = blocks.constellation(link.modulation)
    return replace(link, **changes), np.sort(np.abs(points - points[0]))[1] ** 2 / 4


def _log_ber(link: Link, model: Model, hops: Drawn) -> Reals:
    """The log of a Chernoff bound on each frame's BER, or on its likeliest wrong codeword."""
    coarse, margin = _coarse(link, (link.source_budget, link.relay_budget))
    taps = model.with_gains({hop: parts.taps for hop, parts in hops.items()})
    known = {hop: Response(own, coarse.block_length) for hop, own in taps.items()}
    precoders = precoders_of(coarse, known, partial(allocate, coarse))
    design = Design(coarse, Knowledge(known, known, {}), precoders, {})
    exponents = margin * (1 - 1 / design.receivers["receiver"].biased_mse)
    largest = exponents.max(axis=(1, 2), keepdims=True)
    log_sum = np.log(np.exp(exponents - largest).sum(axis=(1, 2))) + largest[:, 0, 0]
    return (link.free_distance or 1) * log_sum
