"""One batch of frames on its way through one link."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks.kernels.algebra import joined
from blocks.kernels.arrays import Array, Samples
from linklevel.chains.checks import call, checked_output
from linklevel.chains.designing import default_hook, design_of
from linklevel.chains.draw import Draw, Stream
from linklevel.chains.own import DESIGN_HOOKS, Own, Parameters, check_name
from linklevel.chains.step import Block, Step
from linklevel.channels.estimation import Channels
from linklevel.channels.models import Hop
from linklevel.design.paths import Amplifications, Sender
from linklevel.design.transceiver import Design
from linklevel.settings.link import Link

History = dict[Sender, Samples]


class Batch:
    """What a function in `swap` or `after` gets. Each block is built just before it runs.

    Attributes: `link`, `frames`, `channels`, `design`, `parameters`, and a seeded `generator`.
    """

    def __init__(
        self, link: Link, draw: Draw, own: Own, amplifications: Amplifications | None = None
    ) -> None:
        self.link: Link = link
        self.frames: int = draw.frames
        self.channels: Channels = draw.channels
        self.parameters = Parameters(own.parameters)
        self._draw, self._own, self._amplifications = draw, own, amplifications or {}
        self._built: dict[str, list[Block]] = {}
        self._signals: dict[str, Array] = {"bits": draw.bits(Stream.DATA, link.information_bits)}
        self._noiseless: Collection[Hop] = ()
        self._busy: str | None = None

    @cached_property
    def generator(self) -> np.random.Generator:
        return self._draw.generator(Stream.USER)

    @cached_property
    def design(self) -> Design:
        if self._busy:
            raise ValueError(f"{self._busy} cannot use the design, which follows from it")
        self._sound()
        hooks = {name: partial(self._hook, name) for name in DESIGN_HOOKS if name in self._own}
        return design_of(self.link, self._draw, self.channels, self._amplifications, hooks)

    def default(self, name: str) -> Block:
        """The block that would run under this name if it were not swapped."""
        check_name(self.link, name)
        if name in DESIGN_HOOKS:
            return default_hook(self.link, name)
        return self.link.chains.steps[name].build(self)

    def signal(self, name: str) -> Array:
        """The output of a block that has already run, or the information "bits"."""
        if name not in self._signals:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self._signals)}")
        return self._signals[name]

    @cached_property
    def _history(self) -> History:
        """What each node sent ahead of the frame, as far back as the taps reach past the prefix.

        Independent frames, with channels and precoders of their own, are sent in turn.
        """
        link, reach = self.link, self._draw.model.taps - 1
        history: History = {}
        senders: list[Sender] = ["source"] if link.relay == "none" else ["source", "relay"]
        for back in range(-((link.prefix - reach) // (link.prefix + link.block_length)), 0, -1):
            other = Batch(link, self._draw.earlier(link, back), self._own, self._amplifications)
            other._history = dict(history)
            other._sound()
            run(other, steps=link.chains.between("encoder", f"{senders[-1]}_prefix"))
            for sender in senders:
                sent = other.signal(f"{sender}_prefix")
                both = [history[sender], sent] if sender in history else [sent]
                history[sender] = joined(both, axis=2)[:, :, -reach:]
        return history

    def _sound(self) -> None:
        if self.channels.estimated:
            return
        self._busy, chains = "a block of the sounding", self.link.chains
        signals = run(self, steps=[chains.steps[stage.name] for stage in chains.sounding])
        now, then = (
            {
                hop: signals[name]
                for hop in self.channels.true
                if (name := f"{old}{hop}_estimator") in signals
            }
            for old in ("", "old_")
        )
        self.channels = replace(self.channels, estimated=now, old_estimated=then or now)
        self._busy = None

    def _hook(self, name: str, check: Callable[..., Any], *arrays: Array | None) -> Any:
        self._busy = f"the block {name!r}"
        output = self._through_own(name, check, *arrays)
        self._busy = None
        return output

    def _through_own(self, name: str, check: Callable[..., Any], *arrays: Any) -> Any:
        """The user's blocks get copies of their own, in the layout that numpy users expect."""

        def through(kind: str, what: str, *inputs: Any) -> Any:
            block = call(what, getattr(self._own, kind)[name], self)
            if not callable(block):
                raise ValueError(
                    f"{kind}[{name!r}] must return a block, which is a callable, "
                    f"but returned a {type(block).__name__}"
                )
            self._built[name].append(block)
            copies = (None if array is None else np.array(array, order="C") for array in inputs)
            return check(what, call(what, block, *copies))

        self._built[name] = []
        if name in self._own.swap:
            output = through("swap", f"the block {name!r}", *arrays)
        else:
            self._built[name].append(self.default(name))
            output = self._built[name][0](*arrays)
        if name in self._own.after:
            outputs = output if isinstance(output, tuple) else (output,)
            output = through("after", f"the block after {name!r}", *outputs)
        return output


def run(
    batch: Batch, keep: Collection[str] | None = None, steps: Iterable[Step] | None = None
) -> dict[str, Array]:
    """Pass the bits through every block, or these. Returns all outputs, or at least `keep`.

    Letting go of the others keeps a batch in the processor's cache.
    """
    chains, signals = batch.link.chains, batch._signals
    if steps is None:
        batch._sound()
        steps = chains.between("encoder", "decoder")
    signal = signals["bits"]
    for step in steps:
        signal = signals[step.reads] if step.reads else signal
        if step.name in batch._own:
            check = partial(checked_output, step, batch.frames)
            signal = batch._through_own(step.name, check, signal)
        else:
            signal = step.build(batch)(signal)
        if keep is None or batch._own or step.kept or step.name in keep:
            signals[step.name] = signal
    return signals


def without_noise(batch: Batch, hops: Collection[Hop]) -> Samples:
    """The equalizer's output for a batch that has run, had these hops added no noise."""
    other = Batch(batch.link, batch._draw, batch._own, batch._amplifications)
    other.channels, other.design, other._history = batch.channels, batch.design, batch._history
    other._noiseless = hops
    other._signals["source_prefix"] = batch.signal("source_prefix")
    return run(other, (), batch.link.chains.between("first_hop", "equalizer"))["equalizer"]
