"""Whether a frame's parts fit together, and the sizes that decide how many frames a batch has."""

from bisect import bisect_left
from functools import partial

from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.settings.choices import is_amplifier_file
from linklevel.settings.declared import SETTINGS, settings_of
from linklevel.settings.system import System
from linklevel.values import stated

MOST_BYTES = 750e6  # of a batch, beside the program's own 250 MB


def check_frame(link: System) -> None:
    """Raise `ValueError` if the subcarriers or the pilots do not fit the frame."""
    grid = link.grid
    if grid.size < grid.all_subcarriers:
        raise ValueError(
            f"{stated(link, 'fft_size')} must be at least {stated(link, 'block_length')}"
        )
    if not grid.pilot_blocks:
        return
    first = link.network.routes[0][0]
    pilots = stated(link, "pilot_blocks")
    least = 4 if link.ports_behind(first) > 1 else 1
    if grid.pilot_blocks[-1] >= grid.blocks or not grid.data_blocks:
        raise ValueError(
            f"{pilots} are counted from 0 and must leave a block for data, but "
            f"{stated(link, 'blocks_per_frame')}"
        )
    if link.received_streams > 4 or grid.subcarriers < least:
        users = f", with {stated(link, 'users')}," if link.users > 1 else ""
        raise ValueError(
            f"{pilots} keep up to 4 streams apart, on at least 4 subcarriers, but "
            f"{stated(link, 'streams')}{users} and {stated(link, 'block_length')}"
        )


def check_matrix(link: System) -> None:
    """Raise `ValueError` unless a frame holds one codeword of a file's code."""
    from blocks.coding.matrix_family import design_in

    try:
        length = design_in(link.code).n
    except ValueError as error:
        raise ValueError(f"{stated(link, 'code')} cannot be used: {error}") from None
    if link.code_room >= length or link.data_symbols < 1:
        return
    parts = link.grid.parts

    def holds(blocks: int, subcarriers: int) -> bool:
        sizes = {"blocks_per_frame": blocks, "block_length": subcarriers}
        return link.unchecked(**settings_of(link) | sizes).code_room >= length

    lengths = range(parts, (link.fft_size or MAX_BLOCK_LENGTH) + 1, parts)
    way = f"no frame of {stated(link, 'modulation')} and {stated(link, 'streams')} holds it"
    for blocks in range(link.blocks_per_frame, int(SETTINGS["blocks_per_frame"].parse.high) + 1):
        if holds(blocks, lengths[-1]):
            at = bisect_left(lengths, True, key=partial(holds, blocks))
            more = f" with blocks_per_frame = {blocks}" if blocks > link.blocks_per_frame else ""
            way = f"block_length = {lengths[at]}{more} would do"
            break
    raise ValueError(
        f"{stated(link, 'code')} has words of {length} bits, but a frame holds "
        f"{link.code_room}: {way}"
    )


def check_amplifier_table(link: System) -> None:
    """Raise `ValueError` with the cause, if the amplifier's file could not be read."""
    if is_amplifier_file(link.amplifier) and link._amplifier_table is None:
        from linklevel.settings.amplifier_table import curve_in

        curve_in(link.amplifier)


def frame_bytes(link: System) -> float:
    """Return roughly the memory of a frame.

    Stored counts depend on it, through the size of a batch.
    """
    grid = link.grid
    network = link.network
    per_subcarrier = link.estimates or network.moves or link.waveform.iterates
    signals = matrices = 0.0
    for hop in network.hops.values():
        receive = hop.receiver.antennas
        transmit = hop.transmitter.antennas
        signals += 2 * receive + (1 + 5 * (link.has_amplifiers)) * transmit
        matrices += receive * (transmit + link.streams + receive * hop.transmitter.amplifies)
    signals += 3 * max(link.antenna_counts)
    subcarriers = grid.subcarriers * (grid.blocks if per_subcarrier else 1)
    decoders = sum(not node.amplifies for node in network.transmitters)
    each = (
        16 * (signals * grid.samples + 4 * matrices * subcarriers) + 60 * decoders * link.frame_bits
    )
    return link.users * each


def decoder_bytes(link: System) -> float:
    """Return what a trellis decoder takes however few the frames are: metrics, or else
    survivors.
    """
    if link._matrix:  # or a message on each edge, and the encoder
        return (128 if link.is_exact else 64) * len(
            link._matrix.checks.bits
        ) + 2 * link._matrix.recipe.basis.nbytes
    trellis = getattr(link.coding, "trellis", None)
    if trellis and link.is_exact:
        return 8e7 + (96 << trellis.memory) * link.information_bits
    each = 0 if trellis is None else 128 + ((64 if link.waveform.iterates else 2) << trellis.memory)
    return each * link.information_bits
