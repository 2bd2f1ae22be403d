"""From the precoders and the hops to the pair Q, K at each node, and to what else disturbs it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.kernels.algebra import adjoint, energy, joined, power, product
from blocks.kernels.arrays import Reals, Samples, regrouped, taken, tiled
from blocks.kernels.fft import dft, idft
from linklevel.channels.response import Response
from linklevel.receivers.forwarding import forwarded, with_more_noise
from linklevel.receivers.impairment import Shares
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


@dataclass(frozen=True, eq=False)
class Paths:
    """The link as its nodes believe it to be."""

    link: System
    hops: Mapping[str, Response]
    precoders: dict[str, Samples]
    shares: Shares = field(default_factory=Shares)
    blocks: int = 1  # the hops have the tones of so many in turn
    equalized: Shares = field(default_factory=Shares)  # further shares, whose signal is not lost
    _slots: dict[str, Csi] = field(default_factory=dict)
    # For each choice of shares, the last relay's hop and its `on_the_way`, which the next one needs
    _so_far: dict[Hashable, tuple[str, Samples]] = field(default_factory=dict)

    def slot(self, hop: Hop) -> Csi:
        """Q and K at the end of this hop. The precoders before it must not change afterwards."""
        if hop.name not in self._slots:
            slot = csi_from_root(through := self.through(hop))
            if hop.sender.amplifies:
                slot = forwarded(self.slot(self.link.network.into(hop.sender)), through)
            self._slots[hop.name] = slot
        return self._slots[hop.name]

    def across_tones(self) -> "Paths":
        """For a receiver that undoes the leakage that it knows."""
        lost = self.shares.only(lambda share: not share.in_leakage)
        return replace(
            self, shares=lost, equalized=self.shares.only(lambda share: share.in_leakage)
        )

    @property
    def is_clean(self) -> bool:
        """Whether nothing but noise disturbs the signal."""
        late = (self.shares.late(response.lags).any() for response in self.hops.values())
        return all(share.name == "prefix" for share in (*self.shares, *self.equalized)) and not any(
            late
        )

    def robust_slot(self, hop: Hop) -> Csi:
        slot, leaks = self.slot(hop), self.shares.leaks
        kept = (
            slot
            if leaks is None
            else csi_from_root(np.sqrt(leaks[0]) * slot.channel, noise_root(slot))
        )
        return with_more_noise(kept, self.impairment(hop))

    def impairment(self, hop: Hop) -> Samples:
        """The covariance of all that `slot` leaves out, for a node that demodulates it."""
        covariance, slot = self.on_the_way(hop), self.slot(hop)
        rounded, mirrored = self.shares.heard(hop), self.shares.mirrored(hop)
        if rounded or mirrored:
            arriving = _powers(slot) + np.einsum("fiik->fik", covariance).real
            white = rounded * (1 + self.a_sample(arriving))
            _add_white(covariance, white + mirrored * (1 + self._opposite(arriving)))
        if strayed := self.shares.strayed:
            covariance += strayed * product(slot.channel, adjoint(slot.channel))
        if (leaks := self.shares.leaks) is not None:  # each tone leaks into the others
            covariance += self._leaked(slot.channel, leaks * (np.arange(len(leaks)) > 0))
        return covariance

    def on_the_way(self, hop: Hop) -> Samples:
        """The same up to the antennas of any node."""
        response, sent = self.hops[hop.name], self.sent(hop.sender)
        covariance, choice = response.coupling, (tuple(self.shares), tuple(self.equalized))
        covariance *= self.shares.sent(hop.sender)
        if (spilled := self.shares.spilled(hop)).any():
            covariance += self._leaked(self.through(hop), spilled)
        if hop.sender.amplifies:
            before, through = self.link.network.into(hop.sender), self.through(hop)
            name, arriving = self._so_far.pop(choice, ("", through))
            arriving = arriving if name == before.name else self.on_the_way(before)
            covariance += product(product(through, arriving), adjoint(through))
            output = forwarded(self.slot(before), sent)
            noise = noise_root(output)
            assert noise is not None
            sent = joined([output.channel, noise], axis=2)
            if share := self.equalized.scattered(hop):
                _add_white(covariance, share * power(noise).sum(axis=(1, 2))[:, None])
        level, shares = power(sent).sum(axis=(1, 2)), self.shares.scattered_by_user(hop)
        level *= shares.astype(level.dtype).repeat(len(level) // len(shares))[:, None]
        if (late := self.shares.late(response.lags)).any():
            leak = regrouped(power(response.taps), -1, len(late)).mean(axis=1) @ late
            level += (leak * energy(sent) / sent.shape[3])[:, None]
        if len(level) > len(covariance):  # of users on the same tones
            level = self.link.sharing.summed(level)
        _add_white(covariance, level[:, None])
        if hop.listener.amplifies:
            self._so_far[choice] = hop.name, covariance
        return covariance

    def sent(self, sender: Node) -> Samples:
        """Its precoder, with the gain of what follows that."""
        response, gain = tiled(self.precoders[sender.name], self.blocks), self.shares.gain(sender)
        return response if gain == 1 else gain * response

    def through(self, hop: Hop, tones: Samples | None = None) -> Samples:
        """From the input of its sender's precoder to its end, or to that of other `tones`."""
        tones = self.hops[hop.name].tones if tones is None else tones
        response = product(tones, self.sent(hop.sender))
        return response if hop.sender.amplifies else self.link.sharing.stacked(response, axis=2)

    def arriving(self, hop: Hop) -> Reals:
        """The power on each antenna and tone at its end, but for the noise that is added there."""
        powers, adding = _powers(self.slot(hop)), self.shares.only(lambda share: share.in_level)
        if adding:
            powers += np.einsum("fiik->fik", replace(self, shares=adding).on_the_way(hop)).real
        return powers

    def a_sample(self, powers: Reals) -> Reals:
        """From powers on the tones to their mean in time, as (rows, antennas, 1)."""
        grid = self.link.grid
        return self.link.sharing.pooled(powers.mean(axis=2, keepdims=True)) * (
            grid.all_tones / grid.size
        )

    def _opposite(self, powers: Reals) -> Reals:
        """Each tone's is that of the one at the opposite frequency."""
        sharing, band = self.link.sharing, self.link.grid.band.whole
        others = (band.tones // 2 * 2 if band.fft_size else 0) - np.arange(band.tones)
        whole = sharing.merged(powers)
        opposite = taken(regrouped(whole, -1, band.tones), others % band.tones)
        return sharing.parted(regrouped(opposite, *whole.shape[1:]))

    def _leaked(self, q: Samples, shares: Reals) -> Samples:
        """The covariance on each tone, if these shares of Q land 0, 1, 2, ... tones on."""
        powers = self.link.sharing.merged(product(q, adjoint(q)))
        leaked = idft(dft(regrouped(powers, -1, len(shares))) * np.fft.fft(shares))
        return self.link.sharing.parted(regrouped(leaked, *powers.shape[1:]))


def _powers(slot: Csi) -> Reals:
    root = noise_root(slot)
    return power(slot.channel).sum(axis=2) + (0 if root is None else power(root).sum(axis=2))


def _add_white(covariance: Samples, levels: Reals) -> None:
    """They are (frames, antennas or 1, tones or 1)."""
    for antenna in range(covariance.shape[1]):
        covariance[:, antenna, antenna] += levels[:, antenna % levels.shape[1]]
