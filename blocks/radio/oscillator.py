"""An oscillator whose phase is Gaussian, with a given spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last
from blocks.kernels.fft import dft

_FIRST_BIN = 4  # of the FFT. Below it, the spectrum is sampled more finely than a frame resolves
_SLOW_SUBCARRIERS = 24
_DECADES = 4
_POINTS = 17  # over which the power around each frequency is summed


@dataclass(frozen=True)
class Mask:
    """A phase's spectrum in dBc/Hz at the carrier `ghz`, as (hertz, order) zeros and poles."""

    ghz: float
    level_db: float
    zeros: tuple[tuple[float, float], ...]
    poles: tuple[tuple[float, float], ...]

    def density(self, hertz: Reals, ghz: float) -> Reals:
        """Return the phase's spectral density in rad^2 per hertz, on each side of this carrier."""
        rise, fall = (
            np.prod([1 + (hertz / corner) ** order for corner, order in corners], axis=0)
            for corners in (self.zeros, self.poles)
        )
        return 10 ** (self.level_db / 10) * (ghz / self.ghz) ** 2 * rise / fall


MASKS = {  # A and B are those of 3GPP R1-163984, and C that of TR 38.803
    "set-a": Mask(30, -79.4, ((1.8e6, 2), (2.2e6, 2), (40e6, 2)), ((1e5, 2), (2e5, 2), (8e6, 2))),
    "set-b": Mask(60, -70, ((2e4, 2), (6e6, 2), (10e6, 2)), ((5e3, 2), (4e5, 2), (6e5, 2))),
    "set-c": Mask(
        29.55, 32, ((3e3, 2.37), (5.5e5, 2.7), (280e6, 2.53)), ((1, 3.3), (1.6e6, 3.3), (30e6, 1))
    ),
}


@dataclass(frozen=True)
class Oscillator:
    """The phase over so many `samples`, as a sum of sinusoids up to half the sample `rate`.

    Each has a Gaussian amplitude, and the power of the band around it. The slowest also has all
    that lies below it.
    """

    mask: Mask
    ghz: float
    rate: float
    samples: int

    @property
    def subcarriers(self) -> int:
        return _SLOW_SUBCARRIERS + self._period // 2 + 1

    def phases(self, gaussians: Samples) -> Reals:
        """Return (frames, samples) phases, from complex Gaussians of unit power for each
        sinusoid.
        """
        stored = frames_last(gaussians) * 2 * np.sqrt(self._powers)[:, None]
        slow = stored[:_SLOW_SUBCARRIERS]
        fast = frames_first(stored[_SLOW_SUBCARRIERS:])
        phases = frames_last(dft(fast, "backward", self._period))[: self.samples].real
        return frames_first(phases + self._slow_waves @ np.vstack([slow.real, slow.imag]))

    @cached_property
    def wander(self) -> Reals:
        """Return the variance of the phase's change over 0, 1, 2, ... samples."""
        slow, fast = np.split(self._powers, [_SLOW_SUBCARRIERS])
        alike = np.fft.fft(fast, self._period).real[: self.samples]
        halves = np.sin(np.pi * np.outer(np.arange(self.samples), self._slow_frequencies))
        return 4 * (alike[0] - alike).clip(0) + 8 * halves**2 @ slow

    @cached_property
    def _period(self) -> int:
        """Return a period longer than the frame, so that its end is not tied to its start."""
        from scipy.fft import next_fast_len

        return 2 * next_fast_len(max(5 * self.samples // 8, 2 * _FIRST_BIN) + 1, real=True)

    def _slow(self, order: int) -> Reals:
        """Return this moment of the frequency, in the band of each slow sinusoid."""
        top = (_FIRST_BIN - 0.5) / self._period
        moments = self._within(top * np.logspace(-_DECADES, 0, _SLOW_SUBCARRIERS + 1), order)
        moments[0] += self._within(top * np.logspace(-16, -_DECADES, 25), order).sum()
        return moments

    @cached_property
    def _slow_frequencies(self) -> Reals:
        """Return the RMS frequency of each such band, in cycles per sample."""
        return np.sqrt(self._slow(2) / self._slow(0)) / self.rate

    @cached_property
    def _slow_waves(self) -> Reals:
        angles = 2 * np.pi * np.outer(np.arange(self.samples), self._slow_frequencies)
        return np.hstack([np.cos(angles), np.sin(angles)])

    @cached_property
    def _powers(self) -> Reals:
        """Return the power of each sinusoid, on one side of the carrier."""
        edges = (np.arange(_FIRST_BIN, self._period // 2 + 2) - 0.5) / self._period
        return np.concatenate(
            [self._slow(0), np.zeros(_FIRST_BIN), self._within(edges.clip(max=0.5))]
        )

    def _within(self, edges: Reals, order: int = 0) -> Reals:
        """Return the power between each two neighbours, weighted with that power of the
        frequency.
        """
        bounds = np.geomspace(edges[:-1], edges[1:], _POINTS) * self.rate
        middles = np.sqrt(bounds[:-1] * bounds[1:])
        powers = self.mask.density(middles, self.ghz) * np.diff(bounds, axis=0)
        return (powers * middles**order).sum(axis=0)
