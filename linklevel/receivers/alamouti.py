"""What a receiver sees of one stream under Alamouti's code, once it has paired the blocks."""

from collections.abc import Sequence

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Samples, frames_first, taken, tiled
from linklevel.settings.grid import Grid
from linklevel.settings.network import Network


def paired_csi(grid: Grid, network: Network, csis: Sequence[Csi]) -> Csi:
    """Return the CSI of a pair of blocks.

    On a time-varying channel, the pair's other block interferes.
    """
    count = grid.symbols
    subcarriers = grid.subcarriers
    second = np.arange(count) // subcarriers % 2 == 1

    def of_pair(values: Samples) -> tuple[Samples, Samples]:
        values = tiled(values, count // values.shape[3])
        firsts = np.arange(count) - subcarriers * second
        return taken(values, firsts), taken(values, firsts + subcarriers).conj()

    early, late = of_pair(joined([csi.channel for csi in csis], axis=1))
    one = joined([early[:, :, :1], late[:, :, 1:]], axis=1)
    other = joined([early[:, :, 1:], -late[:, :, :1]], axis=1)
    size = csis[0].channel.shape[1]
    roots = []
    if network.moves:
        roots.append(np.where(second, one, other))
    for n, b in enumerate(map(noise_root, csis)):
        for half, part in enumerate(() if b is None else of_pair(b)):
            root = frames_first(np.zeros((one.shape[1], part.shape[2], count, len(one)), one.dtype))
            start = (half * len(csis) + n) * size
            root[:, start : start + size] = part
            roots.append(root)
    return csi_from_root(np.where(second, other, one), joined(roots, axis=2) if roots else None)
