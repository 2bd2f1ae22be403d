"""The multipath MIMO channel."""

from dataclasses import dataclass

import numpy as np

from blocks._arrays import Array, Samples, frames_first, frames_last, shaped
from blocks._jit import kernel


@dataclass(frozen=True, eq=False)
class MultipathChannel:
    """Convolve linearly with `taps`, cut to the input's length, and add `noise`.

    (frames, transmit antennas, samples) -> (frames, receive antennas, samples)

    `taps` is (frames or 1, receive, transmit, taps). `noise` has the output's shape, or is None.
    Silence precedes each frame.

    >>> MultipathChannel(np.array([[[[1, 10]]]]))(np.array([[[1, 2, 3]]])).real
    array([[[ 1., 12., 23.]]])
    """

    taps: Samples
    noise: Samples | None = None

    def __call__(self, signal: Samples) -> Samples:
        taps = shaped("the channel's taps", self.taps, "frames", "receive", "transmit", "taps")
        signal = shaped("the channel's input", signal, "frames", taps.shape[2], "samples")
        frames, receive, samples = len(signal), taps.shape[1], signal.shape[2]
        if self.noise is None:
            out = np.zeros((receive, samples, frames), np.complex128)
        else:
            noise = shaped("the channel's noise", self.noise, frames, receive, samples)
            out = frames_last(noise).copy()
        _convolve(frames_last(taps, frames=frames), frames_last(signal), out)
        return frames_first(out)


@kernel
def _convolve(taps: Array, signal: Array, out: Array) -> None:
    """out[r, n] += sum over t and l of taps[r, t, l] signal[t, n - l]."""
    receive, transmit, length, frames = taps.shape
    for r in range(receive):
        for t in range(transmit):
            for n in range(signal.shape[1]):
                for lag in range(min(length, n + 1)):
                    for f in range(frames):
                        out[r, n, f] += taps[r, t, lag, f] * signal[t, n - lag, f]
