"""An oscillator whose phase walks at random, or has the spectrum of a mask."""

from functools import lru_cache, partial

import numpy as np

import blocks
from blocks.kernels.arrays import Array, Reals, regrouped
from blocks.radio.offset import turned_by
from blocks.radio.oscillator import MASKS, Oscillator
from linklevel.link.context import Context
from linklevel.link.impairments.base import Impairment, on_samples
from linklevel.link.step import Block, Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class PhaseNoise(Impairment):
    """Wiener phase noise."""

    name = "phase_noise"

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        """Return the phase rotation, less any common phase error that the receiver is told."""
        grid = link.grid

        def build(context: Context) -> Block:
            count = grid.bare_samples if link.knows_phases else link.received_samples
            steps = 2**0.5 * context.gaussians(cls.name, hop, (1, count))[:, 0].real
            if link.knows_phases:
                return blocks.PhaseNoise(link.phase_noise, regrouped(steps, grid.blocks, -1))
            size = np.sqrt(2 * np.pi * link.phase_noise / grid.size)
            return _turn(link, size * steps.cumsum(axis=1, dtype=float))

        return [on_samples(link, hop, "phase_noise", build)]

    def turning(self, apart: Reals) -> Array:
        return np.exp(-np.pi * self.link.phase_noise * apart)


class MaskedPhaseNoise(Impairment):
    """Phase noise with the spectrum of a mask."""

    name = "phase_noise_mask"

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        """Return the phase rotation, less any common phase error that the receiver is told."""

        def build(context: Context) -> Block:
            oscillator = oscillator_of(link)
            draws = context.gaussians(cls.name, hop, (1, oscillator.subcarriers))[:, 0]
            return _turn(link, oscillator.phases(draws))

        return [on_samples(link, hop, "phase_noise", build)]

    def turning(self, apart: Reals) -> Array:
        wander = oscillator_of(self.link).wander
        return np.exp(-np.interp(apart * self.link.grid.size, np.arange(len(wander)), wander) / 2)


def oscillator_of(link: System) -> Oscillator:
    mask = MASKS[link.phase_noise_mask]
    return _shared(mask, link.carrier_ghz or mask.ghz, link.sample_rate, link.received_samples)


_shared = lru_cache(maxsize=4)(Oscillator)  # it keeps what it has worked out


def _turn(link: System, phases: Reals) -> Block:
    """Return the block that rotates each sample by its phase, less the means that the receiver
    knows.
    """
    if link.synchronizes:
        return partial(turned_by, phases=phases)
    grid = link.grid
    phases = regrouped(phases, grid.blocks, -1)[:, :, grid.prefix :]
    known = (phases if link.knows_phases else phases[:, :1]).mean(axis=2, keepdims=True)
    return partial(turned_by, phases=regrouped(phases - known, -1))
