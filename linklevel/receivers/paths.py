"""From the precoders and the hops to the pair Q, K at each node, and to what else disturbs it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.kernels.algebra import adjoint, energy, joined, power, product
from blocks.kernels.arrays import Reals, Samples, regrouped, taken, tiled
from blocks.kernels.fft import dft, idft
from blocks.kernels.filtering import Factors, matrices_of
from linklevel.channels.response import Response
from linklevel.receivers.forwarding import forwarded, with_more_noise
from linklevel.receivers.impairment import Impairments
from linklevel.settings.network import Hop, Node
from linklevel.settings.system import System


@dataclass(frozen=True, eq=False)
class Paths:
    """The link as its nodes believe it to be."""

    link: System
    hops: Mapping[str, Response]
    precoders: dict[str, Samples | Factors]
    impairments: Impairments = field(default_factory=Impairments)
    blocks: int = 1  # the hops have the subcarriers of so many in turn
    equalized: Impairments = field(
        default_factory=Impairments
    )  # further shares, whose signal is not lost
    _csis: dict[str, Csi] = field(default_factory=dict)
    # For each choice of shares, the last relay's hop and its `on_the_way`, which the next one needs
    _so_far: dict[Hashable, tuple[str, Samples]] = field(default_factory=dict)

    def csi(self, hop: Hop) -> Csi:
        """Return Q and K at the end of this hop.

        The precoders before it must not change afterwards.
        """
        if hop.name not in self._csis:
            csi = csi_from_root(through := self.through(hop))
            if hop.transmitter.amplifies:
                csi = forwarded(self.csi(self.link.network.into(hop.transmitter)), through)
            self._csis[hop.name] = csi
        return self._csis[hop.name]

    def across_tones(self) -> "Paths":
        """Return the paths for a receiver that equalizes the ICI which it knows."""
        lost = self.impairments.only(lambda each: not each.in_leakage)
        return replace(
            self, impairments=lost, equalized=self.impairments.only(lambda each: each.in_leakage)
        )

    @property
    def is_clean(self) -> bool:
        """Return whether nothing but noise disturbs the signal."""
        late = (self.impairments.late(response.lags).any() for response in self.hops.values())
        return all(
            each.name == "prefix" for each in (*self.impairments, *self.equalized)
        ) and not any(late)

    def robust_csi(self, hop: Hop) -> Csi:
        """Return the `Csi` at the end of this hop, with the impairments in its noise."""
        csi = self.csi(hop)
        leaks = self.impairments.leaks
        kept = (
            csi
            if leaks is None
            else csi_from_root(np.sqrt(leaks[0]) * csi.channel, noise_root(csi))
        )
        return with_more_noise(kept, self.impairment(hop))

    def impairment(self, hop: Hop) -> Samples:
        """Return the covariance of all that `csi` leaves out, for a node that demodulates it."""
        covariance = self.on_the_way(hop)
        csi = self.csi(hop)
        rounded = self.impairments.received(hop)
        mirrored = self.impairments.mirrored(hop)
        if rounded or mirrored:
            arriving = _powers(csi) + np.einsum("fiik->fik", covariance).real
            white = rounded * (1 + self.a_sample(arriving))
            _add_white(covariance, white + mirrored * (1 + self._opposite(arriving)))
        if strayed := self.impairments.strayed:
            covariance += strayed * product(csi.channel, adjoint(csi.channel))
        if (leaks := self.impairments.leaks) is not None:  # each subcarrier leaks into the others
            covariance += self._leaked(csi.channel, leaks * (np.arange(len(leaks)) > 0))
        return covariance

    def on_the_way(self, hop: Hop) -> Samples:
        """Return the covariance of the impairments up to the antennas of any node."""
        response = self.hops[hop.name]
        sent = self.sent(hop.transmitter)
        covariance = response.coupling
        choice = (tuple(self.impairments), tuple(self.equalized))
        covariance *= self.impairments.sent(hop.transmitter)
        if (spilled := self.impairments.spilled(hop)).any():
            covariance += self._leaked(self.through(hop), spilled)
        if hop.transmitter.amplifies:
            before = self.link.network.into(hop.transmitter)
            through = self.through(hop)
            name, arriving = self._so_far.pop(choice, ("", through))
            arriving = arriving if name == before.name else self.on_the_way(before)
            covariance += product(product(through, arriving), adjoint(through))
            output = forwarded(self.csi(before), sent)
            noise = noise_root(output)
            assert noise is not None
            sent = joined([output.channel, noise], axis=2)
            if share := self.equalized.scattered(hop):
                _add_white(covariance, share * power(noise).sum(axis=(1, 2))[:, None])
        level = power(sent).sum(axis=(1, 2))
        shares = self.impairments.scattered_by_user(hop)
        level *= shares.astype(level.dtype).repeat(len(level) // len(shares))[:, None]
        if (late := self.impairments.late(response.lags)).any():
            leak = regrouped(power(response.taps), -1, len(late)).mean(axis=1) @ late
            level += (leak * energy(sent) / sent.shape[3])[:, None]
        if len(level) > len(covariance):  # of users on the same subcarriers
            level = self.link.sharing.summed(level)
        _add_white(covariance, level[:, None])
        if hop.receiver.amplifies:
            self._so_far[choice] = hop.name, covariance
        return covariance

    def sent(self, transmitter: Node) -> Samples:
        """Return a node's precoder, with the gain of what follows it."""
        response = tiled(matrices_of(self.precoders[transmitter.name]), self.blocks)
        gain = self.impairments.gain(transmitter)
        return response if gain == 1 else gain * response

    def through(self, hop: Hop, subcarriers: Samples | None = None) -> Samples:
        """Return the response from the precoder's input to the hop's end, for its own or other
        `subcarriers`.
        """
        subcarriers = self.hops[hop.name].subcarriers if subcarriers is None else subcarriers
        response = product(subcarriers, self.sent(hop.transmitter))
        return (
            response if hop.transmitter.amplifies else self.link.sharing.stacked(response, axis=2)
        )

    def arriving(self, hop: Hop) -> Reals:
        """Return the power on each antenna and subcarrier at its end, but for the noise that is
        added there.
        """
        powers = _powers(self.csi(hop))
        adding = self.impairments.only(lambda each: each.in_level)
        if adding:
            powers += np.einsum("fiik->fik", replace(self, impairments=adding).on_the_way(hop)).real
        return powers

    def a_sample(self, powers: Reals) -> Reals:
        """Return the mean power of a sample, (rows, antennas, 1), from the powers on the
        subcarriers.
        """
        grid = self.link.grid
        return self.link.sharing.pooled(powers.mean(axis=2, keepdims=True)) * (
            grid.all_subcarriers / grid.size
        )

    def _opposite(self, powers: Reals) -> Reals:
        """Return, for each subcarrier, the power of the one at the opposite frequency."""
        sharing = self.link.sharing
        band = self.link.grid.band.whole
        others = (band.tones // 2 * 2 if band.fft_size else 0) - np.arange(band.tones)
        whole = sharing.merged(powers)
        opposite = taken(regrouped(whole, -1, band.tones), others % band.tones)
        return sharing.parted(regrouped(opposite, *whole.shape[1:]))

    def _leaked(self, q: Samples, shares: Reals) -> Samples:
        """Return the covariance on each subcarrier, if these shares of Q land 0, 1, 2, ...
        subcarriers on.
        """
        powers = self.link.sharing.merged(product(q, adjoint(q)))
        leaked = idft(dft(regrouped(powers, -1, len(shares))) * np.fft.fft(shares))
        return self.link.sharing.parted(regrouped(leaked, *powers.shape[1:]))


def _powers(csi: Csi) -> Reals:
    root = noise_root(csi)
    return power(csi.channel).sum(axis=2) + (0 if root is None else power(root).sum(axis=2))


def _add_white(covariance: Samples, levels: Reals) -> None:
    """Add white noise of these `levels`, which are (frames, antennas or 1, subcarriers or 1)."""
    for antenna in range(covariance.shape[1]):
        covariance[:, antenna, antenna] += levels[:, antenna % levels.shape[1]]
