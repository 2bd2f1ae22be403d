"""The multipath MIMO channel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks._arrays import Array, Samples, frames_first, frames_last, shaped
from blocks._jit import kernel
from blocks._simd import DOUBLE_LANES, add, load, multiply, packs, store, subtract

_RUN = 4  # output samples summed together, so that each tap and each input is loaded once for all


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
            noise = np.zeros((receive, samples, frames), np.complex128)
        else:
            noise = frames_last(shaped("the channel's noise", self.noise, frames, receive, samples))
        out = np.empty_like(noise)
        padded = taps.shape[3] + samples + _RUN
        _convolve(
            frames_last(taps, frames=frames),
            frames_last(signal),
            noise,
            out,
            packs(2 * math.prod(taps.shape[1:]), np.float64),
            packs(2 * taps.shape[2] * padded, np.float64),
            packs(2 * padded, np.float64),
        )
        return frames_first(out)


@kernel
def _convolve(
    taps: Array, signal: Array, noise: Array, out: Array, h: Array, x: Array, y: Array
) -> None:
    """out[r, n] = noise[r, n] + the sum over t and l of taps[r, t, l] signal[t, n - l].

    h, x and y hold one pack of frames, real and imaginary parts in alternate rows. In x, zeros
    surround each antenna's samples.
    """
    receive, transmit, length, frames = taps.shape
    samples, padded = signal.shape[1], len(y) // 2
    h[:], x[:] = 0, 0
    for first in range(0, frames, DOUBLE_LANES):
        for t in range(transmit):
            _split(signal[t], first, x, t * padded + length)
            for r in range(receive):
                _split(taps[r, t], first, h, (r * transmit + t) * length)
        for r in range(receive):
            y[:] = 0
            for n in range(0, samples, _RUN):
                y0 = y1 = y2 = y3 = _load(y, n)
                for t in range(transmit):
                    now = t * padded + length + n
                    x1, x2, x3 = _load(x, now + 1), _load(x, now + 2), _load(x, now + 3)
                    for lag in range(length):
                        tap, x0 = _load(h, (r * transmit + t) * length + lag), _load(x, now - lag)
                        y0, y1 = _multiply_add(y0, tap, x0), _multiply_add(y1, tap, x1)
                        y2, y3 = _multiply_add(y2, tap, x2), _multiply_add(y3, tap, x3)
                        x1, x2, x3 = x0, x1, x2
                for i, (real, imag) in enumerate((y0, y1, y2, y3)):
                    store(y, 2 * (n + i), real)
                    store(y, 2 * (n + i) + 1, imag)
            for n in range(samples):
                for lane in range(min(DOUBLE_LANES, frames - first)):
                    f = np.uintp(first + lane)
                    out[r, n, f] = noise[r, n, f] + complex(y[2 * n, lane], y[2 * n + 1, lane])


@kernel
def _split(values: Array, first: int, out: Array, start: int) -> None:
    for n in range(len(values)):
        for lane in range(min(DOUBLE_LANES, values.shape[1] - first)):
            value, row = values[n, np.uintp(first + lane)], 2 * (start + n)
            out[np.uintp(row), lane], out[np.uintp(row + 1), lane] = value.real, value.imag


@kernel
def _load(array: Array, n: int) -> tuple[Any, Any]:
    return load(array, 2 * n), load(array, 2 * n + 1)


@kernel
def _multiply_add(
    total: tuple[Any, Any], a: tuple[Any, Any], b: tuple[Any, Any]
) -> tuple[Any, Any]:
    return (
        subtract(add(total[0], multiply(a[0], b[0])), multiply(a[1], b[1])),
        add(add(total[1], multiply(a[0], b[1])), multiply(a[1], b[0])),
    )
