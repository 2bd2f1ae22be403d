"""Whether a frame's parts fit together, and whether it fits into a worker's memory."""

from linklevel.settings.values import stated
from linklevel.system.system import System

MOST_BYTES = 750e6  # of a batch, beside the program's own 250 MB
_LEAST_BATCH = 2.5  # frames: two, which the kernels fill up to a pack for a while


def check_frame(link: System) -> None:
    grid = link.grid
    if grid.size < grid.tones:
        raise ValueError(
            f"{stated(link, 'fft_size')} must be at least {stated(link, 'block_length')}"
        )
    if not grid.pilot_blocks:
        return
    pilots, least = stated(link, "pilot_blocks"), 4 if link.streams > 1 else 1
    if grid.pilot_blocks[-1] >= grid.blocks or not grid.data_blocks:
        raise ValueError(
            f"{pilots} are counted from 0 and must leave a block for data, but "
            f"{stated(link, 'blocks_per_frame')}"
        )
    if link.streams > 4 or grid.tones < least:
        raise ValueError(
            f"{pilots} keep up to 4 streams apart, on at least 4 tones, but "
            f"{stated(link, 'streams')} and {stated(link, 'block_length')}"
        )


def frame_bytes(link: System) -> float:
    """About the most memory that a frame takes at once, as measured on long ones."""
    grid, network = link.grid, link.network
    per_tone = link.estimates or network.moves or link.waveform.iterates
    signals = matrices = 0.0
    for hop in network.hops.values():
        receive, transmit = hop.listener.antennas, hop.sender.antennas
        signals += 2 * receive + (1 + 5 * (link.amplifier != "none")) * transmit
        matrices += receive * (transmit + link.streams + receive * hop.sender.amplifies)
    signals += 3 * max(link.antenna_counts)
    tones = grid.tones * (grid.blocks if per_tone else 1)
    decoders = sum(not node.amplifies for node in network.senders)
    return 16 * (signals * grid.samples + 4 * matrices * tones) + 60 * decoders * link.frame_bits


def decoder_bytes(link: System) -> float:
    """What a trellis decoder takes however few the frames are: metrics, or else survivors."""
    trellis = getattr(link.coding, "trellis", None)
    each = 0 if trellis is None else 128 + ((64 if link.waveform.iterates else 2) << trellis.memory)
    return each * link.information_bits


def check_memory(link: System) -> None:
    """Of frames with several blocks. One block is bounded by the settings' ranges."""
    needed = _LEAST_BATCH * frame_bytes(link) + decoder_bytes(link)
    if link.grid.blocks > 1 and needed > MOST_BYTES:
        raise ValueError(
            f"{stated(link, 'blocks_per_frame')} of {link.grid.size} samples, with "
            f"{stated(link, 'antennas')}, needs about {needed / 1e9 + 0.25:.1f} GB, but a worker "
            f"stays under 1 GB: at most {max(int(link.grid.blocks * MOST_BYTES / needed), 1)} "
            "blocks fit, or use fewer tones or antennas"
        )
