"""Blocks that add to a frame or take from it: the cyclic prefix, padding and known symbols."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, aligned, frames_first, frames_last, shaped


def _check_length(length: int, most: float = np.inf) -> None:
    if not 0 <= length <= most:
        raise ValueError(f"length = {length} must not be negative or longer than the frame")


@dataclass(frozen=True)
class AddPrefix:
    """Extend each frame cyclically, by `length` samples at its front.

    (frames, antennas, samples) -> (frames, antennas, length + samples)

    >>> AddPrefix(2)(np.array([[[7, 8, 9]]]))
    array([[[8, 9, 7, 8, 9]]])
    """

    length: int

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the prefix's input", signal, "frames", "antennas", "samples")
        _check_length(self.length)
        samples = np.arange(-self.length, signal.shape[2])
        out = aligned((signal.shape[1], len(samples), len(signal)), signal.dtype)
        return frames_first(frames_last(signal, signal.dtype).take(samples, 1, out, "wrap"))


@dataclass(frozen=True)
class DropPrefix:
    """Discard the first `length` samples of each frame.

    (frames, antennas, length + samples) -> (frames, antennas, samples)

    >>> DropPrefix(2)(np.array([[[8, 9, 7, 8, 9]]]))
    array([[[7, 8, 9]]])
    """

    length: int

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the prefix's input", signal, "frames", "antennas", "samples")
        _check_length(self.length, signal.shape[2])
        return signal[:, :, self.length :]


@dataclass(frozen=True, eq=False)
class Append:
    """Put `tail` at the end of each frame: padding bits, or a DFE's known symbols.

    (frames, ..., n) -> (frames, ..., n + tail length)

    >>> Append(np.array([[5]]))(np.array([[1, 2]]))
    array([[1, 2, 5]])
    """

    tail: Array

    def __call__(self, values: Array) -> Array:
        tail = shaped("the tail", self.tail, *values.shape[:-1], "length", empty=True)
        return np.concatenate([values, tail], axis=-1)


@dataclass(frozen=True)
class Truncate:
    """Keep the first `length` values of each frame.

    (frames, ..., n) -> (frames, ..., length)

    >>> Truncate(2)(np.array([[1, 2, 5]]))
    array([[1, 2]])
    """

    length: int

    def __call__(self, values: Array) -> Array:
        _check_length(self.length, values.shape[-1])
        return values[..., : self.length]
