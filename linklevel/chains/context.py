"""What a node's list may ask of the frames that it builds its blocks for."""

from typing import Protocol

from blocks.coding.frame_code import FrameCode
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.chains.step import Block
from linklevel.channels.knowledge import Channels
from linklevel.channels.models import Model
from linklevel.design.paths import Amplifications
from linklevel.design.transceiver import Design
from linklevel.system.network import Hop, Node
from linklevel.system.waveform import Waveform


class Context(Protocol):
    @property
    def frames(self) -> int: ...

    @property
    def model(self) -> Model: ...

    @property
    def channels(self) -> Channels: ...

    @property
    def design(self) -> Design: ...

    @property
    def amplifications(self) -> Amplifications: ...

    @property
    def waveform(self) -> Waveform:
        """The link's, or the user's."""

    def coding(self, sender: Node) -> FrameCode:
        """The code in which this node sends its word in this transmission."""

    def held(self, hop: Hop) -> Reals | None:
        """The LLRs that earlier transmissions over this hop gave of the present word."""

    def note(self, name: str, values: Array) -> None:
        """Keep what a block found besides its output."""

    def passed(self, hop: Hop, bits: Bits) -> Array:
        """Whether the node behind this hop takes each frame as right."""

    def signal(self, name: str) -> Array:
        """The output of an earlier step that is `kept`."""

    def filler(self, count: int) -> Bits:
        """Random bits that carry no data."""

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        """Of unit power, for the frame or for a numbered part of the hop's sounding."""

    def walk(self, hop: Hop, samples: int) -> Reals:
        """(frames, samples) standard normals for the oscillator behind this hop."""

    def sent_before(self, sender: Node) -> Samples | None:
        """The end of what went ahead of the frame, if the taps reach that far back."""

    def swapped(self, name: str) -> Block | None:
        """The user's block, if one has run under this name."""
