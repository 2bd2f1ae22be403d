"""A receiver's whole `Csi`: all its time slots stacked, with the dense noise covariance and the
ICI.
"""

from collections.abc import Sequence

import numpy as np

from blocks import Csi, FrequencyOffset
from blocks.equalization.csi import csi_from_root, noise_root
from blocks.equalization.leakage import Leakage, Mixing
from blocks.kernels.algebra import adjoint, product
from blocks.kernels.arrays import Array, Samples, regrouped, taken, tiled
from blocks.modulation.extension import SpectrumExtension
from linklevel.channels.drawn import ChannelRealizations
from linklevel.receivers.known_channels import response_of
from linklevel.receivers.paths import Paths
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop
from linklevel.settings.system import System


def of_data_blocks(grid: Grid, values: Samples) -> Samples:
    """Return the values without the subcarriers of the pilot symbols, if the last axis has
    those.
    """
    if values.shape[-1] <= grid.symbols:
        return values
    return taken(
        values,
        np.add.outer(
            np.multiply(grid.data_blocks, grid.subcarriers), range(grid.subcarriers)
        ).ravel(),
    )


def with_copies(grid: Grid, csis: Sequence[Csi]) -> list[Csi]:
    """Return a `Csi` for each copy that spectrum extension makes, and within it for each slot."""
    extension = SpectrumExtension(grid.block_symbols, grid.subcarriers)

    def copies(values: Samples | None) -> Sequence[Samples | None]:
        if values is None or values.shape[3] == 1:
            return [values] * grid.copies
        return extension.copies(values)

    of_slots = [
        list(map(csi_from_root, extension.copies(csi.channel), copies(noise_root(csi))))
        for csi in csis
    ]
    return [csi for of_copy in zip(*of_slots, strict=True) for csi in of_copy]


def csi_of(link: System, csis: Sequence[Csi], leakage: Leakage | None) -> Csi:
    """Stack the time slots' antennas into one `Csi` with whole arrays, as users get it."""
    count = link.grid.detected
    frames = len(csis[0].channel)
    size = csis[0].channel.shape[1]
    channel: Samples = np.empty(
        (frames, len(csis) * size, link.received_streams, count), link.dtype
    )
    roots = [root for root in map(noise_root, csis) if root is not None]
    # The dense covariance of a large array would take gigabytes, so one that is the same on all
    # subcarriers is stored once.
    is_shared = link.has_large_arrays and all(root.shape[::3] == (1, 1) for root in roots)
    shape = frames, len(csis) * size, len(csis) * size, count
    noise: Samples = np.zeros((1, *shape[1:3], 1) if is_shared else shape, link.dtype)
    for n, csi in enumerate(csis):
        q = csi.channel
        b = noise_root(csi)
        rows = slice(n * size, (n + 1) * size)
        channel[:, rows] = tiled(q, count // q.shape[3])
        noise[:, rows, rows] = np.eye(size)[..., None]
        if b is not None:
            noise[:, rows, rows] += tiled(product(b, adjoint(b)), noise.shape[3] // b.shape[3])
    noise = np.broadcast_to(noise, shape) if is_shared else noise
    blocks = len(link.grid.data_blocks)
    return Csi(channel, noise, blocks=blocks, waveform=link.waveform.pair, leakage=leakage)


def known_leakage(
    paths: Paths, channels: ChannelRealizations, hops: Sequence[Hop]
) -> Leakage | None:
    """Return the ICI for a receiver that knows these routes sample by sample, or None if there is
    none.
    """
    link = paths.link
    if link.pairs_blocks(hops[0]) or link.grid.parts > 1 or link.grid.repeated:
        return None
    turns = link.frequency_offset and not link.removes_offset
    if not (turns or (channels.moving and not link.pilot_interval)):
        return None
    return Leakage([_route(paths, channels, hop) for hop in hops])


def _route(paths: Paths, channels: ChannelRealizations, hop: Hop) -> list[Mixing]:
    link = paths.link
    source = channels.model.sources[hop.name]
    blend: Array | None = None
    grid = link.grid
    subcarriers = paths.hops[hop.name].subcarriers
    if source.motion and not link.pilot_interval:
        error = channels.estimated[hop.name] - channels.true[hop.name]
        taps = channels.moving[hop.name] + error[:, :, :, None]
        blend = source.motion.blend
        taps = regrouped(taps, *taps.shape[1:3], grid.blocks, len(blend), -1)
        taps = regrouped(np.moveaxis(taps, 4, 1), -1, *taps.shape[2:4], taps.shape[-1])
        subcarriers = response_of(link, hop, taps, source.delays).subcarriers
        blend = blend[:, grid.prefix :]
    responses = of_data_blocks(link.grid, paths.through(hop, subcarriers))
    if link.across_tones and not hop.receiver.amplifies and paths.impairments.leaks is not None:
        responses = responses * float(np.sqrt(paths.impairments.leaks[0]))
    responses = tiled(responses, grid.symbols // responses.shape[3])
    if link.frequency_offset and not (hop.receiver.amplifies or link.removes_offset):
        turn = FrequencyOffset(link.frequency_offset).turn(grid.size)
        blend = turn[None] if blend is None else blend * turn
    before = (
        _route(paths, channels, link.network.into(hop.transmitter))
        if hop.transmitter.amplifies
        else []
    )
    return [*before, Mixing(responses, grid.band, blend)]
