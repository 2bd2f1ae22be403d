"""The user's view of a batch of frames."""

from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.batches.levels import with_levels
from linklevel.batches.own import Parameters
from linklevel.chains.step import Block
from linklevel.channels.knowledge import Channels
from linklevel.design.transceiver import Design
from linklevel.link import Link

if TYPE_CHECKING:
    from linklevel.batches.passage import Passage


class Batch:
    """What a function in `swap`, `after` or `measure` gets. A block is built as it is needed."""

    def __init__(self, passage: "Passage") -> None:
        self._passage = passage
        self.link: Link = with_levels(passage.link)
        self.frames: int = passage.frames
        self.parameters: dict[str, Any] = Parameters(passage.own.parameters)

    @property
    def generator(self) -> np.random.Generator:
        """Seeded for this batch."""
        return self._passage.generator

    @property
    def channels(self) -> Channels:
        return self._passage.channels

    @property
    def design(self) -> Design:
        return self._passage.design

    def default(self, name: str) -> Block:
        """The block that would run under this name if it were not swapped."""
        return self._passage.default(name)

    def signal(self, name: str) -> Array:
        """The output of a block that has already run, or the information "bits"."""
        return self._passage.signal(name)
