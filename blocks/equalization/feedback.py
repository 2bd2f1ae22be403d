"""The decision-feedback loop."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, as_mse, frames_first, frames_last, shaped
from blocks.kernels.jit import helper, kernel
from blocks.modulation.constellations import constellation
from blocks.modulation.demapper import point_cost

_NEGLIGIBLE = 36.0  # exp(-36) is below float64's resolution next to the nearest point's 1


@dataclass(frozen=True, eq=False)
class DecisionFeedback:
    """Subtract the interference of earlier symbols, and return what the slicer sees.

    (frames, streams, samples) -> (frames, streams, samples - F)

        z[t] = input[t] - (C_0 - I) s[t] - sum_{n=1..F} C_n s[t - n]

    `taps` is C, (frames, streams, streams, F + 1), with C_0 unit lower triangular. Time wraps
    round to `known`, the frame's last F symbols, (frames, streams, F). s is the nearest point once
    the bias 1 - `mse` is removed; with `soft`, the posterior mean; or else `genie`, the symbols
    that were sent, if given.

    >>> echo = DecisionFeedback(np.array([[[[1, 0.5]]]]), np.array([[[1]]]), 0.1, "bpsk")
    >>> echo(np.array([[[-0.5, 0.5, 1.5]]])).real
    array([[[-1.,  1.]]])
    """

    taps: Samples
    known: Samples
    mse: Reals | float
    modulation: Any = "qpsk"
    soft: bool = False
    genie: Samples | None = None

    def __call__(self, signal: Samples) -> Samples:
        signal = shaped("the feedback's input", signal, "frames", "streams", "samples")
        frames, streams, samples = signal.shape
        taps = shaped("the feedback taps", self.taps, "frames", streams, streams, "taps")
        lags = taps.shape[3] - 1
        if not 0 <= lags < samples:
            raise ValueError(f"{lags} feedback taps leave no data in a frame of {samples} samples")
        shape = (frames, streams, samples - lags)
        past = np.empty((streams, samples, frames), np.complex128)
        frames_first(past)[:, :, :lags] = shaped("known", self.known, frames, streams, lags)
        if self.genie is not None:
            frames_first(past)[:, :, lags:] = shaped("genie", self.genie, *shape)
        out = frames_last(signal)[:, : shape[2]].copy()
        _feed_back(
            out,
            frames_last(taps, frames=frames),
            past,
            as_mse("the feedback's mse", self.mse, shape),
            constellation(self.modulation),
            self.genie is None,
            bool(self.soft),
        )
        return frames_first(out)


@kernel
def _feed_back(
    z: Array, taps: Array, past: Array, mse: Array, points: Array, decide: bool, soft: bool
) -> None:
    """past[:, lags + t] is s[t]."""
    streams, count, frames = z.shape
    lags = taps.shape[2] - 1
    best, real, imag = np.empty(frames), np.empty(frames), np.empty(frames)
    for t in range(count):
        k = min(t, mse.shape[1] - 1)
        for m in range(streams):
            for j in range(streams):
                for lag in range(0 if j < m else 1, lags + 1):
                    for f in range(frames):
                        z[m, t, f] -= taps[m, j, lag, f] * past[j, lags + t - lag, f]
            if not decide:
                continue
            best[:] = np.inf
            for point in points:
                for f in range(frames):
                    cost = point_cost(z[m, t, f], mse[m, k, f], point)
                    nearer, old_real, old_imag = cost < best[f], real[f], imag[f]
                    real[f] = point.real if nearer else old_real
                    imag[f] = point.imag if nearer else old_imag
                    best[f] = min(best[f], cost)
            for f in range(frames):
                past[m, lags + t, f] = complex(real[f], imag[f])
            if soft:
                for f in range(frames):
                    past[m, lags + t, f] = _posterior_mean(
                        z[m, t, f], mse[m, k, f], points, best[f]
                    )


@helper
def _posterior_mean(z: complex, mse: float, points: Array, least_cost: float) -> complex:
    mean, total, scale = 0j, 0.0, 1 / mse
    for point in points:
        excess = point_cost(z, mse, point) - least_cost
        # The second test keeps the nearest point even if rounding has moved its cost.
        if excess * scale < _NEGLIGIBLE or excess < 1e-13 * (1 + abs(least_cost)):
            weight = math.exp(-min(max(excess * scale, 0.0), _NEGLIGIBLE))
            mean += weight * point
            total += weight
    return mean * (1 / total)
