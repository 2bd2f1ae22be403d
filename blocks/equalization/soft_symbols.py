"""The means and variances of symbols whose bits have prior LLRs."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from blocks.equalization.estimates import Estimates
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last, regrouped
from blocks.kernels.elementary import exp
from blocks.kernels.jit import kernel
from blocks.modulation.constellations import constellation, label_length, turned

_MOST_LLR = 1e4
_LEAST_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class SoftSymbols:
    """Symbols of this `shape`, a frame's (streams, blocks, subcarriers), with their bits' LLRs."""

    llrs: Reals
    modulation: Any
    shape: tuple[int, int, int]

    def moments(self, estimates: Estimates | None = None) -> tuple[Samples, Reals]:
        """Return the means and the variances, each (frames, streams, symbols), in double precision.

        With `estimates`, they are those of the posteriors.
        """
        points = constellation(self.modulation)
        frames = len(self.llrs)
        llrs = frames_last(self.llrs, np.float64).reshape(-1, label_length(points), frames)
        seen, weights = np.zeros((0, frames), complex), np.zeros((0, frames))
        if estimates is not None:
            symbols = turned(self.modulation, regrouped(estimates.symbols, *self.shape), back=True)
            seen = frames_last(symbols, np.complex128).reshape(-1, frames)
            certainty = 1 / np.maximum(estimates.variance, _LEAST_NOISE, dtype=float)
            certainty = np.broadcast_to(certainty, estimates.symbols.shape)
            weights = np.array(frames_last(certainty, np.float64)).reshape(-1, frames)
        means = np.zeros((*self.shape, frames), np.complex128)
        variances = np.zeros((self.shape[0], len(llrs) // self.shape[0], frames))
        for bits, levels in _independent_parts(tuple(points.tolist())):
            outputs = means.reshape(-1, frames), variances.reshape(-1, frames)
            _add_moments(llrs, bits, levels, seen, weights, *outputs)
        turned_means = turned(self.modulation, frames_first(means))
        return regrouped(turned_means, self.shape[0], -1), frames_first(variances)


@lru_cache(maxsize=32)
def _independent_parts(constellation_points: tuple[complex, ...]) -> list[tuple[Array, Samples]]:
    """Return the bits and the levels of each axis of a QAM, or else all bits and all points."""
    points = np.array(constellation_points, complex)
    width = label_length(points)
    table = points.reshape((2,) * width)
    parts = []
    for axis in (table.real, 1j * table.imag):
        bits = [bit for bit in range(width) if abs(np.diff(axis, axis=bit)).max() > 1e-12]
        levels = axis[tuple(slice(None) if bit in bits else 0 for bit in range(width))]
        parts.append((np.array(bits, np.intp), np.ravel(levels).astype(complex)))
    is_separable = sum(len(bits) for bits, _ in parts) == width
    return parts if is_separable else [(np.arange(width), points)]


@kernel
def _add_moments(
    llrs: Array,
    bits: Array,
    levels: Array,
    seen: Array,
    weights: Array,
    means: Array,
    variances: Array,
) -> None:
    """Add the moments of the part of each symbol that takes these `levels` by these `bits`."""
    count, _, frames = llrs.shape
    logs = np.empty((len(levels), frames))
    greatest = np.empty(frames)
    total = np.empty(frames)
    real = np.empty(frames)
    imaginary = np.empty(frames)
    energy = np.empty(frames)
    for n in range(count):
        greatest[:] = -np.inf
        for label in range(len(levels)):
            x = levels[label].real
            y = levels[label].imag
            log = logs[label]
            log[:] = 0
            for f in range(frames if len(seen) else 0):
                nearness = 2 * (seen[n, f].real * x + seen[n, f].imag * y) - (x * x + y * y)
                log[f] = nearness * weights[n, f]
            for place in range(len(bits)):
                of_bit = llrs[n, bits[place]]
                for f in range(frames if label >> (len(bits) - 1 - place) & 1 else 0):
                    log[f] -= min(max(of_bit[f], -_MOST_LLR), _MOST_LLR)
            for f in range(frames):
                greatest[f] = max(greatest[f], log[f])
        total[:] = 0
        real[:] = 0
        imaginary[:] = 0
        energy[:] = 0
        for label in range(len(levels)):
            x = levels[label].real
            y = levels[label].imag
            log = logs[label]
            for f in range(frames):
                log[f] = exp(log[f] - greatest[f])
            for f in range(frames):
                total[f] += log[f]
                real[f] += log[f] * x
                imaginary[f] += log[f] * y
                energy[f] += log[f] * (x * x + y * y)
        for f in range(frames):
            x = real[f] / total[f]
            y = imaginary[f] / total[f]
            means[n, f] += complex(x, y)
            variances[n, f] += max(energy[f] / total[f] - x * x - y * y, 0.0)
