"""What a receiver believes of the interferers, and what its filter then really achieves."""

from dataclasses import dataclass, replace

import numpy as np

from blocks import Csi
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.kernels.algebra import adjoint, energy, joined, product
from blocks.kernels.arrays import Reals, Samples, taken, tiled
from blocks.kernels.modes import strongest_modes
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.response import Response
from linklevel.receivers.channel_estimates import Estimate, measured_noise
from linklevel.receivers.csi import of_data_blocks
from linklevel.receivers.linear import LinearEqualizer
from linklevel.receivers.paths import Paths
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.signalling import Signalling


@dataclass(frozen=True, eq=False)
class Interference:
    """The co-channel interference. `channels` lead from the interferers to the end of each hop."""

    paths: Paths
    channels: ChannelRealizations

    def root(self, hop: Hop, known: bool = True) -> Samples | None:
        """Return R such that R R^H is its covariance at this hop's end, with all that relays have
        forwarded.

        Unless it is `known`, what each node receives counts as white.
        """
        link = self.paths.link
        model = self.channels.model
        parts = []
        if hop.name in self.channels.true:
            parts.append(self._subcarriers(hop))
        if parts and not known:
            parts = [_white(parts[0], link.interference_at(hop, model))]
        if hop.transmitter.amplifies:
            before = self.root(link.network.into(hop.transmitter), known)
            parts += [] if before is None else [product(self.paths.through(hop), before)]
        return joined(parts, axis=2) if parts else None

    def csi(self, hop: Hop, csi: Csi, estimate: Estimate | None, rejection: str) -> Csi:
        """Return this `csi` of the data symbols, with the interferers in its noise."""
        link = self.paths.link
        if (root := self.root(hop, rejection == "ideal")) is None:
            return csi
        root = of_data_blocks(link.grid, root)
        excess = estimate.excess if estimate else 0.0
        if estimate and rejection == "pilots":
            measured = measured_noise(
                link, self.channels.model, self.paths.impairments, hop, estimate
            )
            _, squares, vectors = strongest_modes((1 + excess) * measured, measured.shape[1])
            beyond = np.sqrt((np.sqrt(squares) - 1).clip(0))
            return csi_from_root(
                csi.channel, tiled(vectors * beyond[:, None], len(link.grid.data_blocks))
            )
        if estimate and rejection == "none":
            root = _white(root, estimate.interference)
        parts = [root * (1 + excess) ** 0.5]
        impairments = self.paths.impairments
        grid = link.grid
        front = (
            impairments.mirrored(hop) + impairments.received(hop) * grid.all_subcarriers / grid.size
        )
        if link.detection.robust and (share := self._leaked(hop) + (0 if estimate else front)):
            parts.append(_white(root, share * energy(root) / root[0, :, 0].size))
        if (before := noise_root(csi)) is not None:
            parts.append(before)
        return csi_from_root(csi.channel, _beside(csi.channel, parts))

    def _subcarriers(self, hop: Hop) -> Samples:
        source = self.channels.model.sources[hop.name]
        taps = self.channels.true[hop.name]
        if source.motion and self.paths.blocks > 1:
            taps = source.motion.means(self.channels.moving[hop.name])
        link = self.paths.link
        response = Response(taps, link.grid.band.whole, source.delays, self.paths.blocks)
        return link.sharing.parted(response.subcarriers)

    def _leaked(self, hop: Hop) -> float:
        """Return the share of their power that leaves its subcarrier or block on this hop."""
        impairments = self.paths.impairments
        model = self.channels.model
        powers = model.tap_powers[hop.name]
        leaks = impairments.leaks
        lost = impairments.scattered(hop) + powers @ impairments.late(model.lags(hop.name))
        turned = 0 if leaks is None else leaks[1:].sum()
        return float(lost / max(float(powers.sum()), 1e-300) + turned)


def judged(
    grid: Grid, waveform: Signalling, receiver: LinearEqualizer, believed: Samples, true: Samples
) -> LinearEqualizer:
    """Return the equalizer with the MSEs that it has in noise of the `true` covariance."""
    filters = tiled(receiver.equalizer, true.shape[3] // receiver.equalizer.shape[3])
    passed = product(product(filters, true - believed), adjoint(filters))
    more: Reals = waveform.spreading.averaged(np.einsum("fmmk->fmk", passed).real)
    if grid.known and more.shape[2] > 1:
        blocks = np.arange(len(grid.data_blocks)).repeat(grid.subcarriers - grid.known)
        more = taken(more, blocks * grid.subcarriers)
    gain = 1 - receiver.biased_mse
    scale = 1 if receiver.scale is None else receiver.scale
    assumed = gain * receiver.biased_mse
    noise = np.maximum(assumed + scale**2 * more, 1e-9 * assumed)
    biased = np.where(gain > 0, noise / np.where(gain > 0, noise + gain**2, 1), 1)
    return replace(
        receiver, mse=np.maximum(receiver.mse + more, 1e-9 * receiver.mse), biased_mse=biased
    )


def _white(like: Samples, powers: Reals | float) -> Samples:
    """Return the root of white noise, of a power for each frame or for all."""
    frames, antennas, _, subcarriers = like.shape
    root = np.zeros_like(like, shape=(frames, antennas, antennas, subcarriers))
    for antenna in range(antennas):
        root[:, antenna, antenna] = np.sqrt(np.reshape(powers, (-1, 1)))
    return root


def _beside(q: Samples, roots: list[Samples]) -> Samples:
    frames, antennas, _, subcarriers = q.shape
    whole = (tiled(root.astype(q.dtype), subcarriers // root.shape[3]) for root in roots)
    return joined(
        [np.broadcast_to(r, (frames, antennas, r.shape[2], subcarriers)) for r in whole], axis=2
    )
