"""Linear blocks that work tone by tone: precoders and equalizers."""

from dataclasses import dataclass

from blocks.kernels.algebra import apply
from blocks.kernels.arrays import Samples, shaped
from blocks.kernels.fft import dft, idft
from blocks.modulation.waveform import OFDM, Waveform


def _on_tones(response: Samples, signal: Samples) -> Samples:
    response = shaped("the filter's response", response, "frames", "outputs", "inputs", "tones")
    frames = "frames" if len(response) == 1 else len(response)
    signal = shaped("the filter's input", signal, frames, *response.shape[2:])
    return apply(response, dft(signal))


@dataclass(frozen=True, eq=False)
class CircularFilter:
    """A circular MIMO filter: FFT, a matrix on each tone, IFFT. A precoder or an SC equalizer.

    (frames, inputs, samples) -> (frames, outputs, samples)

    `response` is (frames or 1, outputs, inputs, tones), the plain DFT of the filter's taps.

    >>> import numpy as np
    >>> delay = np.fft.fft([[[[0, 1, 0, 0]]]])
    >>> CircularFilter(delay)(np.array([[[1, 2, 3, 4]]])).real
    array([[[4., 1., 2., 3.]]])
    """

    response: Samples

    def __call__(self, signal: Samples) -> Samples:
        return idft(_on_tones(self.response, signal))


@dataclass(frozen=True, eq=False)
class OfdmEqualizer:
    """The unitary FFT, then a matrix on each tone. `response` is as for `CircularFilter`.

    (frames, antennas, samples) -> (frames, streams, tones)

    With a `waveform`, the symbols are then gathered from the tones.

    >>> import numpy as np
    >>> OfdmEqualizer(np.ones((1, 1, 1, 4)))(np.ones((1, 1, 4))).real
    array([[[2., 0., 0., 0.]]])
    """

    response: Samples
    waveform: Waveform | None = None

    def __call__(self, signal: Samples) -> Samples:
        tones = _on_tones(self.response, signal)
        return (self.waveform or OFDM).gather(tones[:, :, None])[:, :, 0]
