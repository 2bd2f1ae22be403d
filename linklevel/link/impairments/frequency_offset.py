"""A carrier that is off by a share of the tone spacing."""

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals
from linklevel.link.blockwise import blockwise
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Block, Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class FrequencyOffset(Impairment):
    name = "frequency_offset"

    @classmethod
    def at_listener(cls, link: System, hop: Hop) -> list[Step]:
        def build(_: Context) -> Block:
            return blockwise(blocks.FrequencyOffset(link.frequency_offset), link.grid.blocks)

        shape = hop.listener.antennas, link.grid.bare_samples
        return [Step(f"{hop.ear}_offset", "signal", shape, build)]

    def turning(self, apart: Reals) -> Array:
        return np.exp(2j * np.pi * self.link.frequency_offset * apart)
