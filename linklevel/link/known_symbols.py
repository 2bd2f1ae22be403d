"""The known symbols at the end of each SC-FDE block, from which a DFE starts."""

import blocks
from blocks.kernels.arrays import Samples
from linklevel.link.context import Context
from linklevel.settings.system import System


def known_symbols(link: System, context: Context) -> Samples:
    """Return them with the shape (rows, streams x data blocks, feedback taps)."""
    count = link.streams * len(link.grid.data_blocks)
    bits = context.filler(count * link.grid.known * link.bits_per_symbol)
    return blocks.Mapper(link.points, count, link.dtype)(bits)
