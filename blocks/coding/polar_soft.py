"""A polar code's tree with the exact rule at its nodes: soft outputs, and a list decoder."""

import numpy as np

from blocks.coding.polar_structure import Structure
from blocks.kernels.arrays import Array, Bits, Reals, without_nan
from blocks.kernels.logs import MOST_LLR

_KNOWN = 1e12  # the LLR of a frozen or a shortened bit


def soft_cancellation(code: Structure, given: Reals) -> Reals:
    """Return Fayyaz and Barry's extrinsic LLRs, (n, codewords), in one pass and without the CRC."""
    free = np.isin(np.arange(code.size), code.carrying)

    def told(llrs: Reals, first: int) -> Reals:
        if (span := free[first : first + len(llrs)]).all() or not span.any():
            return np.full_like(llrs, 0 if span[0] else _KNOWN)
        a, b = np.split(llrs, 2)
        left = told(_summed(a, b), first)
        right = told(b + (through := _summed(a, left)), first + len(a))
        return np.concatenate([_summed(left, right + b), right + through])

    received = _received(code, given)
    return ((told(received, 0) + received)[code.sent] - _clipped(given).T).clip(-MOST_LLR, MOST_LLR)


def exact_list(code: Structure, given: Reals, paths: int) -> Bits:
    """Return the list's likeliest codeword whose CRC holds, or else the likeliest of all.

    (codewords, n) -> (size, codewords)
    """
    free = np.isin(np.arange(code.size), code.carrying)
    codewords = np.arange(len(given))[:, None]
    costs = np.zeros((len(given), 1))

    def decided(llrs: Reals, first: int) -> tuple[Array, Array]:
        """Return the new paths' bits, and the path that each comes from."""
        nonlocal costs
        if not free[first : first + len(llrs)].any():
            costs = costs + np.logaddexp(0, -llrs).sum(axis=0)
            return np.zeros(llrs.shape, bool), np.indices(costs.shape)[1]
        if len(llrs) == 1:
            both = np.hstack([costs + np.logaddexp(0, sign * llrs[0]) for sign in (-1, 1)])
            kept = np.argsort(both, axis=1, kind="stable")[:, :paths]
            ones, origins = np.divmod(kept, costs.shape[1])
            costs = both[codewords, kept]
            return ones[None] > 0, origins
        left, before = decided(_summed(*np.split(llrs, 2)), first)
        a, b = np.split(llrs[:, codewords, before], 2)
        right, after = decided(np.where(left, b - a, b + a), first + len(a))
        return np.concatenate([left[:, codewords, after] ^ right, right]), before[codewords, after]

    found, _ = decided(_received(code, given)[:, :, None], 0)
    fails = np.bitwise_xor.reduce(found * code.syndromes[:, None, None], axis=0) > 0
    return found[:, codewords[:, 0], np.lexsort((costs, fails))[:, 0]].astype(np.uint8, order="C")


def _clipped(given: Reals) -> Reals:
    return without_nan("the decoder's input", given).astype(float).clip(-MOST_LLR, MOST_LLR)


def _received(code: Structure, given: Reals) -> Reals:
    received = np.zeros((code.size, len(given)))
    np.add.at(received, code.sent, _clipped(given).T)
    received[code.shortened] = _KNOWN
    return received


def _summed(a: Reals, b: Reals) -> Reals:
    """Return the LLR of the sum of two bits."""
    least = np.minimum(abs(a), abs(b))
    near, far = (np.exp(-np.minimum(abs(gap), 700)) for gap in (a + b, a - b))
    return np.copysign(least, a * b) + np.log((1 + near) / (1 + far))
