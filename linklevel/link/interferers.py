"""Co-channel interferers, which transmit random symbols in step with the frame."""

from typing import Any

import numpy as np

import blocks
from blocks.kernels.arrays import Samples, folded, frames_first, regrouped
from linklevel.link.blockwise import blockwise
from linklevel.link.context import ChannelContext
from linklevel.settings.network import Hop
from linklevel.settings.system import System


def sent_by_interferers(link: System, context: ChannelContext, hop: Hop) -> Samples:
    """Return their signals, (frames, interferers, samples), at a power of 1 per subcarrier.

    Their pilots are random QPSK.
    """
    grid = link.grid
    count = link.interferers

    def symbols(purpose: str, modulation: Any, width: int, length: int) -> Samples:
        draws = context.gaussians(purpose, hop, (1, count * length * grid.all_subcarriers * width))[
            :, 0
        ]
        mapped = blocks.Mapper(modulation, count * length, link.dtype)(
            (draws.real > 0).view(np.uint8)
        )
        return folded(regrouped(mapped, count, length, grid.all_subcarriers), grid.parts)

    data = symbols("interferers", link.points, link.bits_per_symbol, len(grid.data_blocks))
    subcarriers = frames_first(
        np.empty((count, grid.blocks, grid.subcarriers, len(data)), link.dtype)
    )
    subcarriers[:, :, list(grid.data_blocks)] = context.waveform.pair.spread(data)
    if pilots := list(grid.pilot_blocks):
        subcarriers[:, :, pilots] = symbols("interferers' pilots", "qpsk", 2, len(pilots))
    signal = grid.signal_band.synthesised(subcarriers)
    if grid.in_frequency:
        return signal
    return blockwise(blocks.AddPrefix(grid.prefix), grid.blocks)(signal)
