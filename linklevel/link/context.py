"""What a node's list may ask of the frames that it builds its blocks for."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from blocks import Csi, Estimates
from blocks.coding.frame_code import FrameCode
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.channels.drawn import Channels
from linklevel.channels.models import Model
from linklevel.link.step import Block, Chains
from linklevel.precoding.design import Design
from linklevel.receivers.impairment import Amplifications, Shares
from linklevel.settings.network import Hop, Node
from linklevel.settings.signalling import Signalling


class Context(Protocol):
    @property
    def frames(self) -> int: ...

    @property
    def frame_numbers(self) -> Array: ...
    @property
    def transmission(self) -> int: ...
    @property
    def model(self) -> Model: ...

    @property
    def channels(self) -> Channels: ...

    @property
    def interferers(self) -> Channels:
        """From them to the end of each hop that they disturb, with their levels."""

    @property
    def design(self) -> Design: ...

    @property
    def chains(self) -> Chains: ...

    @property
    def shares(self) -> Shares: ...

    @property
    def amplifications(self) -> Amplifications: ...

    @property
    def waveform(self) -> Signalling:
        """The link's, or the user's."""

    @property
    def generator(self) -> np.random.Generator:
        """The user's."""

    def default(self, name: str) -> Any:
        """The block that runs under this name unless it is swapped."""

    def csi(self) -> Csi:
        """Of the receiver whose block is being built or run, or else of the destination."""

    def variance(self, hop: Hop) -> Reals | None:
        """Of the symbols behind this hop, if a detector has stated it."""

    def describe(self, hop: Hop, output: Samples | Estimates) -> None:
        """Say which symbols the receiver's MSEs are about. They follow a variance that is given."""

    def described(self, hop: Hop) -> Samples | None:
        """Those symbols, unless they are the output of the link's equalizer or feedback."""

    def has_llrs(self, hop: Hop) -> bool:
        """Whether a detector behind this hop has returned LLRs."""

    def built(self, builder: Callable[[Any], Block]) -> Block:
        """What a function of the batch, like a user's, returns."""

    def remade(self, hop: Hop, estimates: Estimates) -> Samples:
        """Each user's symbols, once these have been decoded behind this hop and encoded again."""

    def coding(self, sender: Node) -> FrameCode:
        """The code in which this node sends its word in this transmission."""

    def extrinsic(self, hop: Hop, stored: Reals | None) -> Block:
        """What the decoder behind this hop adds to LLRs, given those `stored` of their word."""

    def refinement(self, hop: Hop) -> Block | None:
        """The user's detector on the tones that it has heard, if it takes priors."""

    def held(self, hop: Hop) -> Reals | None:
        """The LLRs that earlier transmissions over this hop gave of the present word."""

    def note(self, name: str, values: Array) -> None:
        """Keep what a block found besides its output."""

    def passed(self, hop: Hop, bits: Bits) -> Array:
        """Whether the node behind this hop takes each frame as right."""

    def signal(self, name: str) -> Array:
        """The output of an earlier step that is `kept`."""

    def filler(self, count: int) -> Bits:
        """Random bits that carry no data, for each user."""

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        """Of unit power, for the frame or for a numbered part of the hop's sounding."""

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        """Complex ones of unit power, which no other purpose or hop shares."""

    def sent_before(self, sender: Node) -> Samples | None:
        """The end of what went ahead of the frame, if the taps reach that far back."""

    def swapped(self, name: str) -> Block | None:
        """The user's block, if one has run under this name."""
