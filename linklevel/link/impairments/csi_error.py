"""The error of the nodes' channel estimates."""

import numpy as np

from blocks.channel_estimation.pilots import pilot_count
from blocks.kernels.arrays import Reals
from linklevel.link.impairments.base import Impairment
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class CsiError(Impairment):
    """The channel estimation error under `csi_error_db` or `pilot_interval`."""

    name = "csi_error"

    @classmethod
    def causes(cls, link: System) -> list[str]:
        return [
            name for name in ("csi_error_db", "pilot_interval") if getattr(link, name) is not None
        ]

    @property
    def acts(self) -> bool:
        """Return whether the receivers use those estimates.

        A receiver with pilots in its frames makes an estimate of its own.
        """
        return super().acts and not self.link.estimates

    def scattered(self, hop: Hop) -> float:
        return self._error(hop, self.model.tap_powers[hop.name])

    def scattered_by_user(self, hop: Hop) -> Reals:
        powers = self.model.tap_powers[hop.name]
        return np.array([self._error(hop, level * powers) for level in hop.levels])

    def _error(self, hop: Hop, powers: Reals) -> float:
        link = self.link
        if link.csi_error_db is not None:
            return 10 ** (link.csi_error_db / 10) * float(powers.sum())
        sounded = pilot_count(
            antennas := hop.transmitter.antennas, self.model.taps, link.block_length
        )
        energy = link.whole_budget_of(hop.transmitter) / antennas * sounded
        return float((powers / (1 + powers * energy)).sum())
