"""An impairment: where its blocks go, and its share of `Csi`."""

from linklevel.link.context import Context
from linklevel.link.step import Block, Step
from linklevel.receivers.impairment import Share
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


class Impairment(Share):
    @classmethod
    def causes(cls, link: System) -> list[str]:
        """The settings that bring it about on this link."""
        return [cls.name] if getattr(link, cls.name) else []

    @classmethod
    def at_sender(cls, link: System, node: Node) -> list[Step]:
        """Between a node's precoder and its prefix."""
        return []

    @classmethod
    def on_arrival(cls, link: System, context: Context, hop: Hop) -> Block | None:
        """Within a hop from the source: on each user's signal, before the sum and the noise."""
        return None

    @classmethod
    def at_listener(cls, link: System, hop: Hop) -> list[Step]:
        """In a node that demodulates, once it has dropped the prefix."""
        return []

    @property
    def acts(self) -> bool:
        return bool(self.causes(self.link))
