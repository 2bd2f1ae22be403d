"""One batch of frames on its way through one link: all that the `stages` have made so far."""

import zlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks import Csi, Estimates
from blocks.coding.frame_code import FrameCode
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.channels.drawn import Channels
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.batch import Batch
from linklevel.link.checks import (
    call,
    checked_csi,
    checked_estimates,
    checked_extrinsic,
    checked_output,
    checked_waveform,
    takes_priors,
)
from linklevel.link.designing import Planning, default_hook, design_of
from linklevel.link.detecting import detector
from linklevel.link.draw import Draw, Stream, noise_stream
from linklevel.link.harq import Memory, passed
from linklevel.link.hooks import Hooks
from linklevel.link.impairments.table import shares_of
from linklevel.link.nodes import chains_of
from linklevel.link.own import Own, check_name, design_hooks
from linklevel.link.refining import first_pass, step_of
from linklevel.link.step import Block, Step
from linklevel.link.transmitter import gate
from linklevel.precoding.design import Design
from linklevel.receivers.from_pilots import Estimate, estimate_of
from linklevel.receivers.impairment import Amplifications, Shares
from linklevel.settings.network import RECEIVER, Hop, Node
from linklevel.settings.signalling import Signalling
from linklevel.study.generators import states_of


class Passage:
    """It is the nodes' `Context`. The user's functions get a `Batch` that looks at it."""

    def __init__(
        self, link: Link, draw: Draw, own: Own, amplifications: Amplifications | None = None
    ) -> None:
        self.link, self.draw, self.own, self.amplifications = link, draw, own, amplifications or {}
        self.frames, self.model = draw.frames, draw.model
        self.chains = chains_of(link, own.opened(link)) if own else link.chains
        self.shares = shares_of(link, self.model, self.amplifications)
        self.signals: dict[str, Array] = {"bits": draw.bits(Stream.DATA, link.information_bits)}
        self.known_channels: Channels | None = None
        self.may_design = False  # once the channels are known, but not while the design is made
        self.history: dict[str, Samples] | None = None  # what each node sent ahead of the frame
        self.memory = Memory()
        self.noiseless: Collection[str] = ()  # the hops that add no noise
        self.ear = RECEIVER  # of the receiver whose block is being built or run
        self._stated: dict[str, Reals | None] = {}  # by each detector: a variance, or None for LLRs
        self._described: dict[str, Samples] = {}
        self._plannings: list[Planning] = []

    @cached_property
    def generator(self) -> np.random.Generator:
        return self.draw.generator(Stream.USER)

    @property
    def frame_numbers(self) -> Array:
        return self.draw.frame_numbers

    @cached_property
    def hooks(self) -> Hooks:
        batch = Batch(self, self.link, self.own.parameters)
        return Hooks(self.own, batch, self.draw.generator(Stream.NUMPY_GLOBAL).bit_generator)

    @property
    def has_drawn_for_user(self) -> bool:
        """Whether the user's code has drawn from `batch.generator` or from np.random."""
        used = self.generator.bit_generator, self.hooks.global_bits
        fresh = [self.draw.generator(s).bit_generator for s in (Stream.USER, Stream.NUMPY_GLOBAL)]
        return states_of(used) != states_of(fresh)

    @property
    def transmission(self) -> int:
        return self.draw.transmission

    @property
    def channels(self) -> Channels:
        """Of the selected relay, once that is known."""
        if self.known_channels is None:
            raise ValueError(f"{self.hooks.running} cannot use the channels, which follow from it")
        return self.known_channels

    @cached_property
    def interferers(self) -> Channels:
        link, model = self.link, self.model
        taps = {
            name: inr**0.5 * self.draw.interferers(hop, link.interferers)
            for name, hop in link.network.hops.items()
            if (inr := link.inr_at(hop.listener))
        }
        moving, first = (
            {h: t for h, t in taps.items() if model.sources[h].motion},
            model.at_first(taps),
        )
        return Channels(
            first, first, first, first, np.ones(self.frames), moving, model, link.grid.size
        )

    @cached_property
    def waveform(self) -> Signalling:
        waveform = self.link.waveform
        if "waveform" not in self.own:
            return waveform
        with self.hooks.within("the waveform", self.link.users * self.frames):
            pair = call("the waveform", self.own.swap["waveform"], self.hooks.batch)
        pair, spreading = checked_waveform(self.link, self._heard_rows, pair)
        if self.link.tracked and spreading.over == "frame" and spreading.blocks > 1:
            raise ValueError(
                'phase_tracking = "pilots" needs symbols that stay within their block, which those '
                'of your waveform do not: set phase_tracking = "ideal"'
            )
        return replace(waveform, pair=pair, spreading=spreading)

    @cached_property
    def design(self) -> Design:
        if not self.may_design:
            raise ValueError(f"{self.hooks.running} cannot use the design, which follows from it")
        self.may_design, link, own = False, self.link, self.own
        if self.waveform is not link.waveform:
            link = link.knowing(waveform=self.waveform)
        names = [name for name in design_hooks(link) if name in own] if own else []
        hooks = {name: partial(self.hooks.run, name, self._heard_rows) for name in names}
        ears = link.network.receptions.items() if own else ()
        restated = {
            e: partial(self._restated, hop) for e, (hop, *_) in ears if hop.block("csi") in own
        }
        # Without the user's code, the design must not keep this batch alive through a cycle.
        estimated = partial(_estimated, link, self.model, self.shares, self.signals)
        learns = link.pilot_interval or link.network.candidates or link.estimates
        is_changed = link.across_tones or link.mirrors or link.cancels_words  # by the detector
        return design_of(
            link,
            self.draw,
            self.channels,
            self.shares,
            self._plannings,
            hooks=hooks,
            shared=not (own or learns or is_changed or link.interferers),
            interferers=self.interferers if link.interferers else None,
            estimated=estimated if link.estimates else None,
            restated=restated,
        )

    def csi(self) -> Csi:
        return self.design.csi(self.ear)

    def default(self, name: str) -> Any:
        check_name(self.link, name)
        if step := self.chains.steps.get(name) or self.link.chains.steps.get(name):
            return step.build(self)
        if name == "waveform":
            return self.link.waveform.pair
        for hop, *_ in self.link.network.receptions.values():
            if name == hop.block("detector"):
                return detector(self.link, self, hop)
            if name == hop.block("csi"):
                return lambda csi: csi
        if name in (f"{hop.kind}_taps" for hop in self.link.network.hops.values()):
            return np.asarray
        return default_hook(self.link, name, self._plannings)

    def built(self, builder: Callable[[Any], Block]) -> Block:
        batch = Batch(self, self.link, self.own.parameters)
        batch.frames = self._heard_rows
        return builder(batch)

    def run(self, step: Step, signal: Array) -> Any:
        """Its block, or the user's."""
        if step.name not in self.own:
            return step.build(self)(signal)
        check = partial(checked_output, self.link, step, rows := step.rows * self.frames)
        return self.hooks.run(step.name, rows, check, signal)

    def remade(self, hop: Hop, estimates: Estimates) -> Samples:
        sender, signal = self.link.network.origin(hop), estimates.symbols
        self._stated[hop.ear] = np.asarray(estimates.variance)
        ends = (
            (hop.block("demapper"), hop.block("decoder")),
            map(sender.block, ("encoder", "mapper")),
        )
        for step in (step for first, last in ends for step in self.chains.between(first, last)):
            signal = self.run(step, signal)
        return gate(self, sender)(signal) if sender.selective else signal

    def signal(self, name: str) -> Array:
        if name not in self.signals:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self.signals)}")
        return self.signals[name]

    def note(self, name: str, values: Array) -> None:
        self.signals[name] = values

    def detected(self, name: str, output: Array | Estimates) -> Array:
        """Keep what a block has stated beside its output. The design follows the user's word."""
        hop = self.link.network.receptions[self.ear][0]
        if isinstance(output, Estimates):
            self._stated[hop.ear] = self.signals[f"{name}_variance"] = np.asarray(output.variance)
            if name in self.own:
                self.describe(hop, output)
            return output.symbols
        if output.ndim == 2:
            self._stated[hop.ear] = None
            if self.link.refines:
                tones = self.signals[hop.block("tones")]
                first_pass(self, hop, step_of(self.link, self, hop, tones))
        return output

    def describe(self, hop: Hop, output: Samples | Estimates) -> None:
        if isinstance(output, Estimates):
            receivers = self.design.receivers
            receivers[hop.ear] = receivers[hop.ear].behind(np.asarray(output.variance))
            output = output.symbols
        self._described[hop.ear] = output

    def described(self, hop: Hop) -> Samples | None:
        return self._described.get(hop.ear)

    def variance(self, hop: Hop) -> Reals | None:
        return self._stated.get(hop.ear)

    def has_llrs(self, hop: Hop) -> bool:
        return hop.ear in self._stated and self._stated[hop.ear] is None

    def coding(self, sender: Node) -> FrameCode:
        times_sent = self.memory.times_sent(sender, self.signals)
        return self.link.coding.again(self.memory.number, times_sent)

    def extrinsic(self, hop: Hop, stored: Reals | None) -> Block:
        link, name = self.link, hop.block("decoder")
        if not link.has_external_code:
            return self.coding(link.network.origin(hop)).feedback(stored)
        rows, known = link.users * self.frames, 0 if stored is None else stored
        check = partial(checked_extrinsic, link, rows)
        return lambda llrs: self.hooks.alone(name, rows, check, llrs + known) + known

    def refinement(self, hop: Hop) -> Block | None:
        if not ((block := self.swapped(name := hop.block("detector"))) and takes_priors(block)):
            return None
        what, tones = f"the block {name!r}, given priors,", self.signals[hop.block("tones")]
        return lambda *priors: checked_estimates(
            self.link, self._heard_rows, what, call(what, block, *map(np.array, (tones, *priors)))
        )

    def held(self, hop: Hop) -> Reals | None:
        return self.memory.held(hop.block("buffer"), self.link.network.origin(hop), self.signals)

    def passed(self, hop: Hop, bits: Bits) -> Array:
        return passed(self.link.network, self.signals, hop, bits)

    def filler(self, count: int) -> Bits:
        return self.draw.bits(Stream.FILLER, count)

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        stream = noise_stream(hop)
        if sounding:
            draw = self.draw.users_noise if len(hop.levels) > 1 else self.draw.noise
            return draw(*shape, Stream.SOUNDING, *stream, *sounding)
        return None if hop.name in self.noiseless else self.draw.noise(*shape, *stream)

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        stream = Stream.__members__.get(purpose.upper()) or zlib.crc32(purpose.encode())
        return self.draw.noise(*shape, stream, *noise_stream(hop))

    def sent_before(self, sender: Node) -> Samples | None:
        return (self.history or {}).get(sender.name)

    def swapped(self, name: str) -> Block | None:
        return self.hooks.swapped.get(name) if self.own else None

    @property
    def _heard_rows(self) -> int:
        return self.link.grid.parts * self.frames

    def _restated(self, hop: Hop, csi: Csi) -> Csi:
        before, self.ear = self.ear, hop.ear
        restated = self.hooks.run(
            hop.block("csi"), self._heard_rows, partial(checked_csi, csi), csi
        )
        self.ear = before
        return restated


def _estimated(
    link: Link, model: Model, shares: Shares, signals: dict[str, Array], hop: Hop
) -> Estimate:
    if (name := hop.block("channel_estimator")) not in signals:
        raise ValueError(f"there is no receiver in the design until {name} has run")
    pilots = signals.get(hop.block("pilot_alignment"), signals.get(hop.block("pilot_tones")))
    return estimate_of(link, model, shares, hop, signals[name], pilots)
