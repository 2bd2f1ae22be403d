"""What the nodes know of a batch's channels: estimates, and channels that have since moved."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Reals, Samples
from blocks.radio.pilots import pilot_blocks, pilot_count
from linklevel.channels.models import Hop, Hops, Model
from linklevel.channels.network import hop_gains, hop_shapes
from linklevel.settings.link import Link


@dataclass(frozen=True, eq=False)
class Channels:
    """Taps, (frames, receive, transmit, taps). Those of a hop that the link lacks are None."""

    true: Hops
    estimated: Hops  # what the receivers know; with pilots, empty until the hops are sounded
    old: Hops  # when the precoders were designed
    old_estimated: Hops  # what the transmitters know
    weights: Reals  # (frames,): 1, except under importance sampling

    first_hop = property(lambda self: self.true["first_hop"])
    second_hop = property(lambda self: self.true.get("second_hop"))
    direct_hop = property(lambda self: self.true.get("direct_hop"))
    first_hop_estimate = property(lambda self: self._estimate("first_hop"))
    second_hop_estimate = property(lambda self: self._estimate("second_hop"))
    direct_hop_estimate = property(lambda self: self._estimate("direct_hop"))

    def _estimate(self, hop: Hop) -> Samples | None:
        if not self.estimated:
            raise ValueError("there are no estimates until all hops have been sounded")
        return self.estimated.get(hop)


def tap_powers(link: Link, model: Model) -> dict[Hop, Reals]:
    """The mean power of each tap, with the geometry's gain."""
    return {hop: gain * model.tap_powers[hop] for hop, gain in hop_gains(link).items()}


def pilots_of(link: Link, model: Model, hop: Hop) -> Samples:
    """(antennas, blocks, samples). Each block has the energy of its node's budget."""
    antennas, budget = _sender(link, hop)
    blocks = pilot_blocks(antennas, model.taps, link.block_length)
    return np.sqrt(budget / (antennas * link.block_length)) * blocks


def error_variances(link: Link, model: Model) -> dict[Hop, float]:
    """Of each hop's estimate, for one pair of antennas on one tone."""
    if link.csi_error_db is not None:
        ratio = 10 ** (link.csi_error_db / 10)
        return {hop: ratio * float(p.sum()) for hop, p in tap_powers(link, model).items()}
    variances = {}
    for hop, p in tap_powers(link, model).items() if link.pilot_interval else ():
        antennas, budget = _sender(link, hop)
        energy = budget / antennas * pilot_count(antennas, model.taps, link.block_length)
        variances[hop] = float((p / (1 + p * energy)).sum())
    return variances


def _sender(link: Link, hop: Hop) -> tuple[int, float]:
    antennas = next(transmit for name, _, transmit in hop_shapes(link) if name == hop)
    return antennas, link.relay_budget if hop == "second_hop" else link.source_budget
