"""An oscillator whose phase walks at random."""

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals, regrouped
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Block, Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class PhaseNoise(Impairment):
    name = "phase_noise"

    @classmethod
    def at_listener(cls, link: System, hop: Hop) -> list[Step]:
        grid = link.grid

        def build(context: Context) -> Block:
            steps = 2**0.5 * context.gaussians(cls.name, hop, (1, grid.bare_samples))[:, 0].real
            return blocks.PhaseNoise(link.phase_noise, regrouped(steps, grid.blocks, -1))

        shape = hop.listener.antennas, grid.bare_samples
        return [Step(f"{hop.ear}_phase_noise", "signal", shape, build)]

    def turning(self, apart: Reals) -> Array:
        return np.exp(-np.pi * self.link.phase_noise * apart)
