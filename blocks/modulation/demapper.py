"""Equalized symbols to LLRs, and LLRs to bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    Samples,
    as_mse,
    frames_first,
    frames_last,
    shaped,
    without_nan,
)
from blocks.kernels.jit import helper, kernel
from blocks.modulation.constellations import constellation, label_length


@dataclass(frozen=True, eq=False)
class Demapper:
    """Max-log LLRs of an MMSE equalizer's output, positive meaning 0.

    (frames, streams, symbols) -> (frames, bits)

    An output with MSE e is taken as (1 - e) s plus Gaussian noise of variance e (1 - e), which
    removes the bias; e = 1 gives LLRs of 0. `mse` is a number or broadcasts to the input. For BPSK
    and QPSK max-log is exact. Given `priors`, (frames, bits) LLRs, the output is extrinsic.

    >>> Demapper("bpsk", mse=0.5)(np.array([[[0.25, -1.0]]]))
    array([[ 2., -8.]])
    """

    modulation: Any = "qpsk"
    mse: Reals | float = 0.5
    priors: Reals | None = None

    def __call__(self, symbols: Samples) -> Reals:
        symbols = shaped("the demapper's input", symbols, "frames", "streams", "symbols")
        points = constellation(self.modulation)
        frames, streams, count = symbols.shape
        length = streams * count * label_length(points)
        mse = as_mse("the demapper's mse", self.mse, symbols.shape)
        priors = np.empty((frames, 0))
        if self.priors is not None:
            priors = shaped("the demapper's priors", self.priors, frames, length)
        llrs = np.empty((length, frames))
        _demap(
            frames_last(without_nan("the demapper's input", symbols)),
            mse,
            points,
            label_length(points),
            frames_last(priors, np.float64),
            llrs,
        )
        return frames_first(llrs)


@dataclass(frozen=True)
class HardDecision:
    """The decoder of an uncoded link: 1 where the LLR is negative.

    (frames, bits) -> (frames, bits)

    >>> HardDecision()(np.array([[2.0, -8.0]]))
    array([[0, 1]], dtype=uint8)
    """

    def __call__(self, llrs: Reals) -> Bits:
        llrs = shaped("the decision's input", llrs, "frames", "bits", empty=True)
        return (without_nan("the decision's input", llrs) < 0).view(np.uint8)


@helper
def point_cost(z: complex, mse: float, point: complex) -> float:
    """-mse log p(z | point), up to a constant. It stays finite as the MSE nears 0 or 1."""
    energy = point.real * point.real + point.imag * point.imag
    return (1 - mse) * energy - 2 * (z.real * point.real + z.imag * point.imag)


@kernel
def _demap(z: Array, mse: Array, points: Array, width: int, priors: Array, llrs: Array) -> None:
    streams, count, frames = z.shape
    weight, cost = np.empty(frames), np.empty(frames)
    best = np.empty((width, 2, frames))
    for m in range(streams):
        for n in range(count):
            k, first = min(n, mse.shape[1] - 1), (m * count + n) * width
            for f in range(frames):
                weight[f] = 1 / mse[m, k, f] if mse[m, k, f] < 1 else 0.0
            best[:] = np.inf
            for label in range(len(points)):
                point = points[label]
                for f in range(frames):
                    cost[f] = weight[f] * point_cost(z[m, n, f], mse[m, k, f], point)
                for bit in range(width):
                    value = label >> (width - 1 - bit) & 1
                    if len(priors) == 0:
                        for f in range(frames):
                            best[bit, value, f] = min(best[bit, value, f], cost[f])
                        continue
                    total = llrs[first + bit]
                    for f in range(frames):
                        total[f] = cost[f]
                    for other in range(width):
                        if other != bit:
                            sign = 1.0 if label >> (width - 1 - other) & 1 else -1.0
                            for f in range(frames):
                                total[f] += max(sign * priors[first + other, f], 0.0)
                    for f in range(frames):
                        best[bit, value, f] = min(best[bit, value, f], total[f])
            for bit in range(width):
                for f in range(frames):
                    llrs[first + bit, f] = best[bit, 1, f] - best[bit, 0, f]
