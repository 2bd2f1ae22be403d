"""Importance sampling of the channel: the frames go to the realizations that cause the errors.

Where such draws are common enough, each frame picks one of a few. Rarer ones take a `Population`
for each batch. A trial decides between the two, from a seed of its own.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from blocks.kernels.arrays import Reals, Samples, frames_last
from linklevel.channels.gaussian import complex_normal
from linklevel.channels.models import Drawn, Model
from linklevel.link import Link
from linklevel.link.draw import Draw, Stream
from linklevel.metrics.forecast import Forecast
from linklevel.metrics.interference import interferes, steers_symbols
from linklevel.metrics.population import Population, Stage

CANDIDATES = 16
_FAIR_SHARE = 0.1  # of the frames ignore the forecast, so that no weight is far above 10
MOST_WEIGHT = 1 / _FAIR_SHARE
_POPULATION = 112
_FLAT_POPULATION = 240
_COMMON = 1000  # ordinary draws for one that matters, up to which picking does better than walking
_DEEPEST = math.log(1e-30)
_SIDE_SHARE = 0.15  # of the batches serve the BER, where the others serve the outage
# Where the forecast is not that of the link's own blocks, its errors may come from shallower or
# deeper fades. The batches then aim at those of SNRs that are lower by so many dB, in these shares.
_DEPTHS = {0.0: 0.45, -4.0: 0.2, 7.0: 0.2, 15.0: 0.15}
_GOLDEN = (math.sqrt(5) - 1) / 2


class Goal(NamedTuple):
    """The draws that give a rate through the fault of one hop.

    Each hop has its own, since a walk to a weak hop's usual errors would miss another's rare fade.
    """

    rate: str
    hop: int
    stages: list[Stage]
    log_mean: float
    below_db: float = 0.0  # by which its forecast lowers the SNR
    share: float = 0.0  # of the batches


class Steering(NamedTuple):
    goals: list[Goal]  # none, if picking will do
    # For each rate that the trial vouches for, what a frame may add to it beyond those seen
    sample: dict[str, float]


def steers(link: Link) -> bool:
    files = any(hop.channel.is_file for hop in link.network.hops.values())
    return link.estimation.steers and link.network.fades and not files


def has_rare_causes(link: Link) -> bool:
    """Return whether errors may come from fades, or from symbols in a fade, that a run seldom
    meets.
    """
    files = any(hop.channel.is_file for hop in link.network.hops.values())
    return link.network.fades or (files and link.estimation.is_passive and interferes(link))


def draw_of(
    link: Link, model: Model, seed: int, index: int, frames: int, own_blocks: bool = False
) -> Draw:
    """Return a batch's draw, under the link's estimator and with or without a user's blocks."""
    if not steers(link):
        return Draw(link, model, seed, index, frames)
    is_foreseen = link.estimation.coded or (link.has_exact_error_probabilities and not own_blocks)
    steering = steering_of(link, model, is_foreseen)
    draw = (_WalkedDraw if steering.goals else _PickedDraw)(link, model, seed, index, frames)
    if isinstance(draw, _WalkedDraw):
        draw.goals = steering.goals
    draw.vouched = steering.sample
    return draw


@lru_cache(maxsize=256)
def steering_of(link: Link, model: Model, is_foreseen: bool = True) -> Steering:
    """Return how importance sampling draws this link's channels, as a trial decides it."""
    # The forecast knows nothing of these, so it cannot tell what they do to the BER.
    blind = link.csi_error_db is not None or link.pilot_interval or link.csi_age
    blind = blind or link.frequency_offset or link.phase_noise or link.estimates
    unsteered = interferes(link) and not steers_symbols(link) and link.code == "none"
    blind = (
        blind
        or link.prefix < model.taps - 1
        or (unsteered and (model.taps > 1 or link.network.moves))
    )
    rates = (["ber"] if not blind else []) + (["outage"] if link.outage_rate else [])
    generator = np.random.Generator(np.random.SFC64(0))
    goals = list[Goal]()
    squares = list[float]()
    for rate in rates:
        for hop in range(len(link.network.routes[0])):
            walk = _population(link, model, rate, hop, generator)
            best = max((goal.log_mean for goal in goals if goal.rate == rate), default=-math.inf)
            if stages := walk.explore(max(_DEEPEST, best - math.log(1000))):
                goals.append(Goal(rate, hop, stages, walk.log_mean))
                squares.append(walk.log_mean + logsumexp(walk.scores, b=1 / len(walk.scores)))
    means = {rate: sum(math.exp(g.log_mean) for g in goals if g.rate == rate) for rate in rates}
    means = {rate: mean for rate, mean in means.items() if mean}
    if "outage" not in means:
        typical = math.exp(logsumexp(squares)) / means["ber"] if means else 0.0
        if not means or typical <= _COMMON * means["ber"]:
            return Steering([], dict.fromkeys(means, typical / CANDIDATES))
    served = {"ber": _SIDE_SHARE if "outage" in means else 1.0, "outage": 1 - _SIDE_SHARE}
    # The trial's means are rough, so the lesser goals get more than their due.
    shares = [served[g.rate] * (math.exp(g.log_mean) / means[g.rate]) ** 0.7 for g in goals]
    goals = [g._replace(share=share) for g, share in zip(goals, shares, strict=True)]
    if not is_foreseen:
        goals = [each for goal in goals for each in _at_all_depths(link, model, goal, generator)]
    total = sum(goal.share for goal in goals)
    goals = [goal._replace(share=goal.share / total) for goal in goals]
    return Steering(goals, dict.fromkeys(means, 0.0))


