"""What a receiver knows, as the `Csi` that users see."""

from collections.abc import Sequence

import numpy as np

from blocks import Csi, FrequencyOffset
from blocks.equalization.csi import noise_root
from blocks.equalization.leakage import Leakage, Mixing
from blocks.kernels.algebra import adjoint, product
from blocks.kernels.arrays import Array, Samples, regrouped, taken, tiled
from linklevel.channels.drawn import Channels
from linklevel.receivers.known_channels import response_of
from linklevel.receivers.paths import Paths
from linklevel.settings.network import Hop
from linklevel.settings.system import System


def of_data_blocks(link: System, values: Samples) -> Samples:
    """Without the tones of the pilot blocks, if the last axis has those."""
    grid = link.grid
    if values.shape[-1] <= grid.symbols:
        return values
    return taken(
        values, np.add.outer(np.multiply(grid.data_blocks, grid.tones), range(grid.tones)).ravel()
    )


def csi_of(link: System, slots: Sequence[Csi], leakage: Leakage | None) -> Csi:
    """With whole arrays. The slots' antennas follow one another."""
    count, frames, size = link.grid.symbols, len(slots[0].channel), slots[0].channel.shape[1]
    channel: Samples = np.empty((frames, len(slots) * size, link.heard_streams, count), link.dtype)
    noise: Samples = np.zeros((frames, len(slots) * size, len(slots) * size, count), link.dtype)
    for n, slot in enumerate(slots):
        q = slot.channel
        b = noise_root(slot)
        rows = slice(n * size, (n + 1) * size)
        channel[:, rows], noise[:, rows, rows] = (
            tiled(q, count // q.shape[3]),
            np.eye(size)[..., None],
        )
        if b is not None:
            noise[:, rows, rows] += tiled(product(b, adjoint(b)), count // b.shape[3])
    blocks = len(link.grid.data_blocks)
    return Csi(channel, noise, blocks=blocks, waveform=link.waveform.pair, leakage=leakage)


def known_leakage(paths: Paths, channels: Channels, hops: Sequence[Hop]) -> Leakage | None:
    """For a receiver that knows these hops' routes sample by sample, if their tones leak."""
    link = paths.link
    if link.pairs_blocks(hops[0]) or link.grid.parts > 1:
        return None
    turns = link.frequency_offset and not link.removes_offset
    if not (turns or (channels.moving and not link.pilot_interval)):
        return None
    return Leakage([_route(paths, channels, hop) for hop in hops])


def _route(paths: Paths, channels: Channels, hop: Hop) -> list[Mixing]:
    link, source = paths.link, channels.model.sources[hop.name]
    blend: Array | None = None
    grid, tones = link.grid, paths.hops[hop.name].tones
    if source.motion and not link.pilot_interval:
        error = channels.estimated[hop.name] - channels.true[hop.name]
        taps, blend = channels.moving[hop.name] + error[:, :, :, None], source.motion.blend
        taps = regrouped(taps, *taps.shape[1:3], grid.blocks, len(blend), -1)
        taps = regrouped(np.moveaxis(taps, 4, 1), -1, *taps.shape[2:4], taps.shape[-1])
        tones, blend = response_of(link, hop, taps, source.delays).tones, blend[:, grid.prefix :]
    responses = of_data_blocks(link, paths.through(hop, tones))
    if link.across_tones and not hop.listener.amplifies and paths.shares.leaks is not None:
        responses = responses * float(np.sqrt(paths.shares.leaks[0]))
    responses = tiled(responses, grid.symbols // responses.shape[3])
    if link.frequency_offset and not (hop.listener.amplifies or link.removes_offset):
        turn = FrequencyOffset(link.frequency_offset).turn(grid.size)
        blend = turn[None] if blend is None else blend * turn
    before = _route(paths, channels, link.network.into(hop.sender)) if hop.sender.amplifies else []
    return [*before, Mixing(responses, grid.band, blend)]
