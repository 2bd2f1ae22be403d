"""The pilots that a link transmits: within its frames, or before them to sound each hop."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from blocks.channel_estimation.pilots import Pilots, pilot_blocks
from blocks.channel_estimation.practical import PracticalEstimator
from blocks.kernels.arrays import Samples, frames_first, frames_last, regrouped
from blocks.nr.dmrs import cp_ofdm_dmrs, transform_precoding_dmrs
from blocks.nr.sequences import zadoff_chu
from linklevel.channels.models import Model
from linklevel.settings.network import Node
from linklevel.settings.system import System


@lru_cache(maxsize=64)
def pilots_in_frame(link: System, ports: int, slot: int = 0) -> Pilots:
    """Return the pilots of `pilot_blocks`: NR's DMRS in this slot, or a Zadoff-Chu sequence."""
    grid = link.grid
    length = -(-grid.subcarriers // 2)
    if link.standard != "nr":
        sequences = [zadoff_chu(length)] * len(grid.pilot_blocks)
    elif link.waveform.in_time:
        sequences = [transform_precoding_dmrs(length, link.scrambling_id)] * len(grid.pilot_blocks)
    else:
        sequences = [
            cp_ofdm_dmrs(length, link.scrambling_id, slot, symbol, link.first_resource_block)
            for symbol in grid.pilot_blocks
        ]
    return Pilots(
        np.array(sequences).reshape(-1, length),
        ports,
        grid.subcarriers,
        grid.pilot_blocks,
        grid.data_blocks,
    )


def practical_estimator(link: System, ports: int) -> PracticalEstimator:
    grid = link.grid
    in_fft_order = grid.parts == 1 and not grid.band.fft_size
    return PracticalEstimator(pilots_in_frame(link, ports), in_fft_order)


def pilot_insertion(link: System, ports: int, on_subcarriers: bool) -> Callable[[Samples], Samples]:
    """Return the block that adds those pilots. Users on the same subcarriers take ports in turn."""
    grid = link.grid
    layers = link.layers
    design = pilots_in_frame(link, layers * ports)
    pilots = design.grid if on_subcarriers else design.in_time
    pilots = np.moveaxis(pilots.reshape(layers, ports, *pilots.shape[1:]), 0, -1)

    def insert(data: Samples) -> Samples:
        stored = frames_last(data, data.dtype)
        frame = np.empty((ports, grid.blocks, grid.subcarriers, len(data)), stored.dtype)
        frame[:, list(grid.data_blocks)] = stored.reshape(ports, -1, *frame.shape[2:])
        frame[:, list(grid.pilot_blocks)] = pilots.repeat(len(data) // layers, axis=-1)
        return regrouped(frames_first(frame), ports, -1)

    return insert


def sounding_pilots(link: System, model: Model, transmitter: Node) -> Samples:
    """Return the pilots of `pilot_interval` at the node's power: (antennas, blocks, samples)."""
    sent = pilot_blocks(transmitter.antennas, model.taps, link.block_length)
    return (
        np.sqrt(link.whole_budget_of(transmitter) / (transmitter.antennas * link.block_length))
        * sent
    )
