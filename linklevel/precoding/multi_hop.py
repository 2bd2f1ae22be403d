"""The joint optimum along any number of hops, for the high-SNR form 1 / SNR = sum of 1 / (a x).

With node i's power priced at t_i^2, the budgets merge into one. A mode then has r = the sum of
t_i / sqrt(a_i), and x_i = u / (t_i sqrt(a_i)). What is left is to find prices at which every node
spends just its budget. They maximise the merged problem's optimum, which is the dual function.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from blocks.kernels.arrays import Array, Reals, frames_first, frames_last
from blocks.kernels.jit import summing_helper, summing_kernel
from linklevel.precoding.waterfilling import DEAD, spend

_TOLERANCE = 1e-5  # of each node's spending. The objective's error is about its square
_ACCEPTED = 1e-3  # the share of the SNR that a draw may lose where the prices do not settle
_QUICK_STEPS = 25
_CAREFUL_STEPS = 100
# Below this SNR the optimum keeps its shape, while the search for prices gets ever stiffer.
_LEAST_SNR = 1e-3


def along_the_hops(
    objective: int, gains: Sequence[Reals], budgets: Sequence[float], pooled: bool
) -> tuple[Reals, ...]:
    """Return each transmitter's powers, for each hop's gains."""
    stacked = np.empty((len(gains[0]), len(gains), *gains[0].shape[1:]))
    given = np.array(budgets)
    for n, of_hop in enumerate(gains):
        stacked[:, n] = of_hop
    powers = np.zeros_like(stacked)
    prices = np.zeros(stacked.shape[:2])
    misses = np.zeros_like(prices)
    snrs = np.zeros(len(prices))
    _solve(objective, stacked, given, pooled, _QUICK_STEPS, 1.0, prices, snrs, misses, powers)
    for f in np.flatnonzero(~(np.abs(misses).max(axis=1) <= _TOLERANCE)):
        frame = slice(f, f + 1)
        least = max(snrs[f], _LEAST_SNR)
        # Its modes switch on and off with the prices. They do so more gently at a higher SNR.
        for snr in np.geomspace(max(least, 1), least, 1 + max(round(-2 * math.log10(least)), 0)):
            problem = objective, stacked[frame], given, snr / snrs[f], powers[frame]
            gap = _settle(partial(_misses, *problem), given, prices[f])
        if not gap <= _ACCEPTED:
            raise ValueError(
                f'precoding = "jsr" found no optimum over {len(gains)} hops on one of the '
                f'channels, but stayed {gap:.1%} of the SNR below it: set precoding = "epa-s"'
            )
    return tuple(frames_first(of_node) for of_node in frames_last(powers, np.float64))


def _misses(
    objective: int, gains: Array, budgets: Array, boost: float, powers: Array, logs: Array
) -> Array:
    misses = np.zeros((1, len(logs)))
    _solve(
        objective, gains, budgets, False, 0, boost, logs[None].copy(), np.ones(1), misses, powers
    )
    return misses[0]


def _settle(misses_at: Callable[[Array], Array], budgets: Array, logs: Array) -> float:
    """Move `logs` by Newton's steps, each only as far as it ascends.

    Returns the duality gap: the share of the SNR that is lost by scaling each node to its budget.
    """
    from scipy.optimize import brentq

    def values(logs: Array) -> Array:
        priced = budgets * np.exp(2 * (logs - logs.max()))
        return priced / priced.sum()

    def gap(misses: Array) -> float:
        return float(values(logs) @ (np.expm1(misses) - misses))

    def climb(way: Array) -> bool:
        def ascent(length: float) -> float:
            there = logs + length * way
            return float(values(there) @ (way * np.expm1(misses_at(there))))

        if rises := ascent(0) > 0:
            logs[:] += way * (1 if ascent(1) >= 0 else brentq(ascent, 0, 1, xtol=1e-13, rtol=1e-4))
        return rises

    units = np.eye(len(logs))
    for step in range(1, _CAREFUL_STEPS):
        misses = misses_at(logs)
        if np.abs(misses).max() <= _TOLERANCE or (step > 10 and gap(misses) < _TOLERANCE**1.5):
            break
        # A node with power to spare is lost in the rounding of the others' ascent, so moves alone.
        heavy = np.flatnonzero(values(logs) > 1e-7)
        nudges = 1e-7 * units[heavy[1:]]
        slopes = [
            (misses_at(logs - nudge) - misses_at(logs + nudge))[heavy] / 2e-7 for nudge in nudges
        ]
        way = np.zeros(len(logs))
        if slopes:
            way[heavy[1:]] = np.linalg.lstsq(np.transpose(slopes), misses[heavy], rcond=1e-12)[0]
        moved = climb(way / max(np.abs(way).max(), 1))
        for i in range(len(logs)):
            if not (moved and i in heavy and step % 8):  # also breaks a zigzag between ridges
                climb(units[i] * misses_at(logs)[i])
    return gap(misses_at(logs))


@summing_kernel
def _solve(
    objective: int,
    gains: Array,
    budgets: Array,
    pooled: bool,
    steps: int,
    boost: float,
    prices: Array,
    snrs: Array,
    misses: Array,
    powers: Array,
) -> None:
    """Run Broyden's method on log t, until the logarithms of spent over budget, the `misses`, are
    0.

    It starts from the prices that are right at a high SNR. Without `steps` it tries those given,
    as if the budgets were `boost` times as large. `snrs` gets about that of the best mode.
    """
    frames, hops, streams, subcarriers = gains.shape
    alpha = np.empty((hops, streams * subcarriers))
    levels = np.empty(streams)
    work = np.empty((4, streams, subcarriers))
    spent = np.empty(hops)
    inverse = np.empty((hops, hops))
    step = spent.copy()
    change = spent.copy()
    guess = spent.copy()
    for f in range(frames):
        logs = prices[f]
        miss = misses[f]
        q = work[1].ravel()
        if not _prepare(gains[f].reshape(hops, -1), alpha, q, work[2].ravel()):
            continue
        levels[:] = 0
        inverse[:] = 0
        for i in range(hops):
            inverse[i, i] = 1
            if steps and not pooled:
                logs[i] = math.log(alpha[i].sum() / budgets[i])
        if steps:
            snrs[f] = _price(alpha, budgets, logs, work, miss) / work[0, 0].min() ** 2
            boost = max(_LEAST_SNR / snrs[f], 1.0)
        for n in range(steps + 1):
            for i in range(len(miss)):  # a slice would compile numba's error messages too
                change[i] = miss[i]
            merged = _price(alpha, budgets, logs, work, miss)
            used = 0.0
            spend(objective, work[0], work[1], work[2], boost * merged, levels, work[3])
            for i in range(hops):
                spent[i] = _dot(work[3].ravel(), alpha[i])  # times t
                used += miss[i] * spent[i]
            worst = 0.0
            for i in range(hops):
                miss[i] = math.log(spent[i] / (miss[i] * budgets[i]) * merged / used)
                change[i] = change[i] - miss[i]
                worst = max(worst, abs(miss[i]))
            if pooled or worst <= _TOLERANCE or n == steps:
                break
            if n:
                _update(inverse, step, change, guess)
            for i in range(hops):
                step[i] = max(min(_dot(inverse[i], miss), 1.0), -1.0)
                logs[i] += step[i]
        u = work[3].ravel()
        out = powers[f].reshape(hops, -1)
        for i in range(hops):
            scale = budgets.sum() / spent.sum() if pooled else budgets[i] / spent[i]
            for k in range(len(u)):
                out[i, k] = u[k] * alpha[i, k] * scale
        if pooled:
            miss[:] = 0


@summing_helper
def _prepare(gains: Array, alpha: Array, q: Array, floor: Array) -> bool:
    """Mark the modes that have gain on every hop, and return whether there is any."""
    q[:] = 1
    for i in range(len(gains)):
        for k in range(len(q)):
            q[k] *= gains[i, k] > 0
    for i in range(len(gains)):
        for k in range(len(q)):
            alpha[i, k] = 1 / math.sqrt(gains[i, k]) if q[k] > 0 else 0.0
    for k in range(len(q)):
        floor[k] = 1 - q[k]
    return bool(q.sum() > 0)


@summing_helper
def _price(alpha: Array, budgets: Array, logs: Array, work: Array, t: Array) -> float:
    """Fill in t, and r in `work`. Returns the merged budget."""
    r = work[0].ravel()
    q = work[1].ravel()
    merged = 0.0
    for k in range(len(r)):
        r[k] = 0.0 if q[k] > 0 else DEAD
    for i in range(len(logs)):
        t[i] = ratio = math.exp(logs[i] - logs[0])
        merged += ratio * ratio * budgets[i]
        for k in range(len(r)):
            r[k] += ratio * alpha[i, k]
    return merged


@summing_helper
def _update(inverse: Array, step: Array, change: Array, guess: Array) -> None:
    """Update the inverse Jacobian, so that it maps the last change of the misses to the
    last step.
    """
    size = _dot(change, change) + 1e-300
    for i in range(len(step)):
        guess[i] = (step[i] - _dot(inverse[i], change)) / size
        for j in range(len(step)):
            inverse[i, j] += guess[i] * change[j]


@summing_helper
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for n in range(len(one)):
        total += one[n] * other[n]
    return total
