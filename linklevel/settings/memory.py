"""The most memory that a batch takes at once, added up from the arrays that it allocates."""

import math

from linklevel.channels.models import Model
from linklevel.settings.network import Hop
from linklevel.settings.sizes import decoder_bytes
from linklevel.settings.system import System
from linklevel.values import ImpossibleError, stated

DEFAULT_GB = 1.0
_PROGRAM = 250e6  # bytes of Python, the libraries and the kernels
# The kernels fill each entry's frames up to a multiple of at most so many bytes. Taking the most,
# every processor admits the same points.
_PACK = 128
_CANDIDATES = 16  # draws that importance sampling holds at once


def needed_bytes(link: System, model: Model, frames: int) -> float:
    """Return the memory of a batch, beside that of the program itself."""
    return sum(_parts(link, model, frames).values())


def fits_by_default(link: System, model: Model, frames: int) -> bool:
    """Return whether a batch fits into half of the default memory limit."""
    return needed_bytes(link, model, frames) <= (1e9 * DEFAULT_GB - _PROGRAM) / 2


def check_memory(link: System, model: Model, frames: int, memory_gb: float) -> None:
    """Raise `ValueError`, naming the settings behind it, if a batch needs more than `memory_gb`."""
    parts = _parts(link, model, frames)
    if (needed := (sum(parts.values()) + _PROGRAM) / 1e9) <= memory_gb:
        return
    sizes = ["resource_blocks"] if link.standard == "nr" else ["block_length", "blocks_per_frame"]
    names = {"taps": ["channel", "blocks_per_frame"], "decoder": ["code", *sizes]}
    causes = [*names.get(max(parts, key=parts.__getitem__), sizes), "antennas"]
    causes += ["users"] if link.users > 1 else []
    causes += ["equalizer"] if link.has_large_arrays and link.detection.robust else []
    moving = (
        f", whose {model.taps} taps move," if link.network.moves and "channel" in causes else ""
    )
    first, *others = (stated(link, name) for name in causes)
    raise ImpossibleError(
        f"{first}{moving} with {' and '.join(others)} needs about {needed:.1f} GB in each worker, "
        f"but memory_gb = {memory_gb:g}: if you have that much, give --memory-gb "
        f"{math.ceil(needed)}, and fewer --workers if need be"
    )


def _parts(link: System, model: Model, frames: int) -> dict[str, float]:
    grid = link.grid
    network = link.network
    entry = frames * (8 if link.arithmetic == "single" else 16)
    padded = -(-entry // _PACK) * _PACK
    streams = link.received_streams
    symbols = grid.parts * grid.symbols
    subcarriers = grid.all_subcarriers * (
        0.7 * grid.blocks if network.moves and grid.blocks > 1 else 1
    )
    signals = 3.0 * max(link.antenna_counts)
    matrices = 0.0
    for hop in network.hops.values():
        receive = hop.receiver.antennas
        transmit = hop.transmitter.antennas
        transmitters = len(hop.levels) if hop.transmitter.amplifies else link.users
        signals += transmitters * (2 * receive + (1 + 7 * (link.has_amplifiers)) * transmit)
        columns = transmitters * transmit + streams + receive * hop.transmitter.amplifies
        matrices += 2 * subcarriers * receive * columns
        if link.layers > 1 and not hop.receiver.amplifies:
            matrices += 4 * (symbols if link.estimates else subcarriers) * streams**2
        if (link.estimates or link.waveform.iterates) and not hop.receiver.amplifies:
            matrices += 3 * symbols * receive * streams
        if link.refines and not hop.receiver.amplifies:
            received = receive * len(network.receptions.get(hop.receiver_name, [hop]))
            each = streams * (12 + 2 * streams)
            if link.mirrors:
                each += 20 * received**2
            if link.across_tones and network.moves:
                shifts = 2 * link.leakage_reach + 1
                each += 6 * received**2 + streams * shifts * (4 * received + streams)
            matrices += symbols * each
        if link.interferers:
            signals += 3 * link.interferers + 2 * receive
            width = 2 * link.interferers + 4 * receive
            matrices += (4 if link.rejection == "ideal" else 8) * symbols * receive * width
        if link.synchronizes or link.has_timing_errors:
            signals += 6 * receive * link.received_samples / grid.samples
        if link.pairs_blocks(hop) and not hop.receiver.amplifies:
            matrices += 24 * symbols * receive**2
    taps = [
        hop.receiver.antennas
        * (len(hop.levels) * hop.transmitter.antennas + 2 * link.interferers)
        * len(model.tap_powers[name])
        * (len(motion.times) if (motion := model.sources[name].motion) else 1)
        for name, hop in network.drawn.items()
    ]
    copies = _CANDIDATES if link.estimation.steers else 3 if link.csi_age else 1
    decoders = sum(not node.amplifies for node in network.transmitters)
    repeats = 1.3 if link.transmissions > 1 else 1
    # Most kernels fill their lanes with subcarriers where the frames are few.
    frame = 1.3 * entry * signals * grid.samples + min(padded, 1.5 * entry) * matrices
    if link.has_large_arrays:
        frame = sum(_of_arrays(link, model, hop, entry, padded) for hop in network.hops.values())
        padded = entry
    return {
        "frame": repeats * frame,
        "taps": repeats * (copies * entry * sum(taps) + 3.5 * padded * max(taps)),
        "decoder": decoder_bytes(link) + 40 * frames * link.users * decoders * link.frame_bits,
    }


def _of_arrays(link: System, model: Model, hop: Hop, entry: int, padded: int) -> float:
    """Return the bytes of one hop's signals and matrices, if the link has a large array.

    An `entry` holds one value of all frames. Some kernels have it `padded` to whole packs.
    """
    grid = link.grid
    receive = hop.receiver.antennas
    transmit = len(hop.levels) * hop.transmitter.antennas
    streams = link.received_streams
    symbols = grid.parts * grid.symbols
    known = grid.all_subcarriers * (grid.blocks if link.network.moves else 1)

    values = (4.5 * receive * link.users + (3 + 12 * link.has_amplifiers) * transmit) * grid.samples
    values += 8 * receive * link.received_samples * (link.synchronizes or link.has_timing_errors)
    values += 3 * grid.all_subcarriers * receive * transmit * (1 + link.scheme.beams)
    if link.estimates and not hop.receiver.amplifies:
        values += (
            (10 if link.channel_estimator == "practical" else 2.1) * symbols * receive * streams
        )
    else:
        values += known * receive * (transmit + 3 * streams)
    if hop.transmitter.amplifies:
        values += 4 * known * transmit * (transmit + receive)
    if link.refines or link.pairs_blocks(hop):
        values += 6 * symbols * receive * streams
    if link.interferers:
        values += 4 * symbols * receive * (streams + link.interferers)
    # These form covariances between all antennas.
    is_robust = link.detection.robust
    has_dense_interference = link.interferers and (is_robust or link.rejection != "ideal")
    sets_gain = hop.receiver.amplifies or (
        link.adc_bits and (link.network.moves or link.has_amplifiers)
    )
    if has_dense_interference or link.across_tones or link.mirrors or link.pairs_blocks(hop):
        values += 16 * symbols * receive**2
    elif sets_gain or (is_robust and not link.estimates):
        values += 7 * known * receive**2

    in_packs = 0.0 if model.sources[hop.name].delays else 3.0 * receive * grid.samples
    if not (link.detection.is_linear and link.waveform.detector == "linear"):
        in_packs += symbols * streams * (12 + 2 * streams)
    return entry * values + padded * in_packs
