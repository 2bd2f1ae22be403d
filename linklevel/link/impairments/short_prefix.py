"""Inter-block interference, from taps beyond the cyclic prefix."""

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.link.impairments.base import Impairment
from linklevel.settings.system import System


class ShortPrefix(Impairment):
    """A cyclic prefix that is shorter than the channel."""

    name = "prefix"

    @classmethod
    def causes(cls, link: System) -> list[str]:
        return []  # it has no block, and a warning of its own

    @property
    def acts(self) -> bool:
        return True  # a user's taps may be longer in any batch

    def late(self, lags: Reals) -> Reals:
        if self.link.grid.in_frequency:  # which leaves the interference out
            return np.zeros(np.shape(lags))
        return 2 * np.clip((lags - self.link.grid.prefix) / self.link.grid.size, 0, 1)
