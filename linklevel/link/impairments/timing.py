"""The timing offset and the clock offset of every node that receives."""

import numpy as np

from blocks.kernels.arrays import Samples
from blocks.radio.timing import TimingOffset
from linklevel.link.impairments.base import Impairment
from linklevel.link.step import Step
from linklevel.settings.network import Hop
from linklevel.settings.system import System


class Timing(Impairment):
    """Both offsets start anew with each frame. No receiver is told of them."""

    name = "timing_offset"

    @classmethod
    def causes(cls, link: System) -> list[str]:
        return [name for name in (cls.name, "clock_offset_ppm") if getattr(link, name)]

    @classmethod
    def at_sampling(cls, link: System, hop: Hop) -> list[Step]:
        offset = TimingOffset(link.timing_offset, link.clock_offset_ppm, link.margin)

        def between_neighbours(signal: Samples) -> Samples:
            """Let a shifted copy of the frame stand for the frames before and after it."""
            neighbour = np.roll(signal, -(link.grid.size // 2), axis=2)
            return offset(np.concatenate([signal, neighbour], axis=2))[..., : signal.shape[2]]

        block = offset if link.synchronizes else between_neighbours
        shape = hop.receiver.antennas, link.received_samples
        return [Step(f"{hop.receiver_name}_timing", "signal", shape, lambda _: block)]

    @property
    def acts(self) -> bool:
        return False
