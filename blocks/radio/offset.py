"""The frequency offset that acquisition and phase tracking leave over."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Samples, frames_first, frames_last, shaped


@dataclass(frozen=True)
class FrequencyOffset:
    """Turn each block by `offset` tone spacings, with no phase error at its middle.

    (frames, antennas, samples) -> (frames, antennas, samples)

    >>> np.angle(FrequencyOffset(0.5)(np.ones((1, 1, 3))), deg=True)
    array([[[-60.,   0.,  60.]]])
    """

    offset: float

    def turn(self, samples: int) -> Samples:
        """What each sample is multiplied by."""
        return np.exp(2j * np.pi * self.offset * (np.arange(samples) - (samples - 1) / 2) / samples)

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the offset's input", signal, "frames", "antennas", "samples")
        return frames_first(frames_last(signal) * self.turn(signal.shape[2])[:, None])
