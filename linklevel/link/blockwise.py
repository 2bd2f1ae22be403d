"""Processing blocks that take one OFDM symbol, applied to a frame of several."""

from blocks.kernels.arrays import Array, regrouped
from linklevel.link.step import Block


def blockwise(block: Block, count: int) -> Block:
    """Apply a block that treats all antennas alike to each of a frame's `count` symbols."""
    if count == 1:
        return block

    def through(signal: Array) -> Array:
        return regrouped(block(regrouped(signal, signal.shape[1] * count, -1)), signal.shape[1], -1)

    return through
