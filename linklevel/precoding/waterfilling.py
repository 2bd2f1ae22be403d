"""Water-filling: how one power budget is spread over the modes of one frame.

Both allocation problems reduce to this form, on (streams, subcarriers) arrays: choose u >= 0 with
sum(q r u) = budget, where a mode's MSE is floor + q r / (r + u), and floor + q = 1. So r says how
dear a mode is, and q how much of its MSE can be removed. On each subcarrier r must rise from stream
to stream. A dead mode has q = 0 and r = DEAD. `levels` carries a warm start from call to call, and
starts as zeros.
"""

import math

import numpy as np

from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper, summing_helper

SUM, SUM_LOG_STREAM, SUM_LOG_MODE, WORST_SUBCARRIER = range(4)
DEAD = 1e150
MAX_STEPS = 200
_ABOVE_ALL = 1e140  # a level at which every live mode is on
_TOLERANCE = 1e-9
# Below this SNR, u would drown in the rounding of level - r. The solution's shape no longer depends
# on the budget there, so the solvers spend this much, and their callers scale the result down.
_LEAST_SNR = 1e-9


@summing_helper
def spend(
    objective: int, r: Array, q: Array, floor: Array, budget: float, levels: Array, u: Array
) -> None:
    """Fill `u` with the allocation that minimises the objective under the budget."""
    if objective == WORST_SUBCARRIER:
        _worst_subcarrier(r, q, floor, budget, levels, u)
        return
    cheapest = DEAD * DEAD
    for k in range(r.shape[1]):
        cheapest = min(cheapest, q[0, k] * r[0, k] ** 2 if q[0, k] > 0 else DEAD * DEAD)
        if budget > _LEAST_SNR * cheapest:
            break
    budget = max(budget, _LEAST_SNR * cheapest)
    if objective == SUM_LOG_STREAM:
        _sum_log_stream(r, q, floor, budget, levels, u)
    elif objective == SUM_LOG_MODE:
        _sum_log_mode(r.ravel(), q.ravel(), floor.ravel(), budget, levels, u.ravel())
    else:
        _sum(r.ravel(), q.ravel(), budget, levels, u.ravel())


@summing_helper
def _sum(r: Array, q: Array, budget: float, levels: Array, u: Array) -> None:
    """Solve u = (level - r)+. Solving for the modes that are on lowers the level until it
    is right.
    """
    level = levels[0]
    settling = False
    for _ in range(MAX_STEPS):
        weight = offset = 0.0
        for i in range(len(r)):
            on = q[i] * r[i] if r[i] < level else 0.0
            weight += on
            offset += on * r[i]
        if weight == 0:
            level = _ABOVE_ALL
            continue
        previous = level
        level = (budget + offset) / weight
        if settling and level >= previous:
            break
        settling = True
    levels[0] = level
    for i in range(len(r)):
        u[i] = max(level - r[i], 0.0)


@summing_helper
def _sum_log_stream(
    r: Array, q: Array, floor: Array, budget: float, levels: Array, u: Array
) -> None:
    """Find a level L for each stream, such that L^2 sum_k MSE is the same number v on all streams.

    For given modes on, that is L^2 rest + L weight = v. Each new choice of modes lowers v.
    """
    streams, subcarriers = r.shape
    weight = np.empty(streams)
    rest = np.empty(streams)
    previous = np.inf
    for _ in range(MAX_STEPS):
        target = budget
        for m in range(streams):
            level = levels[m]
            weights = 0.0
            rests = 0.0
            for k in range(subcarriers):
                on = r[m, k] < level
                weights += q[m, k] * r[m, k] * on
                target += q[m, k] * r[m, k] * on * r[m, k]
                rests += floor[m, k] + q[m, k] * (not on)
            weight[m] = weights
            rest[m] = rests
        if weight.sum() == 0:
            levels[:streams] = _ABOVE_ALL
            continue
        v = target / streams  # below the root of a concave function, so Newton's steps only rise
        for _ in range(MAX_STEPS):
            missing = target
            slope = 0.0
            for m in range(streams):
                root = math.sqrt(weight[m] ** 2 + 4 * rest[m] * v)
                levels[m] = 2 * v / (weight[m] + root)
                missing -= weight[m] * levels[m]
                slope += weight[m] / root
            if missing <= 1e-14 * target:
                break
            v += missing / slope
        if v >= previous * (1 - 1e-13):
            break
        previous = v
    for m in range(streams):
        for k in range(subcarriers):
            u[m, k] = max(levels[m] - r[m, k], 0.0)


