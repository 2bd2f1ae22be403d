"""The rate that a network carries, in bit per channel use of one slot."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from blocks.kernels.algebra import compose, total
from blocks.kernels.arrays import Array, Reals, tiled
from linklevel.receivers.eigenmodes import Eigenmodes
from linklevel.receivers.linear import LinearEqualizer
from linklevel.settings.network import RECEIVER, Hop, Network


def capacity_of(network: Network, receivers: Mapping[str, LinearEqualizer]) -> Reals:
    """Return each frame's rate behind these equalizers.

    Where time slots' LLRs add, so do their SINRs.
    """
    return _carried(
        network,
        alone=lambda receiver_name: receivers[receiver_name].capacity,
        sinr=lambda receiver_name: 1 / receivers[receiver_name].biased_mse - 1,
        rate=lambda sinrs: np.log2(1 + sinrs).mean(axis=-1).sum(axis=-1),
    )


def mutual_information_of(network: Network, eigenmodes: Mapping[str, Eigenmodes]) -> Reals:
    """Return the mean over the subcarriers of log2 det(I + Q^H K^-1 Q).

    The matrices of several slots add.
    """
    snrs = {receiver_name: each.signal / each.noise for receiver_name, each in eigenmodes.items()}
    subcarriers = max(snr.shape[2] for snr in snrs.values())

    def matrices(receiver_name: str) -> Array:
        each = compose(
            eigenmodes[receiver_name].to_streams,
            snrs[receiver_name].astype(float),
            eigenmodes[receiver_name].to_streams,
        )
        return np.moveaxis(tiled(each, subcarriers // each.shape[3]), 3, 1)

    return _carried(
        network,
        alone=lambda receiver_name: (
            total(np.log2(1 + snrs[receiver_name])) / snrs[receiver_name].shape[2]
        ),
        sinr=matrices,
        rate=lambda sums: np.log2(1 + np.linalg.eigvalsh(sums).clip(0)).mean(axis=-2).sum(axis=-1),
    )


def _carried(
    network: Network,
    alone: Callable[[str], Reals],
    sinr: Callable[[str], Array],
    rate: Callable[[Array], Reals],
) -> Reals:
    """Return the rate of the network.

    Each DF relay that the destination relies on must have decoded.
    """
    if not network.decodes:
        return alone(RECEIVER)

    def weakest(hops: Sequence[Hop]) -> Reals:
        return np.stack([alone(hop.receiver_name) for hop in hops]).min(axis=0)

    relayed = [route for route in network.routes if len(route) > 1]
    if not network.sides:
        return weakest(relayed[0])

    direct = sum(sinr(route[0].receiver_name) for route in network.routes if len(route) == 1)
    # For each relayed route: up to which rate it gets to its last relay, and what that adds
    reach = np.array([weakest(route[:-1]) for route in relayed])
    added = np.array(np.broadcast_arrays(*(sinr(route[-1].receiver_name) for route in relayed)))
    order = np.argsort(-reach, axis=0)
    frames = np.arange(reach.shape[1])
    rates = np.minimum(reach[order, frames], rate(direct + added[order, frames].cumsum(axis=0)))
    if not network.relays[0].selective:
        return rates[-1]
    return np.maximum(rates.max(axis=0), rate(direct + 0 * added[0]))
