"""The multipath MIMO channel."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, aligned, precision, shaped
from blocks.kernels.complex_packs import (
    get,
    in_packs,
    join,
    multiply_add,
    padded,
    pairs,
    put,
    split,
    unpacked,
)
from blocks.kernels.jit import kernel
from blocks.kernels.simd import lanes_of

_RUN = 4  # output samples summed together, so that each tap and each input is loaded once for all


@dataclass(frozen=True, eq=False)
class MultipathChannel:
    """Convolve linearly with `taps`, cut to the input's length, and add `noise`.

    (frames, transmit antennas, samples) -> (frames, receive antennas, samples)

    `taps` is (frames or 1, receive, transmit, taps). `noise` has the output's shape, or is None.
    `before` is what was sent ahead of each frame, (frames, transmit, samples); None is silence.

    >>> MultipathChannel(np.array([[[[1, 10]]]]))(np.array([[[1, 2, 3]]])).real
    array([[[ 1., 12., 23.]]])
    """

    taps: Samples
    noise: Samples | None = None
    before: Samples | None = None

    def __call__(self, signal: Samples) -> Samples:
        taps = shaped("the channel's taps", self.taps, "frames", "receive", "transmit", "taps")
        signal = shaped("the channel's input", signal, "frames", taps.shape[2], "samples")
        frames = len(signal)
        receive = taps.shape[1]
        samples = signal.shape[2]
        kind = precision(signal)
        noise: Array
        if self.noise is None:
            noise = np.zeros((receive, samples, padded(frames, kind)), kind)
        else:
            noise = in_packs(
                shaped("the channel's noise", self.noise, frames, receive, samples), kind
            )
        before: Array = np.empty((taps.shape[2], 0, padded(frames, kind)), kind)
        if self.before is not None:
            earlier = shaped("before", self.before, frames, taps.shape[2], "samples", empty=True)
            before = in_packs(earlier[:, :, -taps.shape[3] :], kind)
        out = aligned(noise.shape, kind)
        _convolve(in_packs(taps, kind, frames), before, in_packs(signal, kind), noise, out)
        return unpacked(out, frames)


@kernel
def _convolve(taps: Array, before: Array, signal: Array, noise: Array, out: Array) -> None:
    """Compute out[r, n] = noise[r, n] + the sum over t and l of taps[r, t, l] signal[t, n - l].

    h, x and y hold one pack of frames. In x, zeros surround each antenna's samples.
    """
    receive, transmit, length, frames = taps.shape
    samples = signal.shape[1]
    span = length + signal.shape[1] + _RUN
    h = pairs(out, receive * transmit * length)
    x = pairs(out, transmit * span)
    y = pairs(out, span)
    x[:] = 0
    y[:] = 0
    for first in range(0, frames, lanes_of(out)):
        for t in range(transmit):
            split(
                before,
                t * before.shape[1],
                before.shape[1],
                first,
                x,
                t * span + length - before.shape[1],
            )
            split(signal, t * samples, samples, first, x, t * span + length)
        split(taps, 0, receive * transmit * length, first, h, 0)
        for r in range(receive):
            split(noise, r * samples, samples, first, y, 0)
            for n in range(0, samples, _RUN):
                y0 = get(y, n)
                y1 = get(y, n + 1)
                y2 = get(y, n + 2)
                y3 = get(y, n + 3)
                for t in range(transmit):
                    now = t * span + length + n
                    x1 = get(x, now + 1)
                    x2 = get(x, now + 2)
                    x3 = get(x, now + 3)
                    for lag in range(length):
                        tap = get(h, (r * transmit + t) * length + lag)
                        x0 = get(x, now - lag)
                        y0 = multiply_add(y0, tap, x0)
                        y1 = multiply_add(y1, tap, x1)
                        y2 = multiply_add(y2, tap, x2)
                        y3 = multiply_add(y3, tap, x3)
                        x3 = x2
                        x2 = x1
                        x1 = x0
                for i, total in enumerate((y0, y1, y2, y3)):
                    put(y, n + i, total)
            join(y, 0, out, r * samples, samples, first)
