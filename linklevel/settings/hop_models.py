"""The channel model of a network: one for each hop, from that hop's settings."""

from linklevel.channels.files.native import Wanted, load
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
from linklevel.channels.tdl import RAY_SHIFT, RAYS_DB, exact_paths, tdl_powers
from linklevel.settings.grid import Grid
from linklevel.settings.network import Hop, Network


def model_of(network: Network, grid: Grid, relay_noise: float = 1.0) -> Model:
    """Channel files are read and checked here.

    Signals are in units of their listener's noise, so more noise at the relays is less gain.
    """
    readers: dict[tuple[str, str, bool], list[Wanted]] = {}
    for hop in network.drawn.values():
        if hop.channel.is_file:
            file = hop.setting("channel"), hop.channel.channel, hop.channel.normalize_channel
            wanted = Wanted(hop.name, hop.listener.antennas, hop.sender.antennas)
            readers.setdefault(file, []).append(wanted)
    files = tuple(load(*file, tuple(wanted)) for file, wanted in readers.items())
    hops = (
        HopModel(
            name,
            _source(hop, grid, files),
            hop.gain / (relay_noise if hop.listener.relaying else 1),
            levels=hop.levels,
        )
        for name, hop in network.drawn.items()
    )
    return Model(tuple(hops), files)


def _source(hop: Hop, grid: Grid, files: tuple[ChannelFile, ...]) -> Fading | Recorded:
    channel, antennas = hop.channel, (hop.listener.antennas, hop.sender.antennas)
    if channel.is_file:
        return next(file.hops[hop.name] for file in files if hop.name in file.hops)
    if not channel.fades:
        return awgn(*antennas)
    ray, powers, delays = 0.0, tuple[float, ...]([1.0]), None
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
    motion = (
        Motion(channel.doppler, grid.blocks, grid.size, grid.prefix) if channel.doppler else None
    )
    shift = RAY_SHIFT if channel.channel in RAYS_DB else None
    return Fading(*antennas, powers, channel.antenna_correlation, ray, delays, motion, shift)
