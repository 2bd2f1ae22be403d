"""The waveform: how symbols spread over the grid, and how a receiver finds them again."""

from dataclasses import dataclass
from pkgutil import resolve_name

import blocks
from blocks.modulation.spreading import Spreading, spreading_of
from blocks.modulation.waveform import SINGLE_CARRIER
from linklevel.settings.grid import Grid
from linklevel.settings.tables import Chain


@dataclass(frozen=True, eq=False)
class Signalling:
    """A waveform's pair of transforms, its spreading, and the loop that follows its equalizer."""

    pair: blocks.Waveform
    spreading: Spreading
    detector: str

    @property
    def in_time(self) -> bool:
        """Return whether its spreading cancels the IFFT, so that the symbols are the samples."""
        return self.pair is SINGLE_CARRIER

    @property
    def per_subcarrier(self) -> bool:
        return self.spreading.over == "tone"

    @property
    def feeds_back(self) -> bool:
        return self.detector == "feedback"

    @property
    def iterates(self) -> bool:
        return self.detector == "turbo"


def signalling_of(chain: Chain, grid: Grid, streams: int) -> Signalling:
    """Return the waveform of a chain on this grid."""
    pair = resolve_name(chain.waveform)
    shape = (len(grid.data_blocks), grid.block_symbols)
    if chain.spreads_over:
        return Signalling(pair, Spreading(chain.spreads_over, None, *shape), chain.detector)
    return Signalling(pair, spreading_of(pair, (1, streams, *shape)), chain.detector)
