"""The rate that a network carries, in bit per channel use of one slot."""

from collections.abc import Mapping, Sequence

import numpy as np

from blocks.kernels.arrays import Reals
from linklevel.receivers.linear import Receiver
from linklevel.settings.network import RECEIVER, Hop, Network


def capacity_of(network: Network, receivers: Mapping[str, Receiver]) -> Reals:
    """Where relays decode, each that is listened to must have decoded. The LLRs' SINRs add."""
    if not network.decodes:
        return receivers[RECEIVER].capacity

    def weakest(hops: Sequence[Hop]) -> Reals:
        return np.stack([receivers[hop.ear].capacity for hop in hops]).min(axis=0)

    relayed = [route for route in network.routes if len(route) > 1]
    if not network.sides:
        return weakest(relayed[0])

    def sinr(ear: str) -> Reals:
        return 1 / receivers[ear].biased_mse - 1

    def rate(sinrs: Reals) -> Reals:
        return np.log2(1 + sinrs).mean(axis=-1).sum(axis=-1)

    direct = sum(sinr(route[0].ear) for route in network.routes if len(route) == 1)
    # For each relayed route: up to which rate it gets to its last relay, and what that adds
    reach = np.array([weakest(route[:-1]) for route in relayed])
    added = np.array([sinr(route[-1].ear) for route in relayed])
    order, frames = np.argsort(-reach, axis=0), np.arange(reach.shape[1])
    rates = np.minimum(reach[order, frames], rate(direct + added[order, frames].cumsum(axis=0)))
    if not network.relays[0].selective:
        return rates[-1]
    return np.maximum(rates.max(axis=0), rate(direct + 0 * added[0]))
