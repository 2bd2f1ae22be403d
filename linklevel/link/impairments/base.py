"""An impairment: where its blocks go, and its share of `Csi`."""

from linklevel.link.step import Step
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
    def at_listener(cls, link: System, hop: Hop) -> list[Step]:
        """In a node that demodulates, once it has dropped the prefix."""
        return []

    @property
    def acts(self) -> bool:
        return bool(self.causes(self.link))
