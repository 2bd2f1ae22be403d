"""Taps that move within a block, so that its tones leak. The hop's own block does that."""

import numpy as np

from blocks.radio.offset import leakage
from linklevel.link.impairments.base import Impairment
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class Doppler(Impairment):
    name, in_level = "doppler", True

    @classmethod
    def causes(cls, link: System) -> list[str]:
        moving = (
            hop for hop in link.network.hops.values() if hop.channel.fades and hop.channel.doppler
        )
        names = (
            hop.setting("doppler_hz" if hop.channel.doppler_hz else "doppler") for hop in moving
        )
        return list(dict.fromkeys(names))

    @property
    def in_leakage(self) -> bool:
        return not self.link.pilot_interval  # which shows only the first block

    def scattered(self, hop: Hop) -> float:
        if not (motion := self.model.sources[hop.name].motion):
            return 0.0
        leaked = leakage(motion.correlation(np.arange(motion.samples)))[1:].sum()
        return float(self.model.tap_powers[hop.name].sum() * leaked)
