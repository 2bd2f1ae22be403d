"""A carrier that is off by a share of the tone spacing."""

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals
from linklevel.link.blockwise import blockwise
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class FrequencyOffset(Impairment):
    name = "frequency_offset"

    @classmethod
    def at_listener(cls, link: System, hop: Hop) -> list[Step]:
        def turn(name: str, offset: float, present: bool) -> Step:
            block = blockwise(blocks.FrequencyOffset(offset), link.grid.blocks)
            return Step(f"{hop.ear}_{name}", "signal", shape, lambda _: block, present)

        shape, offset = (hop.listener.antennas, link.grid.bare_samples), link.frequency_offset
        return [turn("offset", offset, True), turn("offset_removal", -offset, link.removes_offset)]

    @property
    def acts(self) -> bool:
        return super().acts and not self.link.removes_offset

    def turning(self, apart: Reals) -> Array:
        return np.exp(2j * np.pi * self.link.frequency_offset * apart)
