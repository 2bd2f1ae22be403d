"""An impairment: where its blocks go, and its share of `Csi`."""

from collections.abc import Callable

from linklevel.link.context import ChannelContext, Context
from linklevel.link.step import Block, Step
from linklevel.receivers.impairment import ImpairmentCovariance
from linklevel.settings.declared import SETTINGS
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class Impairment(ImpairmentCovariance):
    @classmethod
    def causes(cls, link: System) -> list[str]:
        """The settings that bring it about on this link."""
        return [] if getattr(link, cls.name) == SETTINGS[cls.name].default else [cls.name]

    @classmethod
    def at_transmitter(cls, link: System, node: Node) -> list[Step]:
        """Between a node's precoder and its prefix."""
        return []

    @classmethod
    def on_arrival(cls, link: System, context: ChannelContext, hop: Hop) -> Block | None:
        """Within a hop from the source: on each user's signal, before the sum and the noise."""
        return None

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        """In a node that demodulates, once it has dropped the prefix."""
        return []

    @classmethod
    def undoing(cls, link: System, hop: Hop) -> list[Step]:
        """What that node does about it once it has the samples, the last impairment first."""
        return []

    @property
    def acts(self) -> bool:
        return bool(self.causes(self.link))


def on_samples(link: System, hop: Hop, name: str, build: Callable[[Context], Block]) -> Step:
    """A step on what the node behind this hop has left of the frame without its prefixes."""
    shape = hop.receiver.antennas, link.grid.bare_samples
    return Step(f"{hop.receiver_name}_{name}", "signal", shape, build)
