"""Maximum-likelihood detection of all streams of a subcarrier together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    shaped,
    without_nan,
)
from blocks.kernels.complex_packs import (
    constant,
    get,
    in_packs,
    minus,
    multiply_add,
    padded,
    put,
    times,
    unpacked,
)
from blocks.kernels.jit import kernel
from blocks.kernels.logs import MOST_LLR, bit_llrs
from blocks.kernels.simd import (
    add,
    filled,
    lanes_of,
    load,
    minimum,
    multiply,
    packs,
    read_complex,
    read_real,
    store,
    subtract,
    write_real,
)
from blocks.modulation.constellations import constellation, label_length, turned

MAX_CANDIDATES = 4096


@dataclass(frozen=True, eq=False)
class JointDemapper:
    """Max-log LLRs over every combination of the streams' points, from an MMSE equalizer's output.

    (frames, streams, subcarriers) -> (frames, bits)

    That output z loses nothing: up to a constant, the cost (y - Q s)^H K^-1 (y - Q s) equals |T (z
    - s)|^2 - |s|^2, where T^H T = Q^H K^-1 Q + I. `root` is T, (frames, streams, streams,
    subcarriers). There may be at most 4096 combinations. Its costs nearly cancel, so are always
    double. `exact` sums over them, in place of max-log. With `priors`, the bits' LLRs, the result
    is extrinsic.

    >>> JointDemapper(np.full((1, 1, 1, 2), 2**0.5), "bpsk")(np.array([[[0.25, -1.0]]]))
    array([[ 2., -8.]])
    """

    root: Samples
    modulation: Any = "qpsk"
    exact: bool = field(default=False, kw_only=True)
    priors: Reals | None = field(default=None, kw_only=True)

    def __call__(self, symbols: Samples) -> Reals:
        symbols = shaped("the demapper's input", symbols, "frames", "streams", "subcarriers")
        frames, streams, subcarriers = symbols.shape
        symbols = turned(self.modulation, symbols, True)
        root = shaped("the demapper's root", self.root, frames, streams, streams, subcarriers)
        points = constellation(self.modulation)
        if len(points) ** streams > MAX_CANDIDATES:
            raise ValueError(
                f"{streams} streams of {len(points)} points have over {MAX_CANDIDATES} combinations"
            )
        width = label_length(points)
        priors = self.priors
        if priors is not None:
            priors = shaped("the demapper's priors", priors, frames, streams * subcarriers * width)
            priors = without_nan("the demapper's priors", priors).clip(-MOST_LLR, MOST_LLR)
        if self.exact:
            return _log_map(without_nan("the demapper's input", symbols), root, points, priors)
        llrs = np.empty((streams * subcarriers * width, padded(frames)))
        _search(
            in_packs(without_nan("the demapper's input", symbols)),
            in_packs(root),
            np.empty((0, padded(frames))) if priors is None else _in_real_packs(priors),
            points,
            width,
            packs(2 * streams * (2 * streams + 1), np.float64),
            packs(2 * streams * len(points), np.float64),
            llrs,
        )
        return unpacked(llrs, frames) if priors is None else unpacked(llrs, frames) - priors


def _in_real_packs(values: Reals) -> Array:
    stored = np.zeros((values.shape[1], padded(len(values))))
    stored[:, : len(values)] = values.T
    return stored


def _log_map(z: Samples, root: Samples, points: Samples, priors: Reals | None) -> Reals:
    frames, streams, subcarriers = z.shape
    width = label_length(points)
    tried = points[np.indices([len(points)] * streams).reshape(streams, -1)]
    llrs = np.empty((streams, subcarriers, width, frames))
    for k in range(subcarriers):
        errors = root[..., k].astype(complex) @ (z[:, :, k, None] - tried)
        costs = (abs(errors) ** 2 - abs(tried) ** 2).sum(axis=1)
        known = None if priors is None else priors.T.reshape(llrs.shape)[:, k].reshape(-1, frames)
        llrs[:, k] = bit_llrs(np.ascontiguousarray(costs.T), known).reshape(streams, width, frames)
    return llrs.reshape(-1, frames).T


@kernel
def _search(
    z: Array,
    root: Array,
    priors: Array,
    points: Array,
    width: int,
    work: Array,
    least: Array,
    llrs: Array,
) -> None:
    """Count through the labels of all streams but the last, which has a loop of its own.

    `work` holds T, then z, then for each stream T z less the points of the streams before it.
    least[m, label] is the lowest cost with that label on stream m. Behind those, `least` holds what
    each label adds to a cost by itself.
    """
    streams, subcarriers, frames = z.shape
    size = len(points)
    last = streams - 1
    given = streams * streams
    rest = streams * (streams + 1)
    own = streams * size
    for k in range(subcarriers):
        for first in range(0, frames, lanes_of(work)):
            for i in range(streams):
                put(work, given + i, read_complex(z, (i * subcarriers + k) * frames + first))
                for j in range(streams):
                    at = i * streams + j
                    put(work, at, read_complex(root, (at * subcarriers + k) * frames + first))
            for i in range(streams):
                total = constant(work, 0j)
                for j in range(streams):
                    total = multiply_add(total, get(work, i * streams + j), get(work, given + j))
                put(work, rest + i, total)
            for m in range(streams):
                for label in range(size):
                    cost = filled(work, -(points[label] * points[label].conjugate()).real)
                    for bit in range(width if len(priors) else 0):
                        if label >> width - 1 - bit & 1:
                            row = (m * subcarriers + k) * width + bit
                            cost = add(cost, read_real(priors, row * frames + first))
                    store(least, own + m * size + label, cost)
                    store(least, m * size + label, filled(work, np.inf))

            for labels in range(1 << width * last):
                of_others = filled(work, 0)
                for m in range(last):
                    label = labels >> width * (last - 1 - m) & size - 1
                    point = points[label]
                    of_others = add(of_others, load(least, own + m * size + label))
                    if labels & (1 << width * (last - 1 - m)) - 1 == 0:  # this label has changed
                        for i in range(streams):
                            sent = times(get(work, i * streams + m), constant(work, point))
                            at = rest + m * streams + i
                            put(work, at + streams, minus(get(work, at), sent))
                best = filled(work, np.inf)
                for label in range(size):
                    point = points[label]
                    cost = add(of_others, load(least, own + last * size + label))
                    negated = -point
                    for i in range(streams):
                        before = get(work, rest + last * streams + i)
                        x, y = multiply_add(
                            before, get(work, i * streams + last), constant(work, negated)
                        )
                        cost = add(cost, add(multiply(x, x), multiply(y, y)))
                    row = last * size + label
                    best = minimum(best, cost)
                    store(least, row, minimum(load(least, row), cost))
                for m in range(last):
                    row = m * size + (labels >> width * (last - 1 - m) & size - 1)
                    store(least, row, minimum(load(least, row), best))

            for m in range(streams):
                for bit in range(width):
                    as_zero = as_one = filled(work, np.inf)
                    for label in range(size):
                        if label >> width - 1 - bit & 1:
                            as_one = minimum(as_one, load(least, m * size + label))
                        else:
                            as_zero = minimum(as_zero, load(least, m * size + label))
                    row = (m * subcarriers + k) * width + bit
                    write_real(llrs, row * frames + first, subtract(as_one, as_zero))
