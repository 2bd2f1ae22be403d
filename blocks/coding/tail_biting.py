"""Decoding of a tail-biting codeword, with the decoders of codewords that start and end in state 0.

The word is continued round its circle on both sides, and beyond that lie erasures, in which a path
can reach any state. All arrays have the frames last.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from blocks.coding.convolutional import Code
from blocks.coding.encoder import encoded
from blocks.coding.metrics import CERTAIN, steps_of
from blocks.coding.register import check_circle
from blocks.kernels.arrays import Array, Bits, Reals

Decoder = Callable[[Reals, Code], Array]  # from (frames, coded bits) to (steps or bits, frames)
_AT_ONCE = 1 << 21  # LLRs in a search over the start states


def circular_inputs(llrs: Reals, code: Code, viterbi: Decoder) -> Bits:
    """Decode by the wrap-around Viterbi algorithm, and try every start state where that fails."""
    whole, steps, first = _whole(llrs, code)
    path = viterbi(_continued(whole, code, first).T, _plain(code))
    inputs = np.array(path[first : first + steps])
    before = path[first - code.memory : first]
    open_ = np.flatnonzero((before != inputs[-code.memory :]).any(axis=0))
    some = max(_AT_ONCE // (len(whole) << code.memory), 1)
    for start in range(0, len(open_), some):
        frames = open_[start : start + some]
        inputs[:, frames] = _searched(whole[:, frames], code, viterbi)
    return inputs


def circular_extrinsic(llrs: Reals, code: Code, bcjr: Decoder) -> Reals:
    """Return the extrinsic LLRs, from a BCJR pass over the cyclically extended codeword."""
    whole, steps, first = _whole(llrs, code)
    told = bcjr(_continued(whole, code, first).T, _plain(code))
    return told[first * len(code.taps) + code.sent(steps)]


def _whole(llrs: Reals, code: Code) -> tuple[Reals, int, int]:
    """Return the LLRs with zeros for punctured bits, the steps, and the steps of the extension."""
    check_circle(code, steps := steps_of(code, llrs.shape[1]))
    whole = np.zeros((steps * len(code.taps), len(llrs)), np.float32)
    whole[code.sent(steps)] = llrs.T.clip(-CERTAIN, CERTAIN)
    return whole, steps, code.memory * (7 + 4 * code.keep.count("0"))


def _continued(whole: Reals, code: Code, first: int) -> Reals:
    more = first * len(code.taps)
    edge = code.memory * len(code.taps)
    continued = whole.take(np.arange(-more, len(whole) + more), axis=0, mode="wrap")
    continued[:edge] = continued[-edge:] = 0
    return continued


def _searched(whole: Reals, code: Code, viterbi: Decoder) -> Bits:
    """Return the most likely tail-biting path, by trying every start state.

    Turning the signs by a word with a given start state leaves one that starts and ends in 0.
    """
    circle = replace(_plain(code), bites_tail=True)
    states = 1 << code.memory
    starts = np.zeros((len(whole) // len(code.taps), states), np.uint8)
    starts[-code.memory :] = np.arange(states) >> np.arange(code.memory)[:, None] & 1
    turned = whole[:, :, None] * (1 - 2 * encoded(circle, starts).astype(np.float32))[:, None]
    inputs = np.tile(starts, whole.shape[1])
    inputs[: -code.memory] = viterbi(turned.reshape(len(whole), -1).T, _plain(code))
    wrong = encoded(circle, inputs).reshape(turned.shape) != (whole < 0)[:, :, None]
    best = np.einsum("nfs,nf->fs", wrong, np.abs(whole)).argmin(axis=1)
    return inputs[:, np.arange(len(best)) * states + best]


def _plain(code: Code) -> Code:
    return Code(code.generators, code.memory, "1" * len(code.generators))
