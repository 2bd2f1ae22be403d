"""A link's nodes, put together."""

from linklevel.chains.receiver import receiver
from linklevel.chains.relay import relay
from linklevel.chains.sounding import sounding
from linklevel.chains.step import Chains
from linklevel.chains.transmitter import transmitter
from linklevel.system.system import System


def chains_of(link: System) -> Chains:
    network = link.network
    chains = Chains.of(
        sounding(link),
        transmitter(link, network.source),
        [step for node in network.relays for step in relay(link, node)],
        receiver(link, network.last, network.sides),
    )
    if network.candidates:
        chains.selection = f"one of {len(network.candidates)} relays a frame, by {link.selection}"
    return chains
