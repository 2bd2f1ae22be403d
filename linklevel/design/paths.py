"""From the precoders and the hops to the pair Q, K at each node, and to what else disturbs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, energy, joined, power, product
from blocks.kernels.arrays import Reals, Samples, regrouped, tiled
from blocks.kernels.fft import dft, idft
from blocks.radio.offset import leakage
from linklevel.design.modes import Response
from linklevel.design.observation import Slot
from linklevel.system.network import Hop, Node
from linklevel.system.system import System


class Amplification(NamedTuple):
    """A node's amplifiers on average: their gain, and the power a tone of what else they send.

    `level` scales the precoder of a decoding relay, whose wrong symbols may be stronger than 1.
    """

    gain: complex = 1.0
    distortion: float = 0.0
    level: float = 1.0


Amplifications = Mapping[str, Amplification]  # of each sender


def oscillator_leaks(link: System) -> Reals:
    """The share of a tone's power that an offset and phase noise move 0, 1, 2, ... tones on."""
    apart = np.arange(link.grid.tones) / link.grid.tones
    return leakage(np.exp(np.pi * (2j * link.frequency_offset - link.phase_noise) * apart))


@dataclass(frozen=True, eq=False)
class Paths:
    """The link as its nodes believe it to be."""

    link: System
    hops: Mapping[str, Response]
    precoders: dict[str, Samples]
    errors: Mapping[str, float] = field(default_factory=dict)  # of an estimate, an entry and tone
    amplifications: Amplifications = field(default_factory=dict)
    blocks: int = 1  # the hops have the tones of so many in turn
    _slots: dict[str, Slot] = field(default_factory=dict)

    def slot(self, hop: Hop) -> Slot:
        """Q and K at the end of this hop. The precoders before it must not change afterwards."""
        if hop.name not in self._slots:
            slot = Slot(through := self._through(hop))
            if hop.sender.amplifies:
                slot = self.slot(self.link.network.into(hop.sender)).through(through)
            self._slots[hop.name] = slot
        return self._slots[hop.name]

    def robust_slot(self, hop: Hop) -> Slot:
        slot = self.slot(hop)
        kept = np.sqrt(oscillator_leaks(self.link)[0])
        return slot._replace(q=kept * slot.q).disturbed(self.impairment(hop, slot))

    def impairment(self, hop: Hop, slot: Slot, prefix: bool = True) -> Samples:
        """The covariance of all that `slot` leaves out, for a node that demodulates it."""
        covariance = self.on_the_way(hop, prefix)
        if self.link.frequency_offset or self.link.phase_noise:  # each tone leaks into the others
            leaks, powers = oscillator_leaks(self.link), product(slot.q, adjoint(slot.q))
            spread = np.fft.fft(leaks * (np.arange(len(leaks)) > 0))
            leaked = idft(dft(regrouped(powers, -1, len(leaks))) * spread)
            covariance += regrouped(leaked, *powers.shape[1:])
        return covariance

    def distortion(self, hop: Hop) -> list[Samples]:
        """For each amplifier on the way, B with B B^H the covariance of its distortion here."""
        roots = []
        if hop.sender.amplifies:
            before = self.distortion(self.link.network.into(hop.sender))
            roots = [product(self._through(hop), root) for root in before]
        if level := self.amplifications.get(hop.sender.name, Amplification()).distortion:
            roots.append(np.sqrt(level) * self.hops[hop.name].tones)
        return roots

    def _through(self, hop: Hop) -> Samples:
        return product(self.hops[hop.name].tones, self._sent(hop.sender))

    def _sent(self, sender: Node) -> Samples:
        response = tiled(self.precoders[sender.name], self.blocks)
        amplification = self.amplifications.get(sender.name)
        return response if amplification is None else amplification.gain * response

    def on_the_way(self, hop: Hop, prefix: bool) -> Samples:
        """Estimation error and a short prefix count as white, and distortion passes the hop."""
        grid, response, sent = self.link.grid, self.hops[hop.name], self._sent(hop.sender)
        covariance = product(response.tones, adjoint(response.tones))
        covariance *= self.amplifications.get(hop.sender.name, Amplification()).distortion
        if hop.sender.amplifies:
            before, through = self.link.network.into(hop.sender), self._through(hop)
            covariance += product(
                product(through, self.on_the_way(before, prefix)), adjoint(through)
            )
            sent = joined(self.slot(before).through(sent), axis=2)  # type: ignore[arg-type]
        level = self.errors.get(hop.name, 0.0) * power(sent).sum(axis=(1, 2))
        if prefix:
            # On this share of the samples, a tap brings another block's signal in place of ours.
            late = np.clip((response.lags - grid.prefix) / grid.size, 0, 1)
            leak = 2 * regrouped(power(response.taps), -1, len(late)).mean(axis=1) @ late
            level += (leak * energy(sent) / sent.shape[3])[:, None]
        for antenna in range(covariance.shape[1]):
            covariance[:, antenna, antenna] += level
        return covariance
