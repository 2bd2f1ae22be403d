"""The log-MAP decoder of a shift register, in double precision. All arrays have the frames last."""

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.metrics import steps_of
from blocks.kernels.arrays import Array, Reals, without_nan
from blocks.kernels.elementary import exp, log
from blocks.kernels.jit import kernel
from blocks.kernels.logs import MOST_LLR, soft_minimum

_NEVER = 1e30
_AT_ONCE = 1 << 20  # branches of all steps and frames


def map_llrs(code: Code, llrs: Reals) -> tuple[Reals, Reals]:
    """Return the message's LLRs and the coded bits' extrinsic LLRs, from (frames, coded bits)."""
    steps = steps_of(code, llrs.shape[1])
    whole = np.zeros((steps * len(code.taps), len(llrs)))
    sent = code.sent(steps)
    whole[sent] = without_nan("the decoder's input", llrs).T.clip(-MOST_LLR, MOST_LLR)
    known = posteriors(code, whole.reshape(steps, -1, len(llrs)))
    extrinsic = known[:, :-1].reshape(whole.shape)[sent] - whole[sent]
    return known[: steps - code.tail, -1], extrinsic.clip(-MOST_LLR, MOST_LLR)


def posteriors(code: Code, llrs: Reals) -> Reals:
    """Return the a posteriori LLRs of (steps, outputs, frames) LLRs, with the message as one more
    output.
    """
    branch_words, labels = code.branches
    states = np.arange(1 << code.memory)[:, None]
    message = np.bitwise_count(states & code.feedback) & 1 ^ np.arange(2)
    kinds, kind_of = np.unique(2 * labels + message, return_inverse=True)
    some = max(_AT_ONCE // (len(llrs) * labels.size), 1)
    costs = np.concatenate(
        [
            _by_kind(code, branch_words @ llrs[:, :, n : n + some], kind_of.ravel(), len(kinds))
            for n in range(0, llrs.shape[2], some)
        ],
        axis=2,
    )
    known = np.zeros((len(llrs), branch_words.shape[1] + 1, llrs.shape[2]))
    for output, ones in enumerate(np.column_stack([branch_words[kinds // 2], kinds % 2]).T > 0):
        as_one = soft_minimum(costs[:, ones], 1) if ones.any() else _NEVER
        known[:, output] = as_one - soft_minimum(costs[:, ~ones], 1)
    return known


def _by_kind(code: Code, costs: Reals, kind_of: Array, kinds: int) -> Reals:
    """Return the cost of all paths through the branches of each kind, at each step."""
    labels = code.branches[1].astype(np.intp)
    count = 1 << code.memory
    nexts = np.arange(count)[:, None] // 2 + np.arange(2) * (count // 2)
    into = np.argsort(nexts.ravel(), kind="stable").reshape(count, 2)
    order = np.argsort(kind_of, kind="stable")
    steps, _, frames = costs.shape
    backwards = np.ascontiguousarray(costs[::-1])
    total = None
    for start in range(count if code.bites_tail else 1):
        ahead, behind = metrics = np.empty((2, steps + 1, count, frames))
        metrics[:, 0] = _NEVER
        metrics[:, 0, start] = 0
        _sweep(costs, into // 2, labels.ravel()[into], ahead)
        _sweep(backwards, nexts, labels, behind)
        through = ahead[:-1, order // 2] + costs[:, labels.ravel()[order]]
        through += behind[-2::-1][:, nexts.ravel()[order]]
        paths = soft_minimum(through.reshape(steps, kinds, -1, frames), 2)
        total = paths if total is None else -np.logaddexp(-total, -paths)
    assert total is not None
    return total


@kernel
def _sweep(costs: Array, sources: Array, labels: Array, metrics: Array) -> None:
    """Run one recursion, in which each state is reached from two `sources` with these `labels`."""
    gaps = np.empty(costs.shape[2])
    for step in range(len(costs)):
        for state in range(len(sources)):
            one = metrics[step, sources[state, 0]]
            other = metrics[step, sources[state, 1]]
            first = costs[step, labels[state, 0]]
            second = costs[step, labels[state, 1]]
            new = metrics[step + 1, state]
            for f in range(len(gaps)):
                gaps[f] = exp(-abs(one[f] + first[f] - other[f] - second[f]))
            for f in range(len(gaps)):
                new[f] = min(one[f] + first[f], other[f] + second[f]) - log(1 + gaps[f])
