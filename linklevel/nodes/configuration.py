"""What the nodes of a link are told before a frame, and what they design from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from blocks import Csi
from blocks.kernels.arrays import Array, Bits, Samples
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.checks import call, checked_csi, checked_waveform
from linklevel.link.design import Planning, default_hook, design_of
from linklevel.link.draw import Draw, Stream
from linklevel.link.hooks import Hooks
from linklevel.link.impairments.table import impairments_of
from linklevel.link.user_code import design_hooks
from linklevel.precoding.design import Design
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.network import Hop
from linklevel.settings.signalling import Signalling


class Configuration:
    """The channels as the nodes know them, the filters that follow, and the bits that both know.

    It holds no data bits, no noise and no node's signals.
    """

    def __init__(self, link: Link, draw: Draw, amplifications: Amplifications) -> None:
        self.link = link
        self.frames = draw.frames
        self.model = draw.model
        self.amplifications = amplifications
        self.impairments = impairments_of(link, draw.model, amplifications)
        self.known_channels: ChannelRealizations | None = None
        self.interferers: ChannelRealizations | None = None
        self.hooks: Hooks | None = None  # The user's functions may change the design.
        self.may_design = False  # It may once the channels are known, but not while it is made.
        self.may_share = True  # Whether other links or calls may use the same design
        self._draw = draw
        self._plannings: list[Planning] = []

    @property
    def frame_numbers(self) -> Array:
        return self._draw.frame_numbers

    @property
    def transmission(self) -> int:
        return self._draw.transmission

    @property
    def detector_rows(self) -> int:
        """Return a detector's rows: one for each frame and each user with subcarriers of
        its own.
        """
        return self.link.grid.parts * self.frames

    @property
    def channels(self) -> ChannelRealizations:
        """Return the channels, which are those of the selected relay once that is known."""
        if self.known_channels is None:
            raise ValueError(f"{self._running} cannot use the channels, which follow from it")
        return self.known_channels

    @cached_property
    def waveform(self) -> Signalling:
        """Return the link's waveform, or the user's."""
        link = self.link
        hooks = self.hooks
        if hooks is None or "waveform" not in hooks:
            return link.waveform
        with hooks.within("the waveform", link.users * self.frames):
            pair = call("the waveform", hooks.user_code.swap["waveform"], hooks.batch)
        pair, spreading = checked_waveform(link, self.detector_rows, pair)
        if link.tracked and spreading.over == "frame" and spreading.blocks > 1:
            raise ValueError(
                'phase_tracking = "pilots" needs symbols that stay within their block, which those '
                'of your waveform do not: set phase_tracking = "ideal"'
            )
        return replace(link.waveform, pair=pair, spreading=spreading)

    @cached_property
    def design(self) -> Design:
        """Return the precoders. Each receiver's filter follows once its pilots have arrived."""
        if not self.may_design:
            raise ValueError(f"{self._running} cannot use the design, which follows from it")
        self.may_design = False
        link = self.link
        if self.waveform is not link.waveform:
            link = link.knowing(waveform=self.waveform)
        hooks: dict[str, Callable[..., Any]] = {}
        restated: dict[str, Callable[[Csi], Csi]] = {}
        if self.hooks:
            names = filter(self.hooks.__contains__, design_hooks(link.network))
            hooks = {name: partial(self.hooks.run, name, self.detector_rows) for name in names}
            for receiver_name, (hop, *_) in link.network.receptions.items():
                if hop.block("csi") in self.hooks:
                    restated[receiver_name] = partial(
                        _restated, self.hooks, hop, self.detector_rows
                    )
        is_learnt = link.pilot_interval or link.network.candidates or link.estimates
        is_changed = link.across_tones or link.mirrors or link.cancels_codewords  # by the detector
        return design_of(
            link,
            self._draw,
            self.channels,
            self.impairments,
            self._plannings,
            hooks=hooks,
            shared=self.may_share and not (is_learnt or is_changed or link.interferers),
            interferers=self.interferers,
            restated=restated,
        )

    def default_design(self, name: str) -> Any:
        """Return what would run under the name of a design hook if it were not swapped."""
        return default_hook(self.link, name, self._plannings)

    def filler(self, count: int) -> Bits:
        """Return pseudo-random bits for padding and known symbols, in a row for each user."""
        return self._draw.bits(Stream.FILLER, count)

    def radio_gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        """Return the random numbers of a radio impairment, such as an oscillator's phase steps."""
        return self._draw.gaussians(purpose, hop, shape)

    @property
    def _running(self) -> str:
        return self.hooks.running if self.hooks else "a block"


def _restated(hooks: Hooks, hop: Hop, rows: int, csi: Csi) -> Csi:
    return hooks.run(
        hop.block("csi"), rows, partial(checked_csi, csi), csi, receiver_name=hop.receiver_name
    )
