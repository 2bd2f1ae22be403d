"""The pilots that sound a hop, and the error that the nodes expect of their estimates."""

import numpy as np

from blocks.kernels.arrays import Samples
from blocks.radio.pilots import pilot_blocks, pilot_count
from linklevel.channels.models import Model
from linklevel.system.network import Node
from linklevel.system.system import System


def pilots_of(link: System, model: Model, sender: Node) -> Samples:
    """(antennas, blocks, samples). Each block has the energy of its node's budget."""
    blocks = pilot_blocks(sender.antennas, model.taps, link.block_length)
    return np.sqrt(link.budget_of(sender) / (sender.antennas * link.block_length)) * blocks


def error_variances(link: System, model: Model) -> dict[str, float]:
    """Of each hop's estimate, for one pair of antennas on one tone."""
    if link.csi_error_db is not None:
        ratio = 10 ** (link.csi_error_db / 10)
        return {hop: ratio * float(p.sum()) for hop, p in model.tap_powers.items()}
    variances = {}
    for hop in link.network.drawn.values() if link.pilot_interval else ():
        antennas, p = hop.sender.antennas, model.tap_powers[hop.name]
        blocks = pilot_count(antennas, model.taps, link.block_length)
        energy = link.budget_of(hop.sender) / antennas * blocks
        variances[hop.name] = float((p / (1 + p * energy)).sum())
    return variances
