"""The channel model of a network: one for each hop, from that hop's settings."""

from linklevel.channels.files.native import Wanted, load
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
from linklevel.settings.custom import TDL_PROFILES
from linklevel.system.grid import Grid
from linklevel.system.network import Hop
from linklevel.system.system import System


def model_of(link: System, relay_noise: float = 1.0) -> Model:
    """Channel files are read and checked here.

    Signals are in units of their listener's noise, so more noise at the relays is less gain.
    """
    network = link.network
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
            _source(hop, link.grid, files),
            hop.gain / (relay_noise if hop.listener.relaying else 1),
        )
        for name, hop in network.drawn.items()
    )
    return Model(tuple(hops), files)


def _source(hop: Hop, grid: Grid, files: tuple[ChannelFile, ...]) -> Fading | Recorded:
    own, antennas = hop.channel, (hop.listener.antennas, hop.sender.antennas)
    if own.is_file:
        return next(file.hops[hop.name] for file in files if hop.name in file.hops)
    if not own.fades:
        return awgn(*antennas)
    ray, powers, delays = 0.0, tuple[float, ...]([1.0]), None
    if own.channel in TDL_PROFILES and grid.fft_size:
        ray, powers, delays = exact_paths(own.channel, own.delay_spread, own.rician_k_db)
    elif own.channel in TDL_PROFILES:
        ray, powers = tdl_powers(own.channel, own.delay_spread, own.rician_k_db)
    elif own.channel == "exponential":
        powers = exponential(own.channel_taps, own.delay_spread, own.normalize_channel)
    if own.rician_k_db is not None and own.channel not in TDL_PROFILES:
        factor = 10 ** (own.rician_k_db / 10)
        ray = sum(powers) * factor / (factor + 1)
        powers = tuple(power / (factor + 1) for power in powers)
    motion = Motion(own.doppler, grid.blocks, grid.size, grid.prefix) if own.doppler else None
    shift = RAY_SHIFT if own.channel in RAYS_DB else None
    return Fading(*antennas, powers, own.antenna_correlation, ray, delays, motion, shift)
