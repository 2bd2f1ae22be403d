"""The carrier frequency offset (CFO), in subcarrier spacings."""

from functools import partial

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals, Samples
from blocks.radio.offset import turned_by
from linklevel.link.blockwise import blockwise
from linklevel.link.impairments.base import Impairment, on_samples
from linklevel.link.step import Block, Step
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class FrequencyOffset(Impairment):
    """The CFO of every node that demodulates."""

    name = "frequency_offset"

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        if link.synchronizes:
            block: Block = partial(_rotated, cycles=link.frequency_offset / link.grid.size)
        else:
            block = _turn(link.grid, link.knows_phases, link.frequency_offset)
        return [on_samples(link, hop, "offset", lambda _: block)]

    @classmethod
    def undoing(cls, link: System, hop: Hop) -> list[Step]:
        step = on_samples(
            link,
            hop,
            "offset_removal",
            lambda _: _turn(link.grid, link.knows_phases, -link.frequency_offset),
        )
        return [step] if link.removes_offset else []

    @property
    def acts(self) -> bool:
        return super().acts and not (self.link.removes_offset or self.link.synchronizes)

    def turning(self, apart: Reals) -> Array:
        return np.exp(2j * np.pi * self.link.frequency_offset * apart)

    def presumed(self, apart: Reals) -> Array:
        """Return the correlation under uniformly distributed offsets with the same RMS."""
        return np.sinc(2 * 3**0.5 * self.link.frequency_offset * apart)


def _rotated(signal: Samples, cycles: float) -> Samples:
    """Rotate each sample by so many cycles more than the one before it."""
    return turned_by(signal, 2 * np.pi * (cycles * np.arange(signal.shape[2])[None] % 1))


def _turn(grid: Grid, knows_phases: bool, offset: float) -> Block:
    if knows_phases:
        return blockwise(blocks.FrequencyOffset(offset), grid.blocks)
    times = np.add.outer(np.arange(grid.blocks) * (grid.prefix + grid.size), np.arange(grid.size))
    cycles = offset * (times.ravel() - (grid.size - 1) / 2) / grid.size
    return partial(turned_by, phases=2 * np.pi * (cycles[None] % 1))
