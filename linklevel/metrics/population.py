"""A population of Gaussian draws that walks from their own distribution p to p x f.

It starts at an SNR so low that f is about the same for all draws, and raises it in stages. At each
the draws are weighted, drawn again by their weights, and moved by Metropolis steps. The product of
the stages' mean weights is an unbiased estimate of the mean of f, as long as the stages were fixed
beforehand: a trial walk chooses them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals, Samples, frames_last
from linklevel.channels.gaussian import complex_normal

Score = Callable[[Samples, float], Reals]  # from (normals, draws) and dB below the SNR to log f
# In a stage. With fewer, a population is cheaper, but its mean spreads far more than that saves.
_MOVES = 14
_TRIAL_MOVES = 4
_SPREAD = 0.55  # of a stage's weights, relative to their mean
_ACCEPTANCE = 0.3
_MOST_STAGES = 150
_LOWEST_DB = 500.0


class Stage(NamedTuple):
    below_db: float
    step: float  # the share of fresh noise in a move, in amplitude


class Population:
    """The particles of a sequential Monte Carlo sampler."""

    def __init__(self, score: Score, normals: int, size: int, generator: np.random.Generator):
        self._score = score
        self._generator = generator
        self._shape = (size, normals)
        self.draws = self._fresh()
        self.scores = np.zeros(size)
        self.log_mean = 0.0
        self._below_db = math.inf

    def explore(self, floor: float) -> list[Stage] | None:
        """Move in stages that suit the particles.

        Return the stages, or None if the mean's log is below `floor`.
        """
        below_db = 0.0
        rise_db = 3.0
        step = 0.8
        stages = list[Stage]()
        while self._spread(scores := self._score(self.draws, below_db)) > _SPREAD:
            if (below_db := below_db + 2 + below_db / 4) > _LOWEST_DB:
                return None
        while True:
            self._raise(below_db, scores)
            for _ in range(_TRIAL_MOVES):
                step = min(step * math.exp(2 * (self._move(step) - _ACCEPTANCE)), 1.0)
            stages.append(Stage(below_db, step))
            if self.log_mean < floor or len(stages) == _MOST_STAGES:
                return None
            if below_db == 0:
                return stages
            for _ in range(20):
                below_db = max(self._below_db - rise_db, 0.0)
                spread = self._spread(scores := self._score(self.draws, below_db))
                rise_db = (self._below_db - below_db) * _SPREAD / max(spread, _SPREAD / 2)
                if spread < 1.4 * _SPREAD:
                    break

    def follow(self, stages: list[Stage]) -> None:
        """Move through the stages that `explore` has found."""
        for below_db, step in stages:
            self._raise(below_db, self._score(self.draws, below_db))
            for _ in range(_MOVES):
                self._move(step)

    def _fresh(self) -> Samples:
        return frames_last(complex_normal(self._generator, self._shape))

    def _spread(self, scores: Reals) -> float:
        logs = scores - self.scores
        weights = np.exp(logs - logs.max())
        return float(weights.std() / weights.mean())

    def _raise(self, below_db: float, scores: Reals) -> None:
        logs = scores - self.scores
        size = len(scores)
        sums = np.exp(logs - logs.max()).cumsum()
        self._below_db = below_db
        self.log_mean += logs.max() + math.log(sums[-1] / size)
        chosen = np.searchsorted(
            sums[:-1], (np.arange(size) + self._generator.random()) * sums[-1] / size
        )
        self.draws = self.draws.take(chosen, axis=1)
        self.scores = scores[chosen]

    def _move(self, step: float) -> float:
        """Take a Metropolis step whose proposal keeps the Gaussian law.

        Return the share that is accepted.
        """
        proposed = self._fresh()
        parts = proposed.view(np.float64)  # numpy would multiply by complex numbers
        parts *= step
        parts += math.sqrt(1 - step**2) * self.draws.view(np.float64)
        scores = self._score(proposed, self._below_db)
        taken = -self._generator.exponential(size=len(scores)) < scores - self.scores
        self.draws = np.where(taken, proposed, self.draws)
        self.scores = np.where(taken, scores, self.scores)
        return np.count_nonzero(taken) / len(taken)
