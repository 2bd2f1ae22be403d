"""A link's nodes, put together."""

from functools import lru_cache

from linklevel.link.channel_estimation import sounding
from linklevel.link.receiver import receiver
from linklevel.link.relay import relay
from linklevel.link.step import Chains, Step
from linklevel.link.transmitter import transmitter
from linklevel.settings.system import System


@lru_cache(maxsize=1024)
def steps_of_nodes(link: System, opened: frozenset[str] = frozenset()) -> dict[str, list[Step]]:
    """Return each node's steps, with those of the hops into it, in the order in which they run.

    `opened` names the detectors that the user has swapped or added to.
    """
    network = link.network
    lists = {"source": transmitter(link, network.source)}
    lists |= {node.name: relay(link, node, opened) for node in network.relays}
    lists["destination"] = receiver(link, network.last, opened, network.sides)
    return {name: [step for step in steps if step.present] for name, steps in lists.items()}


@lru_cache(maxsize=1024)
def chains_of(link: System, opened: frozenset[str] = frozenset()) -> Chains:
    """Return all blocks of a link, as `link.chains` lists them."""
    source, *relays, destination = steps_of_nodes(link, opened).values()
    chains = Chains.of(sounding(link), source, [s for steps in relays for s in steps], destination)
    if candidates := link.network.candidates:
        chains.selection = f"one of {len(candidates)} relays a frame, by {link.selection}"
    return chains
