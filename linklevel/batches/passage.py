"""One batch of frames on its way through one link."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks.coding.frame_code import FrameCode
from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.batches.batch import Batch
from linklevel.batches.checks import (
    call,
    checked_output,
    checked_selection,
    checked_taps,
    checked_waveform,
)
from linklevel.batches.designing import Planning, default_hook, design_of
from linklevel.batches.draw import Draw, Stream, noise_stream
from linklevel.batches.own import Own, check_name, design_hooks
from linklevel.batches.own_taps import changed_taps
from linklevel.batches.repeats import Memory, of_frames, passed
from linklevel.chains.step import Block, Step
from linklevel.channels.knowledge import Channels
from linklevel.channels.models import Hops, Model
from linklevel.design.frame_pilots import estimated_slot
from linklevel.design.observation import Slot
from linklevel.design.paths import Amplifications
from linklevel.design.selection import candidates_of, select, side_by_side
from linklevel.design.transceiver import Design
from linklevel.link import Link
from linklevel.settings.declared import MAX_BLOCK_LENGTH
from linklevel.system.network import Hop, Node
from linklevel.system.waveform import Waveform


class Passage:
    """It is the nodes' `Context`. The user's functions get a `Batch` that looks at it."""

    def __init__(
        self, link: Link, draw: Draw, own: Own, amplifications: Amplifications | None = None
    ) -> None:
        self.link, self.draw, self.own, self.amplifications = link, draw, own, amplifications or {}
        self.frames, self.model = draw.frames, draw.model
        self.signals: dict[str, Array] = {"bits": draw.bits(Stream.DATA, link.information_bits)}
        self.unaged: list[str] = []  # the user's blocks of taps that `csi_age` has no effect on
        self._swapped: dict[str, Block] = {}
        self._noiseless: Collection[str] = ()
        self._busy: str | None = None
        self._plans: list[Planning] = []
        self._memory = Memory()

    def run(self, keep: Collection[str] | None = None, last: str = "decoder") -> dict[str, Array]:
        """Pass the bits through the blocks. Returns all outputs, or at least `keep`.

        Letting go of the others keeps a batch in the processor's cache.
        """
        self._sound()
        signals = self._through(self.link.chains.between("encoder", last), keep)
        if last == "decoder" and self.link.transmissions > 1 and not self._memory.number:
            signals |= self._repeated()
        return signals

    def _repeated(self) -> dict[str, Array]:
        """What is decoded in the end, and after how many transmissions."""
        link, last, frames = self.link, self, np.arange(self.frames)
        decoded, used = self.signals["decoder"].copy(order="K"), np.ones(self.frames, int)
        for number in range(1, link.transmissions):
            lost = np.flatnonzero(~last.passed(link.network.last, last.signals["decoder"]))
            if not len(frames := frames[lost]):
                break
            memory = last._memory.after(link.network, last.signals, lost)
            draw = self.draw.again(link, number, frames)
            last = Passage(link, draw, self.own, self.amplifications)
            last._memory, last.signals = memory, {"bits": of_frames(self.signals["bits"], frames)}
            decoded[frames], used[frames] = last.run(())["decoder"], number + 1
        return {"decoder": decoded, "transmissions_used": used}

    def without_noise(self, hops: Collection[str], last: str = "equalizer") -> Array:
        """That block's output for a batch that has run, had these hops added no noise."""
        other = Passage(self.link, self.draw, self.own, self.amplifications)
        other.channels, other.design, other._history = self.channels, self.design, self._history
        other._noiseless, other.signals = hops, dict(self.signals)
        return other._through(self.link.chains.between("first_hop", last), [last])[last]

    @cached_property
    def generator(self) -> np.random.Generator:
        return self.draw.generator(Stream.USER)

    @cached_property
    def channels(self) -> Channels:
        """Of the selected relay, once the hops are known."""
        if not any(f"{hop.kind}_taps" in self.own for hop in self.link.network.hops.values()):
            return self._selected(self.draw.channels)
        if self._busy:
            raise ValueError(f"{self._busy} cannot use the channels, which follow from it")
        return self._selected(self.draw.channels_of(self.own_taps()))

    @cached_property
    def waveform(self) -> Waveform:
        waveform = self.link.waveform
        if "waveform" not in self.own:
            return waveform
        with self._building("the waveform"):
            pair = call("the waveform", self.own.swap["waveform"], self.batch)
        return replace(
            waveform, pair=pair, spreading=checked_waveform(self.link, self.frames, pair)
        )

    @cached_property
    def design(self) -> Design:
        if self._busy:
            raise ValueError(f"{self._busy} cannot use the design, which follows from it")
        self._sound()
        link, names = self.link, design_hooks(self.link) if self.own else ()
        if self.waveform is not link.waveform:
            link = link.knowing(waveform=self.waveform)
        hooks = {name: partial(self._hook, name) for name in names if name in self.own}
        alone = self.own or link.pilot_interval or link.network.candidates or link.estimates
        known = link, self.draw, self.channels, self.amplifications
        # The design must not keep this batch alive through a cycle.
        estimated = partial(_estimated, link, self.model, self.amplifications, self.signals)
        return design_of(
            *known, hooks, not alone, self._plans, estimated if link.estimates else None
        )

    def default(self, name: str) -> Any:
        check_name(self.link, name)
        if name == "waveform":
            return self.link.waveform.pair
        if name in self.link.chains.steps:
            return self.link.chains.steps[name].build(self)
        return np.asarray if name.endswith("_taps") else default_hook(self.link, name, self._plans)

    def signal(self, name: str) -> Array:
        if name not in self.signals:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self.signals)}")
        return self.signals[name]

    def coding(self, sender: Node) -> FrameCode:
        memory = self._memory
        return self.link.coding.again(memory.number, memory.times_sent(sender, self.signals))

    def held(self, hop: Hop) -> Reals | None:
        return self._memory.held(hop.block("buffer"), self.link.network.origin(hop), self.signals)

    def note(self, name: str, values: Array) -> None:
        self.signals[name] = values

    def passed(self, hop: Hop, bits: Bits) -> Array:
        return passed(self.link.network, self.signals, hop, bits)

    def filler(self, count: int) -> Bits:
        return self.draw.bits(Stream.FILLER, count)

    def noise(self, hop: Hop, shape: tuple[int, int], *sounding: int) -> Samples | None:
        stream = noise_stream(hop)
        if sounding:
            return self.draw.noise(*shape, Stream.SOUNDING, *stream, *sounding)
        return None if hop.name in self._noiseless else self.draw.noise(*shape, *stream)

    def walk(self, hop: Hop, samples: int) -> Reals:
        return (
            2**0.5 * self.draw.noise(1, samples, Stream.PHASE_NOISE, *noise_stream(hop))[:, 0].real
        )

    def sent_before(self, sender: Node) -> Samples | None:
        return self._history.get(sender.name)

    def swapped(self, name: str) -> Block | None:
        return self._swapped.get(name)

    def own_taps(self) -> list[Hops]:
        """The draw's taps at each moment, as the user's blocks make them.

        For each other moment, a block gets the same random numbers again.
        """
        moments, size = [dict(hops) for hops in self.draw.moments], self.link.grid.size
        for hop in self.link.network.drawn.values():
            if (name := f"{hop.kind}_taps") in self.own:
                check = partial(checked_taps, hop, self.frames, max(size, MAX_BLOCK_LENGTH))
                block = partial(self._hook_again, self.generator.bit_generator.state, name, check)
                for hops in moments:
                    source = self.model.sources[hop.name]
                    hops[hop.name] = changed_taps(name, block, source, size, hops[hop.name])
                if _same(moments, hop.name) and not _same(self.draw.moments, hop.name):
                    self.unaged.append(name)
        return moments

    def _hook_again(self, state: Any, name: str, check: Callable[..., Any], taps: Array) -> Any:
        self.generator.bit_generator.state = state
        return self._hook(name, check, taps)

    @cached_property
    def _history(self) -> dict[str, Samples]:
        """What each node sent ahead of the frame, as far back as the taps reach past the prefix.

        Independent frames, with channels and precoders of their own, are sent in turn.
        """
        link, grid, history = self.link, self.link.grid, dict[str, Samples]()
        paths = {hop: self.model.sources[hop].delays for hop in self.channels.true}
        reach = max(
            math.ceil(max(paths[hop] or [taps.shape[3] - 1]))
            for hop, taps in self.channels.true.items()
        )
        kept = max(reach, grid.size * any(paths.values()))
        senders = [node.name for node in link.network.senders]
        for back in range(-((grid.prefix - reach) // grid.samples), 0, -1):
            other = Passage(link, self.draw.earlier(link, back), self.own, self.amplifications)
            other._history = dict(history)
            other.run(last=f"{senders[-1]}_prefix")
            for sender in senders:
                sent = other.signal(f"{sender}_prefix")
                both = [history[sender], sent] if sender in history else [sent]
                history[sender] = joined(both, axis=2)[:, :, -kept:]
        return history

    def _sound(self) -> None:
        if self.channels.estimated:
            return
        chains = self.link.chains
        with self._building("a block of the sounding"):
            signals = self._through([chains.steps[stage.name] for stage in chains.sounding], None)
        now, then = (
            {
                hop: signals[name]
                for hop in self.channels.true
                if (name := f"{old}{hop}_estimator") in signals
            }
            for old in ("", "old_")
        )
        known = replace(self.channels, estimated=now, old_estimated=then or now)
        self.channels = self._selected(known)

    def _selected(self, channels: Channels) -> Channels:
        if not (self.link.network.candidates and channels.estimated):
            return channels
        indices = None
        if "selection" in self.own:
            if self._busy:
                raise ValueError(f"{self._busy} cannot use the channels, which follow from it")
            taps = candidates_of(self.link, channels.shown(channels.old_estimated))
            check = partial(checked_selection, self.link, self.frames)
            indices = self._hook("selection", check, *map(side_by_side, taps))
        channels, self.signals["selection"] = select(self.link, channels, indices)
        return channels

    def _through(self, steps: Iterable[Step], keep: Collection[str] | None) -> dict[str, Array]:
        signals, own = self.signals, self.own
        signal, keep = signals["bits"], None if own or own.measure else keep
        for step in steps:
            signal = signals[step.reads] if step.reads else signal
            if step.name in own:
                check = partial(checked_output, self.link, step, self.frames)
                signal = self._through_own(step.name, check, signal)
            else:
                signal = step.build(self)(signal)
            if keep is None or step.kept or step.name in keep:
                signals[step.name] = signal
        return signals

    @contextmanager
    def _building(self, what: str) -> Iterator[None]:
        before, self._busy = self._busy, what
        yield
        self._busy = before

    def _hook(self, name: str, check: Callable[..., Any], *arrays: Array | None) -> Any:
        with self._building(f"the block {name!r}"):
            return self._through_own(name, check, *arrays)

    def _through_own(self, name: str, check: Callable[..., Any], *arrays: Any) -> Any:
        """The user's blocks get copies of their own, in the layout that numpy users expect."""

        def through(kind: str, what: str, *inputs: Any) -> Any:
            block = call(what, getattr(self.own, kind)[name], self.batch)
            if not callable(block):
                raise ValueError(
                    f"{kind}[{name!r}] must return a block, which is a callable, "
                    f"but returned a {type(block).__name__}"
                )
            if kind == "swap":
                self._swapped[name] = block
            copies = (None if array is None else np.array(array, order="C") for array in inputs)
            return check(what, call(what, block, *copies))

        if name in self.own.swap:
            output = through("swap", f"the block {name!r}", *arrays)
        else:
            output = self.default(name)(*arrays)
        if name in self.own.after:
            outputs = output if isinstance(output, tuple) else (output,)
            output = through("after", f"the block after {name!r}", *outputs)
        return output

    @cached_property
    def batch(self) -> Batch:
        """One for all of the user's functions, which may leave things on it for each other."""
        return Batch(self)


def _same(moments: list[Hops], hop: str) -> bool:
    now, then = moments[0][hop], moments[-1][hop]
    return np.array_equal(now, then) and (now.ndim == 4 or (now == now[:, :, :, :1]).all())


def _estimated(
    link: Link, model: Model, amplifications: Amplifications, signals: dict[str, Array], hop: Hop
) -> Slot:
    if (name := hop.block("channel_estimator")) not in signals:
        raise ValueError(f"there is no receiver in the design until {name} has run")
    return estimated_slot(link, model, amplifications, hop, signals[name])
