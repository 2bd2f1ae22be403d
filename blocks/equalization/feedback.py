"""The decision-feedback loop."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    as_mse,
    frames_first,
    precision,
    real_type,
    shaped,
)
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    join,
    minus,
    padded,
    put,
    split,
    unpacked,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    REGISTER,
    add,
    filled,
    lanes_of,
    minimum,
    multiply,
    packs,
    read_real,
    subtract,
    where_less,
)
from blocks.modulation.constellations import constellation, turned
from blocks.modulation.demapper import point_costs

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
        known = shaped("known", self.known, frames, streams, lags)
        genie = known[:, :, :0] if self.genie is None else shaped("genie", self.genie, *shape)
        kind = precision(signal)
        mse = as_mse("the feedback's mse", self.mse, shape, real := real_type(kind))
        both = constellation(self.modulation)[:, None].repeat(2, axis=1)  # even and odd symbols
        out: Array = np.empty((*shape[1:], padded(frames, kind)), kind)
        _feed_back(
            in_packs(signal, kind),
            in_packs(taps, kind, frames),
            in_packs(known, kind),
            in_packs(genie, kind),
            in_packs(frames_first(mse), real),
            np.ascontiguousarray(turned(self.modulation, both).T, kind),
            bool(self.soft),
            packs(2 * streams * (2 * samples + streams * (lags + 1)) + 2, real, REGISTER),
            out,
        )
        return unpacked(out, frames)


@kernel
def _feed_back(
    signal: Array,
    taps: Array,
    known: Array,
    genie: Array,
    mse: Array,
    points: Array,
    soft: bool,
    work: Array,
    out: Array,
) -> None:
    """Subtract each decision's interference from the later symbols.

    `work` holds a pack's z, then s behind the known symbols, the taps, and a spare value.
    """
    streams, count, frames = out.shape
    samples = signal.shape[1]
    length = taps.shape[2]
    past = streams * samples
    c = 2 * streams * samples
    spare = c + streams * streams * length
    zero = filled(work, 0.0)
    for first in range(0, frames, lanes_of(work)):
        split(signal, 0, past, first, work, 0)
        split(taps, 0, spare - c, first, work, c)
        for m in range(streams):
            split(known, m * (length - 1), length - 1, first, work, past + m * samples)
            split(genie, m * count, genie.shape[1], first, work, past + m * samples + length - 1)
        for t in range(count):
            now = past + length - 1 + t
            for m in range(streams):
                # Four sums, oldest symbol first, so that few additions wait for one another.
                rr = ii = ri = ir = zero
                for j in range(streams):
                    for lag in range(length - 1, -1 if j < m else 0, -1):
                        tap = get(work, c + (m * streams + j) * length + lag)
                        s = get(work, now + j * samples - lag)
                        rr = add(rr, multiply(tap[0], s[0]))
                        ii = add(ii, multiply(tap[1], s[1]))
                        ri = add(ri, multiply(tap[0], s[1]))
                        ir = add(ir, multiply(tap[1], s[0]))
                z = minus(get(work, m * samples + t), (subtract(rr, ii), add(ri, ir)))
                put(work, m * samples + t, z)
                if genie.shape[1]:
                    continue
                error = read_real(
                    mse, (m * mse.shape[1] + min(t, mse.shape[1] - 1)) * frames + first
                )
                least = filled(work, np.inf)
                nearest = (zero, zero)
                for point in points[t & 1]:
                    cost = point_costs(z, error, point)
                    real, imag = constant(work, point)
                    nearest = (
                        where_less(cost, least, real, nearest[0]),
                        where_less(cost, least, imag, nearest[1]),
                    )
                    least = minimum(least, cost)
                put(work, now + m * samples, nearest)
                put(work, spare, (error, least))
                for lane in range(lanes_of(work) if soft else 0):
                    at = 2 * (m * samples + t)
                    to = 2 * (now + m * samples)
                    value = complex(work[at, lane], work[at + 1, lane])
                    mean = _posterior_mean(
                        value, work[2 * spare, lane], points[t & 1], work[2 * spare + 1, lane]
                    )
                    work[to, lane] = mean.real
                    work[to + 1, lane] = mean.imag
        for m in range(streams):
            join(work, m * samples, out, m * count, count, first)


@helper
def _posterior_mean(z: complex, mse: float, points: Array, least_cost: float) -> complex:
    mean = 0j
    total = 0.0
    scale = 1 / mse
    rounding = 1e-13 if points.itemsize == 16 else 1e-5
    for point in points:
        cost = (1 - mse) * (point * point.conjugate()).real - 2 * (z * point.conjugate()).real
        excess = cost - least_cost
        # The second test keeps the nearest point even if rounding has moved its cost.
        if excess * scale < _NEGLIGIBLE or excess < rounding * (1 + abs(least_cost)):
            weight = math.exp(-min(max(excess * scale, 0.0), _NEGLIGIBLE))
            mean += weight * point
            total += weight
    return mean * (1 / total)
