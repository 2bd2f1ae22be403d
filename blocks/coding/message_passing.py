"""Belief propagation in floating point: sum-product, min-sum, and the flooding schedule."""

import math
from typing import Any

import numpy as np

from blocks.coding.check_rule import KNEE, UNIT
from blocks.coding.ldpc_algorithms import Algorithm
from blocks.coding.nr_graph import Checks
from blocks.kernels.arrays import Array, Reals
from blocks.kernels.elementary import exp, log
from blocks.kernels.jit import helper, kernel

MOST_LLR = 1e6
_LANES = 32
_SUM_PRODUCT, _MIN_SUM, _APPROXIMATE = range(3)


def propagate(
    checks: Checks, beliefs: Reals, iterations: tuple[int, int], algorithm: Algorithm, exact: bool
) -> None:
    """Turn (bits, codewords) LLRs into a posteriori LLRs.

    `iterations` are the fewest and the most that a codeword gets.
    """
    rule = _MIN_SUM if algorithm.is_min_sum else _SUM_PRODUCT if exact else _APPROXIMATE
    lanes = min(_LANES, beliefs.shape[1])
    work = np.empty((4, int(np.diff(checks.starts).max()) + 3, lanes))
    told = np.zeros((len(checks.bits), lanes))
    constants = float(algorithm.scale), float(algorithm.offset)
    if lanes:
        _propagate(*checks, iterations, algorithm.floods, rule, constants, beliefs, told, work)


@kernel
def _propagate(
    starts: Array,
    bits: Array,
    iterations: tuple[int, int],
    floods: bool,
    rule: int,
    constants: tuple[float, float],
    codewords: Array,
    told: Array,
    work: Array,
) -> None:
    """Decode a codeword in each lane. A lane takes the next one once it has finished its own."""
    lanes = told.shape[1]
    count = codewords.shape[1]
    belief = np.zeros((len(codewords), lanes))
    heard = belief.copy() if floods else belief  # what the checks read
    value = work[0]
    news = work[1]
    codeword = np.full(lanes, -1)
    spent = np.zeros(lanes, np.intp)
    taken = 0
    signs = np.empty(lanes)
    fails = np.zeros(lanes, np.bool_)
    while True:
        for f in range(lanes):
            is_decoded = not fails[f] and (codeword[f] < 0 or spent[f] >= iterations[0])
            if is_decoded or spent[f] == iterations[1]:
                for bit in range(len(belief) if codeword[f] >= 0 else 0):
                    codewords[bit, codeword[f]] = belief[bit, f]
                codeword[f] = taken if taken < count else -1
                spent[f] = 0
                taken = taken + 1
                for bit in range(len(belief) if codeword[f] >= 0 else 0):
                    belief[bit, f] = codewords[bit, codeword[f]]
                for edge in range(len(told) if codeword[f] >= 0 else 0):
                    told[edge, f] = 0
            spent[f] += 1
        if codeword.max() < 0:
            return
        for bit in range(len(belief) if floods else 0):
            for f in range(lanes):
                heard[bit, f] = belief[bit, f]
        for check in range(len(starts) - 1):
            start = np.intp(starts[check])
            degree = np.intp(starts[check + 1] - starts[check])
            signs[:] = 1
            for n in range(degree):
                known = heard[bits[start + n]]
                old = told[start + n]
                for f in range(lanes):
                    value[n, f] = known[f] - old[f]
                for f in range(lanes):
                    signs[f] = -signs[f] if value[n, f] < 0 else signs[f]
            if rule == _SUM_PRODUCT:
                _sum_product(degree, work)
            else:
                _from_the_least(degree, rule, constants, work)
            for n in range(degree):
                known = belief[bits[start + n]]
                old = told[start + n]
                for f in range(lanes):
                    sign = -signs[f] if value[n, f] < 0 else signs[f]
                    news[n, f] = math.copysign(news[n, f], sign)
                for f in range(lanes):
                    known[f] = (known[f] - old[f]) + news[n, f]
                for f in range(lanes):
                    old[f] = news[n, f]
        fails[:] = False
        for check in range(len(starts) - 1):
            signs[:] = 1
            for edge in range(starts[check], starts[check + 1]):
                known = belief[bits[edge]]
                for f in range(lanes):
                    signs[f] = -signs[f] if known[f] < 0 else signs[f]
            for f in range(lanes):
                fails[f] |= signs[f] < 0


@helper
def _sum_product(degree: Any, work: Array) -> None:
    """Find the magnitudes of a check's messages, from the values in `work[0]`, in `work[1]`.

    It sums its bits' chances to be wrong, from either end, so that nothing cancels.
    """
    value, news, wrong, before = work[0], work[1], work[2], work[3]
    lanes = value.shape[1]
    after = wrong[degree]
    before[0, :] = 0
    after[:] = 0
    for n in range(degree):
        for f in range(lanes):
            odds = exp(-abs(value[n, f]))
            wrong[n, f] = odds / (1 + odds)
        for f in range(lanes):
            before[n + 1, f] = _either(before[n, f], wrong[n, f])
    for n in range(degree - 1, -1, -1):
        for f in range(lanes):
            chance = max(_either(before[n, f], after[f]), 1e-300)
            news[n, f] = log((1 - chance) / chance)
        for f in range(lanes):
            after[f] = _either(after[f], wrong[n, f])


@helper
def _from_the_least(degree: Any, rule: int, constants: tuple[float, float], work: Array) -> None:
    """Do the same with two magnitudes: one for the least sure bit, and one for all others."""
    value, news = work[0], work[1]
    least, to_least, to_rest = work[2, 0], work[2, 1], work[2, 2]
    lanes = value.shape[1]
    scale, offset = constants
    least[:] = MOST_LLR
    to_least[:] = MOST_LLR
    for n in range(degree):
        if rule == _MIN_SUM:
            for f in range(lanes):
                to_least[f] = min(to_least[f], max(abs(value[n, f]), least[f]))
        else:
            for f in range(lanes if n else 0):
                to_least[f] = _box(to_least[f], max(abs(value[n, f]), least[f]))
        for f in range(lanes):
            least[f] = min(least[f], abs(value[n, f]))
    if rule == _MIN_SUM:
        for f in range(lanes):
            to_rest[f] = max(scale * least[f] - offset, 0.0)
            to_least[f] = max(scale * to_least[f] - offset, 0.0)
    else:
        for f in range(lanes):
            to_rest[f] = _box(to_least[f], least[f])
    for n in range(degree):
        for f in range(lanes):
            news[n, f] = to_rest[f] if least[f] < abs(value[n, f]) else to_least[f]


@helper
def _box(a: float, b: float) -> float:
    """Return `check_rule.box` without its rounding."""
    low = min(a, b)
    return max(low - max(low + KNEE / UNIT - max(a, b), 0.0) / 4, low / 2)


@helper
def _either(one: float, other: float) -> float:
    """Return the chance that exactly one of two things happens."""
    return one + other - 2 * one * other
