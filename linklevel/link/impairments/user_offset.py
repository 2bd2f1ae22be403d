"""Each user's own carrier frequency offset, which is drawn anew for each frame."""

import numpy as np
from scipy.special import sici

from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, regrouped
from blocks.radio.offset import leakage
from linklevel.link.context import ChannelContext
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Block
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class UserOffset(Impairment):
    """The users' CFOs, of which the receivers know only the range."""

    name = "user_offset"
    in_level = True

    @classmethod
    def on_arrival(cls, link: System, context: ChannelContext, hop: Hop) -> Block | None:
        """Return the block that rotates each user's signal by its CFO."""
        if hop.transmitter.relaying:
            return None
        grid = link.grid
        first = link.network.routes[0][0]
        draws = context.gaussians(cls.name, first, (link.users, 1))[:, :, 0]
        steps = 2 * link.user_offset * np.angle(draws).T.ravel().astype(float) / grid.size
        phasors = np.empty((grid.prefix + grid.size, len(steps)), complex)
        phasors[0] = np.exp(-1j * steps * (grid.prefix + (grid.size - 1) / 2))
        phasors[1:] = np.exp(1j * steps)
        phasors = phasors.cumprod(axis=0).astype(link.dtype)

        def turn(signal: Samples) -> Samples:
            stored = frames_last(regrouped(signal, -1, len(phasors)), link.dtype)
            return regrouped(frames_first(stored * phasors), *signal.shape[1:])

        return turn

    def gain(self, transmitter: Node) -> complex:
        """Return the mean of sinc over the range."""
        most = np.pi * self.link.user_offset
        return 1.0 if transmitter.relaying else float(sici(most)[0] / most)

    def spilled(self, hop: Hop) -> Reals | float:
        """Return the mean ICI power on each subcarrier offset, relative to the signal that
        is kept.
        """
        if hop.transmitter.relaying:
            return 0.0
        subcarriers = self.link.grid.all_subcarriers
        kept = abs(self.gain(hop.transmitter)) ** 2
        shares = leakage(np.sinc(2 * self.link.user_offset * np.arange(subcarriers) / subcarriers))
        shares[0] = max(shares[0] - kept, 0)
        return shares / kept
