"""The exponential effective SINR mapping (EESM), and the AWGN curve that it is read on."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from blocks.kernels.arrays import Reals

_LEAST_SINR = 1e-30
_LEAST_CHANCE = np.exp(-12)
_WIDTHS_DB = np.geomspace(0.02, 3, 50)


def effective_sinr(sinrs: Reals, beta: float) -> Reals:
    """Return -beta ln(mean(exp(-sinr / beta))) for each frame, over all its resource elements."""
    sinrs = sinrs.reshape(len(sinrs), -1).astype(float, copy=False)
    least = sinrs.min(axis=1)
    return least - beta * np.log1p(np.expm1((least[:, None] - sinrs) / beta).mean(axis=1))


def in_db(sinrs: Reals) -> Reals:
    return 10 * np.log10(np.maximum(sinrs, _LEAST_SINR))


def usual_beta(middle_db: float) -> float:
    """Return a first guess of beta, for an MCS that loses half its frames at this SNR."""
    return 1 + 0.5 * 10 ** (middle_db / 10)


class Waterfall(NamedTuple):
    """A BLER that falls with the SNR in dB as the Gaussian tail Q((SNR - middle) / width) does."""

    middle_db: float
    width_db: float

    @classmethod
    def fitted(cls, snrs_db: Reals, lost: Reals, arrived: Reals) -> "Waterfall":
        """Return the likeliest curve for so many lost and arrived frames at each SNR."""
        middles = np.linspace(snrs_db.min(), snrs_db.max(), 41)
        for _ in range(3):
            scores = (snrs_db - middles[:, None, None]) / _WIDTHS_DB[:, None]
            # The floor keeps a single odd frame, far from the middle, from widening the curve.
            arrives = ndtr(scores)
            logs = (np.log(np.maximum(chance, _LEAST_CHANCE)) for chance in (1 - arrives, arrives))
            likelihoods = sum(map(np.matmul, logs, (lost, arrived)), np.zeros(scores.shape[:2]))
            weights = np.exp(likelihoods - likelihoods.max())
            middle = float(np.average(middles, weights=weights.sum(axis=1)))
            middles = middle + np.ptp(middles) / 12 * np.linspace(-1, 1, 41)
        return cls(middle, float(np.exp(np.average(np.log(_WIDTHS_DB), weights=weights.sum(0)))))

    def bler(self, snrs_db: Reals) -> Reals:
        return np.asarray(ndtr((self.middle_db - snrs_db) / self.width_db))

    def required_db(self, bler: float | Reals) -> Reals:
        return np.asarray(self.middle_db - self.width_db * ndtri(bler))
