"""What a block may ask for while it is built: in a node, or in the channel between nodes."""

from collections.abc import Callable
from typing import Any, Protocol

from blocks import Estimates
from blocks.coding.frame_code import FrameCode
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Model
from linklevel.link.step import Block, Chains
from linklevel.precoding.design import Design
from linklevel.receivers.impairment import Amplifications, Impairments
from linklevel.settings.network import Hop, Node
from linklevel.settings.signalling import Signalling


class ChannelContext(Protocol):
    """The true channels and the noise, which only the blocks between the nodes can see."""

    @property
    def frames(self) -> int: ...
    @property
    def model(self) -> Model: ...
    @property
    def channels(self) -> ChannelRealizations: ...
    @property
    def interferers(self) -> ChannelRealizations:
        """Return the channels from the interferers to the end of each hop, with their powers."""

    @property
    def waveform(self) -> Signalling: ...

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        """Return noise of unit power, for the frame or for a numbered part of a hop's sounding."""

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        """Return complex Gaussians of unit power, which no other purpose or hop shares."""

    def sent_before(self, transmitter: Node) -> Samples | None:
        """Return the end of the previous frame, if the channel is long enough to reach it."""


class Context(Protocol):
    """One call of a node: what it has been told, and the outputs of its own blocks so far."""

    @property
    def frames(self) -> int: ...
    @property
    def model(self) -> Model: ...
    @property
    def is_unobserved(self) -> bool:
        """Return whether only the link's own blocks see each other, so they may take short cuts."""

    @property
    def frame_numbers(self) -> Array: ...
    @property
    def design(self) -> Design: ...
    @property
    def chains(self) -> Chains: ...
    @property
    def impairments(self) -> Impairments: ...
    @property
    def amplifications(self) -> Amplifications: ...
    @property
    def waveform(self) -> Signalling: ...

    def signal(self, name: str) -> Array:
        """Return the output of an earlier block that is `kept`, or a signal that it was told."""

    def told(self, name: str) -> Array | None:
        """Return another node's signal, if this node was told it."""

    def note(self, name: str, values: Array) -> None:
        """Keep something that a block has found besides its output."""

    def filler(self, count: int) -> Bits:
        """Return pseudo-random bits that carry no data, on which both ends agree."""

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        """Return complex Gaussians of unit power for one of the radio's impairments."""

    def has_forwarded(self, relay: Node) -> Array:
        """Return 1 for each frame that a selective relay has forwarded, and otherwise 0."""

    def variance(self, hop: Hop) -> Reals | None:
        """Return the variance of the symbol estimates, if a detector has stated it."""

    def describe(self, hop: Hop, output: Samples | Estimates) -> None:
        """Say which estimates the receiver's MSEs are about. They follow a stated variance."""

    def described(self, hop: Hop) -> Samples | None:
        """Return those estimates, unless they are the output of the equalizer or the DFE."""

    def has_llrs(self, hop: Hop) -> bool:
        """Return whether the detector has returned LLRs in place of symbols."""

    def built(self, builder: Callable[[Any], Block], hop: Hop) -> Block:
        """Return the block that a function of the batch builds for the receiver of this hop."""

    def remade(self, hop: Hop, estimates: Estimates) -> Samples:
        """Decode these estimates, encode them again, and return each user's symbols."""

    def coding(self, transmitter: Node) -> FrameCode:
        """Return the code, with its redundancy version, that a node uses in this transmission."""

    def extrinsic(self, hop: Hop, stored: Reals | None) -> Block:
        """Return the block from LLRs to extrinsic LLRs, given those `stored` of the codeword."""

    def soft_detector(self, hop: Hop) -> Block | None:
        """Return the user's detector on the received subcarriers, if it takes priors."""

    def held(self, hop: Hop) -> Reals | None:
        """Return the HARQ buffer: the LLRs of earlier transmissions of the present codeword."""

    def passed(self, hop: Hop, bits: Bits) -> Array:
        """Return whether each decoded frame counts as right."""

    def swapped(self, name: str) -> Block | None:
        """Return the user's block, if one has run under this name."""
