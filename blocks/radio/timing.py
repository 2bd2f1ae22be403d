"""A receiver's timing offset and the offset of its sample clock."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Samples, frames_first, frames_last, precision, shaped


@dataclass(frozen=True)
class TimingOffset:
    """Sample a periodic, band-limited signal late and with a fast clock.

    (frames, antennas, samples) -> (frames, antennas, samples)

    The output is y[n] = x(origin + (n - origin) / (1 + ppm / 10^6) - delay).

    >>> TimingOffset(delay=1)(np.array([[[1.0, 2.0, 3.0]]])).real
    array([[[3., 1., 2.]]])
    """

    delay: float
    ppm: float = 0.0
    origin: int = 0

    def __call__(self, signal: Samples) -> Samples:
        from scipy import fft

        signal = shaped("the timing offset's input", signal, "frames", "antennas", "samples")
        kind = precision(signal)
        count = signal.shape[2]
        if not self.ppm and self.delay % 1 == 0:
            return np.roll(signal.astype(kind, copy=False), int(self.delay), axis=2)
        step = 1 / (1 + 1e-6 * self.ppm)
        first = self.origin * (1 - step) - self.delay
        spectrum = fft.fft(np.ascontiguousarray(signal, kind))
        spectrum *= np.exp(2j * np.pi * fft.fftfreq(count) * first).astype(kind)
        sampled = _inverse_dft(spectrum, step) if self.ppm else fft.ifft(spectrum)
        return frames_first(frames_last(sampled, kind))


def _inverse_dft(spectrum: Samples, step: float) -> Samples:
    """Return the signal at the times 0, step, 2 step, ..., by the chirp z-transform."""
    from scipy.signal import czt

    count = spectrum.shape[2]
    rising = czt(np.fft.fftshift(spectrum, axes=2), w=np.exp(2j * np.pi * step / count))
    lowest = np.exp(-2j * np.pi * (count // 2) * step * np.arange(count) / count)
    return np.asarray(rising * lowest / count)
