"""A receiver's IQ imbalance and its analog-to-digital converters (ADCs)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, precision, real_type


@dataclass(frozen=True, eq=False)
class Image:
    """Add each sample's conjugate, times a factor for each frame and antenna.

    (frames, antennas, samples) -> the same

    >>> image = Image(np.array([[0.5]]))
    >>> image(np.array([[[2j]]])), image.undone(np.array([[[1j]]]))
    (array([[[0.+1.j]]]), array([[[0.+2.j]]]))
    """

    factors: Samples

    def __call__(self, signal: Samples) -> Samples:
        stored = frames_last(signal, kind := precision(signal))
        out = stored.conj()
        out *= frames_last(self.factors, kind)[:, None]
        return frames_first(np.add(out, stored, out=out))

    def undone(self, signal: Samples) -> Samples:
        kept: Reals = (1 - abs(self.factors) ** 2).astype(real_type(precision(signal)))
        return Image(-self.factors)(signal) / kept[:, :, None]


@dataclass(frozen=True, eq=False)
class Converter:
    """Round I and Q to 2^bits evenly spaced levels, none of which is 0.

    (frames, antennas, samples) -> the same

    The step is the best for a Gaussian input of these `powers`, which are (frames, antennas).

    >>> Converter(1, np.array([[np.pi]]))(np.array([[[9 - 0.1j]]])).round(6)
    array([[[1.-1.j]]])
    """

    bits: int
    powers: Reals

    def __call__(self, signal: Samples) -> Samples:
        real = real_type(kind := precision(signal))
        most = 2 ** (self.bits - 1) - 0.5
        steps = best_step(self.bits)[0] * np.sqrt(frames_last(self.powers, np.float64) / 2)
        steps = steps.astype(real).repeat(2, axis=-1)[:, None]
        levels = frames_last(signal, kind).view(real) / steps
        np.floor(levels, out=levels)
        levels += 0.5
        levels.clip(-most, most, out=levels)
        levels *= steps
        return frames_first(levels.view(kind))


@cache
def best_step(bits: int) -> tuple[float, float]:
    """Return the best uniform step for a standard normal input, and the MSE. The gain is 1 - MSE.

    >>> np.round(best_step(2), 4)
    array([0.9957, 0.1188])
    """
    from scipy.optimize import brentq  # slow to import
    from scipy.special import ndtr

    edges = np.arange(1, 2 ** (bits - 1))

    def moments(step: float) -> tuple[float, float]:
        """Return the output's mean product with the input, and its mean square, both in steps."""
        densities = np.exp(-((edges * step) ** 2) / 2)
        along = (1 + 2 * densities.sum()) / np.sqrt(2 * np.pi)
        return float(along), float(0.25 + (4 * edges * ndtr(-edges * step)).sum())

    def slope(step: float) -> float:
        along, square = moments(step)
        return step * square - along

    step = brentq(slope, 2.0**-bits, 2, xtol=1e-15)
    return step, 1 - step * moments(step)[0]
