"""What LLRs tell of their bits, whatever their scale: the generalized mutual information."""

import math

import numpy as np

from blocks.kernels.arrays import Array, Reals
from blocks.kernels.jit import helper, kernel

_REACH = 40.0  # of the scale's logarithm, either way from that of a typical LLR
_SETTLED = 1e-5  # a step in it. The information's error is about its square


def information(rightness: Reals) -> Reals:
    """Return each frame's GMI: the greatest mean of 1 - log2(1 + exp(-s L)) over all scales s.

    The LLRs L are positive where they are right.
    """
    out = np.empty(len(rightness))
    _at_best_scale(np.ascontiguousarray(rightness, np.float64).clip(-1e100, 1e100), out)
    return out


@kernel
def _at_best_scale(rightness: Array, out: Array) -> None:
    """Minimise the loss, which is convex in s, by Newton's steps inside a bracket of log s."""
    for f, llrs in enumerate(rightness):
        told = np.abs(llrs[llrs != 0])
        if llrs.min() >= 0 or llrs.sum() <= 0:  # the best scale is infinite, or 0
            out[f] = len(told) / len(llrs) if llrs.min() >= 0 else 0.0
            continue
        at = -np.log(told).mean()
        low = at - _REACH
        high = at + _REACH
        while True:
            slope, curve = _derivatives(llrs, math.exp(at))
            low, high = (at, high) if slope < 0 else (low, at)
            step = math.log(1 - slope / curve) if slope < curve else np.inf
            if abs(step) < _SETTLED or high - low < _SETTLED:
                break
            at = at + step if low < at + step < high else (low + high) / 2
        loss = 0.0
        for llr in llrs * math.exp(at):
            loss += max(-llr, 0.0) + math.log1p(math.exp(-abs(llr)))
        out[f] = max(1 - loss / len(llrs) / math.log(2), 0.0)


@helper
def _derivatives(llrs: Array, scale: float) -> tuple[float, float]:
    """Return the loss's first two derivatives, times s and s^2."""
    slope = 0.0
    curve = 1e-300
    for llr in llrs:
        scaled = min(scale * llr, 700.0)
        wrong = 1 / (1 + math.exp(scaled))
        slope -= scaled * wrong
        curve += scaled * scaled * wrong * (1 - wrong)
    return slope, curve
