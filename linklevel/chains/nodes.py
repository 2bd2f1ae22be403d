"""A link's nodes, put together."""

from linklevel.chains.receiver import receiver
from linklevel.chains.relay import relay
from linklevel.chains.sounding import sounding
from linklevel.chains.step import Chains
from linklevel.chains.transmitter import transmitter
from linklevel.settings.link import Link


def chains_of(link: Link) -> Chains:
    return Chains.of(sounding(link), transmitter(link), relay(link), receiver(link))
