"""The channel model of a network: one for each hop, from that hop's settings."""

import numpy as np

from blocks.kernels.arrays import Samples
from linklevel.channels.arrays import AntennaArray
from linklevel.channels.cdl import Cdl, mean_powers
from linklevel.channels.files.native import Wanted, load
from linklevel.channels.files.sampling import Sampling
from linklevel.channels.maxima import has_paths
from linklevel.channels.models import (
    ChannelFile,
    Fading,
    HopModel,
    Model,
    Recorded,
    awgn,
    exponential,
)
from linklevel.channels.motion import Motion
from linklevel.channels.tdl import RAY_SHIFT, RAYS_DB, exact_paths, tdl_paths, tdl_powers
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop, Network


def model_of(network: Network, grid: Grid, relay_noise: float = 1.0) -> Model:
    """Return the channel model of every hop. Channel files are read and checked here.

    Signals are in units of their receiver's noise, so more noise at the relays is less gain.
    """
    readers: dict[tuple[str, str, bool], list[Wanted]] = {}
    for hop in network.drawn.values():
        if hop.channel.is_file:
            file = hop.setting("channel"), hop.channel.channel, hop.channel.normalize_channel
            wanted = Wanted(hop.name, hop.receiver.antennas, hop.transmitter.antennas)
            readers.setdefault(file, []).append(wanted)
    sizes = grid.all_subcarriers, grid.size, grid.prefix, grid.blocks
    sampling = Sampling(network.last.channel.sample_rate, *sizes, bool(grid.fft_size))
    files = tuple(load(*file, tuple(wanted), sampling) for file, wanted in readers.items())
    hops = [
        HopModel(
            name,
            _source(hop, grid, files),
            hop.gain / (relay_noise if hop.receiver.relaying else 1),
            levels=hop.levels,
        )
        for name, hop in network.drawn.items()
    ]
    return Model(tuple(hop._replace(users_span=_users_span(hop, hops)) for hop in hops), files)


def _users_span(hop: HopModel, hops: list[HopModel]) -> int | None:
    """Return how many of a file's realizations the users may spread over, if not over all.

    A file of one array gives the second hop the same realizations, half of them later. A user who
    started there would have one channel on both hops.
    """
    users = len(hop.levels)
    if users == 1 or not isinstance(hop.source, Recorded) or hop.source.least_frames == 1:
        return None
    taps = hop.source.taps
    others = [other.source for other in hops if other.name != hop.name]
    for start in (user * len(taps) // users for user in range(1, users)):
        for first in (other.taps[0] for other in others if isinstance(other, Recorded)):
            if start and any(_is_same(taps[start], view) for view in (first, first.swapaxes(0, 1))):
                return start
    return None


def _is_same(one: Samples, other: Samples) -> bool:
    return (
        one.shape == other.shape and bool(one.any()) and np.allclose(one, other, rtol=1e-9, atol=0)
    )


def _source(hop: Hop, grid: Grid, files: tuple[ChannelFile, ...]) -> Fading | Recorded:
    channel = hop.channel
    antennas = (hop.receiver.antennas, hop.transmitter.antennas)
    if channel.is_file:
        return next(file.hops[hop.name] for file in files if hop.name in file.hops)
    if not channel.fades:
        return awgn(*antennas)
    motion = (
        Motion(channel.doppler, grid.blocks, grid.size, grid.prefix) if channel.doppler else None
    )
    if channel.is_cdl:
        return _cdl(hop, bool(grid.fft_size), motion)
    ray = 0.0
    powers = tuple[float, ...]([1.0])
    delays = None
    if has_paths(channel.channel) and grid.fft_size:
        ray, powers, delays = exact_paths(
            channel.channel, channel.delay_spread, channel.rician_k_db
        )
    elif has_paths(channel.channel):
        ray, powers = tdl_powers(channel.channel, channel.delay_spread, channel.rician_k_db)
    elif channel.channel == "exponential":
        powers = exponential(channel.channel_taps, channel.delay_spread, channel.normalize_channel)
    if channel.rician_k_db is not None and not has_paths(channel.channel):
        factor = 10 ** (channel.rician_k_db / 10)
        ray = sum(powers) * factor / (factor + 1)
        powers = tuple(power / (factor + 1) for power in powers)
    shift = RAY_SHIFT if channel.channel in RAYS_DB else None
    return Fading(*antennas, powers, channel.antenna_correlation, ray, delays, motion, shift)


def _cdl(hop: Hop, keeps_delays: bool, motion: Motion | None) -> Cdl:
    """Return a CDL model. Unless it `keeps_delays`, each cluster goes to its nearest sample."""
    name = hop.channel.channel
    k_db = hop.channel.rician_k_db
    receiver, transmitter = (
        AntennaArray.of(node.array, node.antennas) for node in (hop.receiver, hop.transmitter)
    )
    ray, powers = mean_powers(name, receiver, transmitter, k_db)
    delays = tdl_paths(name, k_db)[1] * hop.channel.delay_spread
    taps = np.arange(len(delays)) if keeps_delays else np.rint(delays).astype(int)
    return Cdl(
        hop.receiver.antennas,
        hop.transmitter.antennas,
        tuple(np.bincount(taps, powers).tolist()),
        ray=ray,
        delays=tuple(delays.tolist()) if keeps_delays else None,
        motion=motion,
        name=name,
        arrays=(receiver, transmitter),
        k_db=k_db,
        taps_of_clusters=tuple(taps.tolist()),
    )
