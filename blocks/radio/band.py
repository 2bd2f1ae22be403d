"""The subcarriers that a block of samples uses."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, regrouped
from blocks.kernels.fft import centred_dft, centred_idft, dft, frequency_response, idft, wrapped


@dataclass(frozen=True)
class Band:
    """The subcarriers in use, of which `tones` is the number.

    With an `fft_size`, the subcarriers are the middle ones of that many, in rising order.

    Without one, they are the bins of a block's DFT.

    >>> Band(3, fft_size=8).frequencies * 8
    array([-1.,  0.,  1.])
    """

    tones: int
    fft_size: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.tones <= self.samples:
            raise ValueError(f"{self.tones} subcarriers do not fit into an FFT of {self.fft_size}")

    @property
    def samples(self) -> int:
        return self.fft_size or self.tones

    @property
    def parts(self) -> int:
        """Return the rows of subcarriers that a frame's samples give."""
        return 1

    @property
    def whole(self) -> "Band":
        """Return the band with the subcarriers of all users."""
        return self

    @property
    def frequencies(self) -> Array:
        """Return the subcarriers' frequencies, in cycles per sample."""
        return (np.arange(self.tones) - self.tones // 2 * bool(self.fft_size)) / self.samples

    @property
    def baseband_frequencies(self) -> Array:
        """Return the same from -1/2 up to 1/2, as a delay of a fraction of a sample needs them."""
        return self.frequencies - (self.frequencies >= 0.5)

    def analysed(self, signal: Samples) -> Samples:
        """Take the unitary FFT of each block, and return the subcarriers in use.

        (frames, rows, blocks x samples) -> (frames, rows, blocks, subcarriers)
        """
        if signal.shape[2] % self.samples:
            raise ValueError(
                f"a signal of shape {signal.shape} does not hold blocks of {self.samples} samples"
            )
        blocks = regrouped(signal, signal.shape[1], signal.shape[2] // self.samples, self.samples)
        return centred_dft(blocks, self.tones) if self.fft_size else dft(blocks)

    def synthesised(self, tones: Samples) -> Samples:
        """Return the samples of blocks with these subcarriers, which undoes `analysed`."""
        blocks = centred_idft(tones, self.fft_size) if self.fft_size else idft(tones)
        return regrouped(blocks, tones.shape[1], tones.shape[2] * self.samples)

    def response(self, taps: Samples) -> Samples:
        """Return the frequency response of taps that are a sample apart, along the last axis."""
        if not self.fft_size:
            return frequency_response(taps, self.tones)
        return centred_dft(wrapped(taps, self.fft_size), self.tones, "backward", self.fft_size)
