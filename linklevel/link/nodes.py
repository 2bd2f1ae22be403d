"""A link's nodes, put together."""

from functools import lru_cache

from linklevel.link.receiver import receiver
from linklevel.link.relay import relay
from linklevel.link.sounding import sounding
from linklevel.link.step import Chains
from linklevel.link.transmitter import transmitter
from linklevel.settings.system import System


@lru_cache(maxsize=1024)
def chains_of(link: System, opened: frozenset[str] = frozenset()) -> Chains:
    """`opened` names the detectors that the user has swapped or added to."""
    network = link.network
    chains = Chains.of(
        sounding(link),
        transmitter(link, network.source),
        [step for node in network.relays for step in relay(link, node, opened)],
        receiver(link, network.last, opened, network.sides),
    )
    if network.candidates:
        chains.selection = f"one of {len(network.candidates)} relays a frame, by {link.selection}"
    return chains
