"""The inter-carrier interference (ICI) from Doppler spread. The hop's own block causes it."""

import numpy as np

from blocks.kernels.arrays import Reals
from blocks.radio.offset import leakage
from linklevel.link.impairments.base import Impairment
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class Doppler(Impairment):
    """The ICI of time-varying hops."""

    name = "doppler"
    in_level = True

    @classmethod
    def causes(cls, link: System) -> list[str]:
        """Return the settings that make the hops vary in time."""
        if link.grid.in_frequency:  # which leaves the ICI out
            return []
        moving = (hop for hop in link.network.hops.values() if hop.channel.moves)
        return list(dict.fromkeys(hop.cause_of_motion for hop in moving))

    @property
    def in_leakage(self) -> bool:
        return not self.link.pilot_interval  # which shows only the first block

    def scattered(self, hop: Hop) -> float:
        return float(self.model.tap_powers[hop.name].sum() * self._leaks(hop)[1:].sum())

    def scattered_by_user(self, hop: Hop) -> Reals:
        """Return the relative ICI power for each user.

        A user on subcarriers of its own gets its neighbours' leakage.
        """
        if len(hop.levels) == 1 or self.link.layers > 1:
            return super().scattered_by_user(hop)
        sharing = self.link.sharing
        leaks = self._leaks(hop)
        sent = sharing.merged(np.outer(hop.levels, np.ones(sharing.subcarriers)))
        spread = np.fft.fft(leaks * (np.arange(len(leaks)) > 0))
        arriving = np.fft.ifft(np.fft.fft(sent, len(leaks)) * spread).real[:, : sent.size].clip(0)
        return self.model.tap_powers[hop.name].sum() * sharing.parted(arriving).mean(axis=1)

    def _leaks(self, hop: Hop) -> Reals:
        if not (motion := self.model.sources[hop.name].motion):
            return np.zeros(self.link.grid.size)
        return leakage(motion.correlation(np.arange(motion.samples)))
