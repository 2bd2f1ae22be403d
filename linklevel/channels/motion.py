"""How a hop's taps vary through a frame, with the correlation J0 of Jakes's model.

They are drawn at a few moments of each block, and follow the polynomial through those in between.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last

_LEFT_OUT = 3e-3  # of the leakage between subcarriers, in power, by cutting the polynomial off


@dataclass(frozen=True)
class Motion:
    """The Doppler model of one frame: the taps are drawn at a few moments and interpolated
    between.
    """

    doppler: float  # in subcarrier spacings
    blocks: int
    samples: int  # of a block, without its prefix
    prefix: int

    @cached_property
    def times(self) -> Reals:
        """Return the times of all moments, in periods of the greatest Doppler shift."""
        starts = np.arange(self.blocks) * (1 + self.prefix / self.samples)
        return self.doppler * (starts[:, None] + self._nodes / 2).ravel()

    @property
    def moments(self) -> Reals:
        """Return those times in samples, counted from the frame's first."""
        return (self.times / self.doppler + 0.5) * self.samples + self.prefix - 0.5

    @cached_property
    def blend(self) -> Reals:
        """Return the interpolation weight of each moment in each sample of a block, cyclic prefix
        first.
        """
        places = (2 * np.arange(-self.prefix, self.samples) + 1) / self.samples - 1
        powers = np.vander(np.maximum(places, -2), len(self._nodes))
        return np.ascontiguousarray((powers @ np.linalg.inv(np.vander(self._nodes))).T)

    @property
    def root(self) -> Reals:
        """Return the (moments, parts) matrix that turns independent Gaussians into a tap at all
        moments.
        """
        return _root(self)

    def later_root(self, delays: tuple[float, ...], number: int) -> Reals:
        """Return the same for the frame at one of several `delays`, which count blocks.

        The first delay is 0. The first columns take the Gaussians of that frame, and the others
        new ones.
        """
        return _later_roots(self, delays)[number - 1]

    def means(self, taps: Samples, blocks: int | None = None) -> Samples:
        """Average (frames, receive, transmit, moments, taps) over each of the first blocks."""
        weights = self.blend[:, self.prefix :].mean(axis=1).astype(taps.real.dtype)
        stored = frames_last(taps, taps.dtype)
        stored = stored.reshape(*stored.shape[:2], self.blocks, len(weights), *stored.shape[3:])
        return frames_first(np.einsum("q,rtbqlf->rtblf", weights, stored[:, :, :blocks]))

    def correlation(self, samples: Array) -> Reals:
        """Return a tap's autocorrelation at a lag of so many samples."""
        from scipy.special import j0

        return j0(2 * np.pi * self.doppler * samples / self.samples)

    @cached_property
    def _nodes(self) -> Reals:
        """Return the Gauss-Legendre nodes, as many as the greatest Doppler shift needs."""

        def beyond(degree: int) -> float:
            odd = math.prod(range(1, 2 * degree, 2))
            return 3 * ((math.pi * self.doppler) ** (degree - 1) / odd) ** 2 / (2 * degree + 1)

        return np.polynomial.legendre.leggauss(next(n for n in count(2) if beyond(n) < _LEFT_OUT))[
            0
        ]


@lru_cache(maxsize=32)
def _root(motion: Motion) -> Reals:
    from scipy.special import j0

    powers, vectors = np.linalg.eigh(j0(2 * np.pi * (motion.times[:, None] - motion.times)))
    kept = powers > max(1e-14 * powers[-1], 1e-7 * min(motion.doppler, 1) ** 2)
    return np.ascontiguousarray(
        (vectors * np.copysign(1, vectors[0]))[:, kept] * np.sqrt(powers[kept])
    )


@lru_cache(maxsize=8)
def _later_roots(motion: Motion, delays: tuple[float, ...]) -> Reals:
    """Condition the later frames on the first: (later frames, moments, parts)."""
    from scipy.special import j0

    times = np.add.outer(motion.doppler * np.array(delays[1:]), motion.times).ravel()
    explained = j0(2 * np.pi * (times[:, None] - motion.times)) @ np.linalg.pinv(motion.root).T
    powers, vectors = np.linalg.eigh(
        j0(2 * np.pi * (times[:, None] - times)) - explained @ explained.T
    )
    kept = powers > max(1e-14 * len(times), 1e-7 * min(motion.doppler, 1) ** 2)
    rest = (vectors * np.copysign(1, vectors[0]))[:, kept] * np.sqrt(powers[kept])
    return np.hstack([explained, rest]).reshape(len(delays) - 1, len(motion.times), -1)