def _at_all_depths(
    link: Link, model: Model, goal: Goal, generator: np.random.Generator
) -> Iterator[Goal]:
    for below_db, share in _DEPTHS.items():
        if not below_db:
            yield goal._replace(share=share * goal.share)
            continue
        walk = _population(link, model, goal.rate, goal.hop, generator, below_db)
        if stages := walk.explore(_DEEPEST):
            yield Goal(goal.rate, goal.hop, stages, walk.log_mean, below_db, share * goal.share)


def _population(
    link: Link,
    model: Model,
    rate: str,
    hop: int,
    generator: np.random.Generator,
    lowered_db: float = 0.0,
) -> Population:
    def score(normals: Samples, below_db: float) -> Reals:
        forecast = Forecast(link, model, model.made_of(normals), below_db + lowered_db)
        return getattr(forecast, rate)() + forecast.blame()[hop]

    size = _FLAT_POPULATION if model.taps == 1 else _POPULATION
    return Population(score, model.normals, size, generator)


class _PickedDraw(Draw):
    @cached_property
    def _drawn(self) -> tuple[Drawn, Reals]:
        """Pick one of several ordinary realizations for each frame, by its forecast BER.

        Draw j is chosen with probability p_j and weighs 1 / (CANDIDATES p_j). Whatever is measured
        on it then has the same expectation as the plain mean over the candidates, however wrong
        the forecast is. Frames stay independent.
        """
        generator = self.generator(Stream.CHANNELS)
        candidates = [self.candidate(generator) for _ in range(CANDIDATES)]
        forecast = np.array(
            [
                Forecast(self._link, self.model, candidate, rough=True).ber()
                for candidate in candidates
            ]
        )
        odds = np.exp(forecast - forecast.max(axis=0))
        chances = (1 - _FAIR_SHARE) * odds / odds.sum(axis=0) + _FAIR_SHARE / CANDIDATES
        chosen = (generator.random(self.size) >= chances.cumsum(axis=0)[:-1]).sum(axis=0)
        for j, other in enumerate(candidates[1:], 1):
            for hop, parts in candidates[0].items():
                for ours, theirs in zip(parts[:2], other[hop][:2], strict=True):
                    if ours is not None and theirs is not None:
                        ours[chosen == j] = theirs[chosen == j]
        return candidates[0], 1 / (CANDIDATES * chances[chosen, np.arange(self.size)])


class _WalkedDraw(Draw):
    together = True
    goals: list[Goal]

    @cached_property
    def _drawn(self) -> tuple[Drawn, Reals]:
        """Take most frames from one goal's population, and draw the others as usual.

        A frame's weight is p over the mixture of all that it could have come from, as the trial
        has it, times this population's own mean over the trial's. That leaves no bias.
        """
        link = self._link
        model = self.model
        generator = self.generator(Stream.CHANNELS)
        goals = self.goals
        turn = (np.random.default_rng(self._seed).random() + self.index * _GOLDEN) % 1
        goal = goals[np.searchsorted(np.cumsum([aim.share for aim in goals[:-1]]), turn)]
        walk = _population(link, model, goal.rate, goal.hop, generator, goal.below_db)
        walk.follow(goal.stages)

        fair = generator.random(self.size) < _FAIR_SHARE
        normals = frames_last(complex_normal(generator, (self.size, model.normals)))
        chosen = np.resize(generator.permutation(len(walk.scores)), self.size)
        np.copyto(normals, walk.draws[:, chosen], where=~fair)
        drawn = model.made_of(normals)
        forecasts = {db: Forecast(link, model, drawn, db) for db in {g.below_db for g in goals}}
        aims = {(aim.below_db, aim.rate) for aim in goals}
        rates = {(db, rate): getattr(forecasts[db], rate)() for db, rate in aims}
        blame = {db: forecast.blame() for db, forecast in forecasts.items()}
        mixture = _FAIR_SHARE + (1 - _FAIR_SHARE) * sum(
            g.share * np.exp(rates[g.below_db, g.rate] + blame[g.below_db][g.hop] - g.log_mean)
            for g in goals
        )
        return drawn, np.where(fair, 1, math.exp(walk.log_mean - goal.log_mean)) / mixture
