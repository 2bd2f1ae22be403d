"""Alamouti's code over pairs of blocks, on their samples."""

import numpy as np

from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Samples, regrouped, taken


def coded(signal: Samples, length: int) -> Samples:
    """Encode one stream into two: a pair's subcarriers (X1, X2) become X1 then -X2*, and X2 then
    X1*.
    """
    first, second = _pairs(signal, length)
    ports = (first, -_conjugate(second)), (second, _conjugate(first))
    return regrouped(joined([joined(port, axis=3) for port in ports], axis=1), 2, -1)


def paired(signal: Samples, length: int) -> Samples:
    """Stack the first block of a pair over the conjugate of the second, as twice the antennas."""
    first, second = _pairs(signal, length)
    both = joined([first, _conjugate(second)], axis=1)
    return regrouped(joined([both, both], axis=3), both.shape[1], -1)


def _pairs(signal: Samples, length: int) -> tuple[Samples, Samples]:
    blocks = regrouped(signal, signal.shape[1], -1, 2, length)
    return blocks[:, :, :, 0], blocks[:, :, :, 1]


def _conjugate(blocks: Samples) -> Samples:
    """Return the samples whose subcarriers are the conjugates of those of `blocks`."""
    return taken(blocks, -np.arange(blocks.shape[3]) % blocks.shape[3]).conj()
