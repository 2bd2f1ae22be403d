"""The user's view of a batch of frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import blocks
from blocks.kernels.arrays import Array
from linklevel.channels.drawn import Channels
from linklevel.link import Link
from linklevel.link.context import Context
from linklevel.link.seen_link import with_levels
from linklevel.link.step import Block
from linklevel.precoding.design import Design
from linklevel.study.flows import Parameters


class Batch:
    """What a function in `swap`, `after` or `measure` gets. A block is built as it is needed."""

    def __init__(self, passage: Context, link: Link, parameters: Mapping[str, Any]) -> None:
        self._passage = passage
        self.link: Link = with_levels(link)
        self.frames: int = passage.frames
        self.parameters: dict[str, Any] = Parameters(parameters)

    @property
    def generator(self) -> np.random.Generator:
        """Seeded for this batch."""
        return self._passage.generator

    @property
    def frame_numbers(self) -> Array:
        """The number of each row's frame, counted from 0, as `trace(start=...)` takes it."""
        return np.resize(self._passage.frame_numbers, self.frames)

    @property
    def transmission(self) -> int:
        """Which HARQ transmission this is: 1 for the first, and 2 for the first retransmission."""
        return self._passage.transmission

    @property
    def channels(self) -> Channels:
        return self._passage.channels

    @property
    def design(self) -> Design:
        return self._passage.design

    @property
    def csi(self) -> blocks.Csi:
        """What the receiver knows whose block this is, or else the destination."""
        return self._passage.csi()

    @property
    def waveform(self) -> blocks.Waveform:
        """The pair in use, from symbols to tones and back."""
        return self._passage.waveform.pair

    def default(self, name: str) -> Block:
        """The block that would run under this name if it were not swapped."""
        return self._passage.default(name)

    def signal(self, name: str) -> Array:
        """The output of a block that has already run, or the information "bits"."""
        return self._passage.signal(name)
