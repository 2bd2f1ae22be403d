"""Whether a frame's parts fit together, and the sizes that decide how many frames a batch has."""

from linklevel.settings.system import System
from linklevel.values import stated

MOST_BYTES = 750e6  # of a batch, beside the program's own 250 MB


def check_frame(link: System) -> None:
    grid = link.grid
    if grid.size < grid.all_tones:
        raise ValueError(
            f"{stated(link, 'fft_size')} must be at least {stated(link, 'block_length')}"
        )
    if not grid.pilot_blocks:
        return
    first = link.network.routes[0][0]
    pilots, least = stated(link, "pilot_blocks"), 4 if link.ports_behind(first) > 1 else 1
    if grid.pilot_blocks[-1] >= grid.blocks or not grid.data_blocks:
        raise ValueError(
            f"{pilots} are counted from 0 and must leave a block for data, but "
            f"{stated(link, 'blocks_per_frame')}"
        )
    if link.heard_streams > 4 or grid.tones < least:
        users = f", with {stated(link, 'users')}," if link.users > 1 else ""
        raise ValueError(
            f"{pilots} keep up to 4 streams apart, on at least 4 tones, but "
            f"{stated(link, 'streams')}{users} and {stated(link, 'block_length')}"
        )


def frame_bytes(link: System) -> float:
    """Roughly the memory of a frame. Stored counts depend on it, through the size of a batch."""
    grid, network = link.grid, link.network
    per_tone = link.estimates or network.moves or link.waveform.iterates
    signals = matrices = 0.0
    for hop in network.hops.values():
        receive, transmit = hop.listener.antennas, hop.sender.antennas
        signals += 2 * receive + (1 + 5 * (link.has_amplifiers)) * transmit
        matrices += receive * (transmit + link.streams + receive * hop.sender.amplifies)
    signals += 3 * max(link.antenna_counts)
    tones = grid.tones * (grid.blocks if per_tone else 1)
    decoders = sum(not node.amplifies for node in network.senders)
    each = 16 * (signals * grid.samples + 4 * matrices * tones) + 60 * decoders * link.frame_bits
    return link.users * each


def decoder_bytes(link: System) -> float:
    """What a trellis decoder takes however few the frames are: metrics, or else survivors."""
    trellis = getattr(link.coding, "trellis", None)
    each = 0 if trellis is None else 128 + ((64 if link.waveform.iterates else 2) << trellis.memory)
    return each * link.information_bits
