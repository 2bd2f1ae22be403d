"""From the precoders and the hops to the pair Q, K at each node, and to what else disturbs it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, energy, joined, power, product
from blocks.kernels.arrays import Samples
from blocks.kernels.fft import dft, idft
from blocks.radio.offset import FrequencyOffset
from linklevel.channels.models import Hop
from linklevel.design.modes import Response
from linklevel.design.observation import Slot
from linklevel.settings.link import Link

Sender = Literal["source", "relay"]
# Who demodulates: the destination; under df the relay, and the destination on the direct link.
Listener = Literal["receiver", "relay", "direct"]


class Amplification(NamedTuple):
    """A node's amplifiers on average: their gain, and the power a sample of what else they send."""

    gain: complex = 1.0
    distortion: float = 0.0


Amplifications = Mapping[Sender, Amplification]


def hop_into(link: Link, listener: Listener) -> Hop:
    if listener == "direct":
        return "direct_hop"
    return "first_hop" if listener == "relay" or link.relay == "none" else "second_hop"


def sender_of(hop: Hop) -> Sender:
    return "relay" if hop == "second_hop" else "source"


def listeners(link: Link) -> list[Listener]:
    if link.relay != "df":
        return ["receiver"]
    return ["receiver", "relay"] if link.direct_link_db is None else ["receiver", "relay", "direct"]


@dataclass(frozen=True, eq=False)
class Paths:
    """The link as its receivers believe it to be."""

    link: Link
    hops: Mapping[Hop, Response]
    errors: Mapping[Hop, float]  # the variance of each estimate's error, an entry and tone
    amplifications: Amplifications
    precoders: Mapping[Sender, Samples]

    def heard_on(self, listener: Listener) -> list[Hop]:
        stacks = self.link.relay == "af" and "direct_hop" in self.hops
        return ["second_hop", "direct_hop"] if stacks else [hop_into(self.link, listener)]

    def slot(self, hop: Hop) -> Slot:
        """Q and K at the end of this hop."""
        through = product(self.hops[hop].tones, self._sent(sender_of(hop)))
        if hop != "second_hop" or self.link.relay == "df":
            return Slot(through)
        return Slot(product(through, self.slot("first_hop").q), through)

    def robust_slot(self, hop: Hop) -> Slot:
        slot = self.slot(hop)
        kept = FrequencyOffset(self.link.frequency_offset).turn(self.link.block_length).mean()
        return slot._replace(q=kept * slot.q).disturbed(self.impairment(hop, slot))

    def impairment(self, hop: Hop, slot: Slot, prefix: bool = True) -> Samples:
        """The covariance of all that `slot` leaves out, for a node that demodulates it."""
        covariance = self._on_the_way(hop, prefix)
        if slot.b is not None:
            earlier = self._on_the_way("first_hop", prefix)
            covariance += product(product(slot.b, earlier), adjoint(slot.b))
        if self.link.frequency_offset:  # each tone leaks into the others
            turn = FrequencyOffset(self.link.frequency_offset).turn(self.link.block_length)
            leaks = power(np.fft.fft(turn, norm="forward")) * (np.arange(len(turn)) > 0)
            covariance += idft(dft(product(slot.q, adjoint(slot.q))) * np.fft.fft(leaks))
        return covariance

    def _sent(self, sender: Sender) -> Samples:
        response, amplification = self.precoders[sender], self.amplifications.get(sender)
        return response if amplification is None else amplification.gain * response

    def _on_the_way(self, hop: Hop, prefix: bool) -> Samples:
        """Estimation error and a short prefix count as white, and distortion passes the hop."""
        link, response, sender = self.link, self.hops[hop], sender_of(hop)
        sent = self._sent(sender)
        if sender == "relay" and link.relay == "af":
            sent = joined([product(sent, self.slot("first_hop").q), sent], axis=2)
        level = self.errors.get(hop, 0.0) * power(sent).sum(axis=(1, 2))
        if prefix:
            # On this share of the samples, a tap brings another block's signal in place of ours.
            late = np.clip(
                (np.arange(response.taps.shape[3]) - link.prefix) / link.block_length, 0, 1
            )
            leak = 2 * power(response.taps).mean(axis=(1, 2)) @ late
            level += (leak * energy(sent) / link.block_length)[:, None]
        covariance = product(response.tones, adjoint(response.tones))
        covariance *= self.amplifications.get(sender, Amplification()).distortion
        for antenna in range(covariance.shape[1]):
            covariance[:, antenna, antenna] += level
        return covariance
