"""What the nodes' estimate of each hop misses."""

from blocks.radio.pilots import pilot_count
from linklevel.link.impairments.base import Impairment
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class CsiError(Impairment):
    name = "csi_error"

    @classmethod
    def causes(cls, link: System) -> list[str]:
        return [
            name for name in ("csi_error_db", "pilot_interval") if getattr(link, name) is not None
        ]

    @property
    def acts(self) -> bool:
        """A receiver with pilots in its frames makes an estimate of its own."""
        return super().acts and not self.link.estimates

    def scattered(self, hop: Hop) -> float:
        link, powers = self.link, self.model.tap_powers[hop.name]
        if link.csi_error_db is not None:
            return 10 ** (link.csi_error_db / 10) * float(powers.sum())
        sounded = pilot_count(antennas := hop.sender.antennas, self.model.taps, link.block_length)
        energy = link.budget_of(hop.sender) / antennas * sounded
        return float((powers / (1 + powers * energy)).sum())
