"""Sums of probabilities that are held as costs: their negative logarithms."""

import numpy as np

from blocks.kernels.arrays import Array, Reals

MOST_LLR = 1e6  # an exact block clips there, which keeps its sums good to 1e-8


def soft_minimum(costs: Array, axis: int | tuple[int, ...]) -> Reals:
    """Return -log(sum(exp(-costs))) along an axis."""
    least = costs.min(axis, keepdims=True)
    chances = np.exp(np.maximum(least - costs, -700))
    return np.squeeze(least, axis) - np.log(chances.sum(axis))


def bit_llrs(costs: Array, priors: Array | None = None) -> Reals:
    """Return the LLR of each bit of a label, from the labels' costs along the first axis.

    With the bits' `priors`, they are extrinsic.
    """
    width = (len(costs) - 1).bit_length()
    rest = costs.shape[1:]
    if priors is not None:
        priors = priors.clip(-MOST_LLR, MOST_LLR)
        ones = np.arange(len(costs))[:, None] >> np.arange(width)[::-1] & 1
        costs = costs + np.tensordot(ones, priors, 1)
    halves = (soft_minimum(costs.reshape(1 << bit, 2, -1, *rest), (0, 2)) for bit in range(width))
    llrs = np.array([as_one - as_zero for as_zero, as_one in halves])
    return llrs if priors is None else llrs - priors
