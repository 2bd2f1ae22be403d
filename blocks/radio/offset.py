"""Carrier frequency offset (CFO) and phase noise, less each block's common phase error."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import (
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    real_type,
    shaped,
)


@dataclass(frozen=True)
class FrequencyOffset:
    """Apply a CFO of `offset` subcarrier spacings, with no phase error at each block's middle.

    (frames, antennas, samples) -> (frames, antennas, samples)

    >>> np.angle(FrequencyOffset(0.5)(np.ones((1, 1, 3))), deg=True)
    array([[[-60.,   0.,  60.]]])
    """

    offset: float

    def turn(self, samples: int) -> Samples:
        """Return what each sample is multiplied by."""
        return np.exp(2j * np.pi * self.offset * (np.arange(samples) - (samples - 1) / 2) / samples)

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the offset's input", signal, "frames", "antennas", "samples")
        return _times(signal, self.turn(signal.shape[2])[:, None])


@dataclass(frozen=True, eq=False)
class PhaseNoise:
    """Rotate all antennas by a Wiener phase, less its mean over each block.

    (frames, antennas, blocks x samples) -> the same

    `linewidth` is in subcarrier spacings, and `steps` are (frames, blocks, samples) standard
    normals.

    >>> walk = PhaseNoise(1 / np.pi, np.array([[[0.0, 1.0]]]))
    >>> np.angle(walk(np.ones((1, 1, 2))))
    array([[[-0.5,  0.5]]])
    """

    linewidth: float
    steps: Reals

    def __call__(self, signal: Samples) -> Samples:
        steps = shaped("the phase's steps", self.steps, "frames", "blocks", "samples")
        signal = shaped("the phase noise's input", signal, len(steps), "antennas", steps[0].size)
        if not self.linewidth >= 0:
            raise ValueError(f"linewidth = {self.linewidth} must not be negative")
        phases = frames_last(steps, np.float64).cumsum(axis=1)
        phases -= phases.mean(axis=1, keepdims=True)
        phases *= np.sqrt(2 * np.pi * self.linewidth / steps.shape[2])
        return _times(signal, np.exp(1j * phases).reshape(-1, len(steps)))


def turned_by(signal: Samples, phases: Reals) -> Samples:
    """Rotate all antennas by (frames or 1, samples) phases."""
    stored = frames_last(phases, real_type(kind := precision(signal)))
    phasors: Samples = np.empty(stored.shape, kind)
    np.cos(stored, out=phasors.real)
    np.sin(stored, out=phasors.imag)
    return _times(signal, phasors)


def leakage(correlation: Samples | Reals) -> Reals:
    """Return the share of a subcarrier's power that lands 0, 1, 2, ... subcarriers further on.

    `correlation` is that of the factor on the signal, between samples 0, 1, 2, ... apart.
    """
    samples = len(correlation)
    pairs = correlation * (1 - np.arange(samples) / samples)
    return np.maximum(2 * np.fft.fft(pairs).real - pairs[0].real, 0) / samples


def _times(signal: Samples, phasors: Samples) -> Samples:
    return frames_first(frames_last(signal, kind := precision(signal)) * phasors.astype(kind))
