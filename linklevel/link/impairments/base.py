"""The interface of a radio impairment: where its blocks go, and what it adds to the `Csi`."""

from collections.abc import Callable

from linklevel.link.context import ChannelContext, Context
from linklevel.link.step import Block, Step
from linklevel.receivers.impairment import ImpairmentCovariance
from linklevel.settings.declared import SETTINGS
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class Impairment(ImpairmentCovariance):
    """A radio impairment. It overrides the places at which it has blocks."""

    @classmethod
    def causes(cls, link: System) -> list[str]:
        """Return the settings that bring it about on this link."""
        return [] if getattr(link, cls.name) == SETTINGS[cls.name].default else [cls.name]

    @classmethod
    def at_transmitter(cls, link: System, node: Node) -> list[Step]:
        """Return the steps between a node's precoder and its cyclic prefix."""
        return []

    @classmethod
    def on_arrival(cls, link: System, context: ChannelContext, hop: Hop) -> Block | None:
        """Return a block for each user's signal within a hop, before their sum and the noise."""
        return None

    @classmethod
    def at_sampling(cls, link: System, hop: Hop) -> list[Step]:
        """Return the first steps of every node that receives, which keep the cyclic prefixes."""
        return []

    @classmethod
    def at_receiver(cls, link: System, hop: Hop) -> list[Step]:
        """Return the steps in a node that demodulates.

        They come before its synchronizer, or else after the removal of the cyclic prefix.
        """
        return []

    @classmethod
    def undoing(cls, link: System, hop: Hop) -> list[Step]:
        """Return the steps by which that node compensates.

        Those of the last impairment run first.
        """
        return []

    @property
    def acts(self) -> bool:
        return bool(self.causes(self.link))


def on_samples(link: System, hop: Hop, name: str, build: Callable[[Context], Block]) -> Step:
    """Return a step for `at_receiver` or `undoing`."""
    samples = link.received_samples if link.synchronizes else link.grid.bare_samples
    shape = hop.receiver.antennas, samples
    return Step(f"{hop.receiver_name}_{name}", "signal", shape, build)