@summing_helper
def _sum_log_mode(r: Array, q: Array, floor: Array, budget: float, levels: Array, u: Array) -> None:
    """Find u such that 1 + u / r is the positive root x of floor x^2 + q x = level / r^2.

    Without a floor this is ordinary water-filling, x = level / r^2.
    """
    level = levels[0] if levels[0] > 0 else budget
    low = 0.0
    high = np.inf
    for _ in range(MAX_STEPS):
        spent = slope = 0.0
        for i in range(len(r)):
            on = r[i] ** 2 < level
            root = math.sqrt((q[i] * r[i]) ** 2 + 4 * floor[i] * level)
            u[i] = max(2 * level / (q[i] * r[i] + root) - r[i], 0.0) if on else 0.0
            spent += q[i] * r[i] * u[i]
            slope += q[i] * r[i] / root if on else 0.0
        if abs(spent - budget) <= _TOLERANCE * budget or high - low <= 1e-14 * low:
            break
        low, high = (level, high) if spent < budget else (low, level)
        level = _inside(level + (budget - spent) / slope, low, high)
    levels[0] = level


@summing_helper
def _worst_subcarrier(
    r: Array, q: Array, floor: Array, budget: float, levels: Array, u: Array
) -> None:
    """Find a level for each subcarrier, such that all that get power have the same sum of MSEs.

    That sum is sought as its `excess` over the lowest that unlimited power could reach, since at
    high SNR the excess is lost in the sum's rounding. With the first j + 1 modes on, a subcarrier
    needs the level weight[j] / (excess + slack[j]), and the right j gives the lowest. Dead
    subcarriers cannot be helped and are left out.
    """
    streams, subcarriers = r.shape
    weight = np.empty_like(r)
    slack = np.empty_like(r)
    level = np.empty(subcarriers)
    level[:] = 0
    for m in range(streams):
        for k in range(subcarriers):
            level[k] += floor[m, k]
        for k in range(subcarriers):
            weight[m, k] = q[m, k] * r[m, k] + (weight[m - 1, k] if m else 0.0)
    lowest = dearest = guess = 0.0
    for k in range(subcarriers):
        lowest = max(lowest, level[k] if q[0, k] > 0 else 0.0)
        dearest = max(dearest, q[0, k] * r[0, k] ** 2)
        guess += weight[streams - 1, k] ** 2
    for m in range(streams - 1, -1, -1):
        for k in range(subcarriers):
            slack[m, k] = lowest - level[k] if m == streams - 1 else slack[m + 1, k] - q[m + 1, k]
    budget = max(budget, _LEAST_SNR * dearest)

    excess = levels[0] if levels[0] > 0 else guess / (budget + guess)
    low = 0.0
    high = np.inf
    for _ in range(MAX_STEPS):
        level[:] = _ABOVE_ALL
        for m in range(streams):
            for k in range(subcarriers):
                room = excess + slack[m, k]
                level[k] = min(level[k], weight[m, k] / room if room > 0 else _ABOVE_ALL)
        spent = offset = slope = 0.0
        for m in range(streams):
            for k in range(subcarriers):
                u[m, k] = max(level[k] - r[m, k], 0.0)
                spent += q[m, k] * r[m, k] * u[m, k]
                offset += q[m, k] * r[m, k] ** 2 if u[m, k] > 0 else 0.0
        if abs(spent - budget) <= _TOLERANCE * budget or high - low <= 1e-14 * low:
            break
        for k in range(subcarriers):
            slope += level[k] ** 2 if u[0, k] > 0 else 0.0
        low, high = (excess, high) if spent > budget else (low, excess)
        # Newton's step on 1 / (spent + offset), which is linear while all modes are on.
        step = (spent - budget) / slope * (spent + offset) / (budget + offset)
        excess = _inside(excess + step, low, high)
    levels[0] = excess


@helper
def _inside(proposal: float, low: float, high: float) -> float:
    """Return the proposal if it is in the bracket of a positive root, or else a geometric
    bisection.
    """
    if low < proposal < high:
        return proposal
    if low == 0 or high == np.inf:
        return high / 16 if low == 0 else low * 16
    return math.sqrt(low) * math.sqrt(high)
