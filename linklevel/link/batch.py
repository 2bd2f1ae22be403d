"""The user's view of a batch of frames."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

import blocks
from blocks.kernels.arrays import Array
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.seen_link import with_levels
from linklevel.link.step import Block
from linklevel.precoding.design import Design
from linklevel.settings.network import RECEIVER
from linklevel.study.flows import Parameters


class Viewed(Protocol):
    """What a `Batch` looks at: a whole simulated batch, or one call of a node."""

    @property
    def configuration(self) -> Any: ...
    @property
    def generator(self) -> np.random.Generator: ...
    def default(self, name: str) -> Any: ...
    def signal(self, name: str) -> Array: ...


class Batch:
    """What a function in `swap`, `after` or `measure` gets. A block is built as it is needed."""

    def __init__(self, viewed: Viewed, parameters: Mapping[str, Any]) -> None:
        self._viewed = viewed
        self._receiver_name = RECEIVER
        self.link: Link = with_levels(viewed.configuration.link)
        self.frames: int = viewed.configuration.frames
        self.parameters: dict[str, Any] = Parameters(parameters)

    @property
    def generator(self) -> np.random.Generator:
        """Return a random number generator that is seeded for this batch."""
        return self._viewed.generator

    @property
    def frame_numbers(self) -> Array:
        """Return the number of each row's frame, counted from 0, as `trace(start=...)` takes it."""
        return np.resize(self._viewed.configuration.frame_numbers, self.frames)

    @property
    def transmission(self) -> int:
        """Return 1 for the first HARQ transmission, 2 for the first retransmission, and so on."""
        return int(self._viewed.configuration.transmission)

    @property
    def channels(self) -> ChannelRealizations:
        """Return the taps of each hop, and the nodes' estimates of them."""
        return self._viewed.configuration.channels

    @property
    def design(self) -> Design:
        """Return the precoders, the destination's equalizer, and its predicted MSEs."""
        return self._viewed.configuration.design

    @property
    def csi(self) -> blocks.Csi:
        """Return the CSI of the receiver that this block belongs to, or else of the destination."""
        return self.design.csi(self._receiver_name)

    @property
    def waveform(self) -> blocks.Waveform:
        """Return the pair of transforms in use, from symbols to subcarriers and back."""
        return self._viewed.configuration.waveform.pair

    def default(self, name: str) -> Block:
        """Return the block that would run under this name if it were not swapped."""
        return self._viewed.default(name)

    def signal(self, name: str) -> Array:
        """Return the output of a block that has already run, or the information "bits"."""
        return self._viewed.signal(name)
