"""The paper's Table I, corrected: optimise one node's powers at a time.

Simulations use the direct solver in `allocation`. This one draws the convergence figures and
checks that solver. Both minimise the high-SNR form of the objective.
"""

from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.precoding.allocation import Powers

_TOLERANCE = 1e-4  # relative change of the price that ends an inner loop


class Iterations(NamedTuple):
    powers: Powers
    # (outer, inner + 1, frames): the objective when each outer iteration starts, and after each
    # of its inner ones. It stays level once the inner loop has ended.
    objective: Reals


def objective(criterion: str, gains: tuple[Reals, Reals], powers: Powers) -> Reals:
    """Return each frame's objective: the streams' mean MSE for amse, or their product for gmse."""
    mse = _stream_mse(gains[0] * powers[0], gains[1] * powers[1])[:, :, 0]
    return mse.prod(axis=1) if criterion == "gmse" else mse.mean(axis=1)


def alternate(
    criterion: str,
    gains: tuple[Reals, Reals],
    budgets: tuple[float, float],
    outer: int,
    inner: int,
) -> Iterations:
    """Start from equal powers. Even outer iterations update the source, and odd ones the relay.

    With the other hop's SNR o and q = o / (1 + o), an inner iteration sets the powers to
    q (sqrt(w / (price g)) - 1 / g)+, and raises the price if they exceed the budget. The paper
    leaves the step size open; here it is Newton's, on price^(-1/2). Each iterate is scaled to the
    budget before its objective is recorded. All gains must be positive.
    """
    if criterion not in ("amse", "gmse"):
        raise ValueError(f"criterion = {criterion!r} must be amse or gmse")
    powers = [np.full_like(gains[0], budget / gains[0][0].size) for budget in budgets]
    record = np.empty((outer, inner + 1, len(gains[0])))
    levels: list[Reals | None] = [None, None]  # price^(-1/2)
    for step in range(outer):
        node = step % 2
        gain = gains[node]
        budget = budgets[node]
        other = gains[1 - node] * powers[1 - node]
        q = other / (1 + other)
        floor = 1 / gain
        root = np.sqrt(1 / gain)
        record[step] = objective(criterion, gains, (powers[0], powers[1]))
        level = levels[node]
        for n in range(1, inner + 1):
            slope = root
            if criterion == "gmse":
                slope = root / np.sqrt(_stream_mse(gain * powers[node], other))
            on = q if level is None else q * (level * slope > floor)
            previous = level
            level = (budget + _total(on * floor)) / _total(on * slope)
            wanted = q * np.maximum(level * slope - floor, 0)
            powers[node] = wanted * (budget / _total(wanted))
            record[step, n:] = objective(criterion, gains, (powers[0], powers[1]))
            if previous is not None and np.abs((previous / level) ** 2 - 1).max() < _TOLERANCE:
                break
        levels[node] = level
    return Iterations((powers[0], powers[1]), record)


def _stream_mse(first_snr: Reals, second_snr: Reals) -> Reals:
    both = first_snr + second_snr + 1e-300  # a mode that both nodes have dropped has MSE 1
    return (both / (both + first_snr * second_snr)).mean(axis=2, keepdims=True)


def _total(values: Reals) -> Reals:
    return values.sum(axis=(1, 2), keepdims=True)
