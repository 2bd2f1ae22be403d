"""Blocks that know one block of samples, on a frame of several."""

from blocks.kernels.arrays import Array, regrouped
from linklevel.link.step import Block


def blockwise(block: Block, count: int) -> Block:
    """For one that treats all antennas alike: each of a frame's blocks passes as an antenna."""
    if count == 1:
        return block

    def through(signal: Array) -> Array:
        return regrouped(block(regrouped(signal, signal.shape[1] * count, -1)), signal.shape[1], -1)

    return through
