"""One call of a node: its blocks are built and run in turn, each on the output of the last."""

from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from blocks import Estimates
from blocks.coding.frame_code import FrameCode
from blocks.equalization.iterative import SoftDetector, cancelling
from blocks.equalization.soft_symbols import SoftSymbols
from blocks.kernels.arrays import Array, Bits, Reals, Samples
from linklevel.link.batch import Batch
from linklevel.link.checks import (
    call,
    checked_extrinsic,
    checked_output,
    prior_llrs_argument,
    takes_priors,
)
from linklevel.link.detection import detector
from linklevel.link.harq import Memory, passed
from linklevel.link.hooks import Check
from linklevel.link.iterative_detection import first_pass, step_of
from linklevel.link.step import Block, Chains, Step
from linklevel.link.transmitter import gate
from linklevel.nodes.configuration import Configuration
from linklevel.precoding.design import Design
from linklevel.receivers.channel_estimates import estimate_of
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.network import RECEIVER, Hop, Node
from linklevel.settings.signalling import Signalling

Signals = dict[str, Array]
Inputs = Mapping[str, Callable[[], Array]]  # Each hop's samples are fetched when their turn comes.


class UserBlocks(Protocol):
    """The user's blocks in a node: a study's `swap` and `after`, or the edits of a held node."""

    swapped: dict[str, Block]

    def __contains__(self, name: str) -> bool: ...
    def run(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None
    ) -> Any: ...
    def alone(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None
    ) -> Any: ...


class SideInformation(Mapping[str, Array]):
    """A view of other nodes' signals, which shows only those that one node may be told."""

    def __init__(self, signals: Mapping[str, Array], names: Collection[str]) -> None:
        self._signals = signals
        self._names = names

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._names if name in self._signals)

    def __len__(self) -> int:
        return len(list(iter(self)))


class NodeCall:
    """The `Context` from which a node's blocks are built. It sees nothing of the other nodes."""

    def __init__(
        self, configuration: Configuration, chains: Chains, steps: list[Step], told: SideInformation
    ) -> None:
        self.configuration = configuration
        self.link = configuration.link
        self.frames = configuration.frames
        self.model = configuration.model
        self.impairments = configuration.impairments
        self.chains = chains
        self.steps = steps
        self.signals: Signals = {}
        self.log: Signals = {}  # The caller finds here the outputs that are kept.
        self.memory = Memory()
        self.user_blocks: UserBlocks | None = None
        self.has_radio = True
        self.is_unobserved = False
        self._told = told
        self._variances: dict[str, Reals | None] = {}  # by each detector, or None for its LLRs
        self._described: dict[str, Samples] = {}

    def process(self, inputs: Inputs, keep: Collection[str] | None, last: str = "") -> Array:
        """Run the blocks, up to the one named `last` if there is one, and return its output.

        `keep` names the outputs to keep besides those that later blocks need, and None keeps all.
        Letting go of the others keeps a batch in the processor's cache.
        """
        signal = inputs["bits"]() if "bits" in inputs else np.empty(0)
        for step in self.steps:
            if step.part == "channel":
                signal = inputs[step.name]() if step.name in inputs else signal
                continue
            if step.reads:
                signal = self.signals[step.reads]
            if step.part == "radio" and not self.has_radio:
                self.signals[step.name] = signal
                continue
            signal = self.run(step, signal)
            if step.detects:
                signal = self._detected(step, signal)
            if keep is None or step.kept or step.name in keep:
                self.note(step.name, signal)
            if step.name.endswith("channel_estimator"):
                self._use_estimate(step)
            if step.name == last:
                break
        return signal

    def run(self, step: Step, signal: Array) -> Any:
        """Return the output of one block, which may be the user's."""
        if self.user_blocks is None or step.name not in self.user_blocks:
            return step.build(self)(signal)
        rows = step.rows * self.frames
        check = partial(checked_output, self.link, step, rows)
        return self.user_blocks.run(
            step.name, rows, check, signal, receiver_name=step.receiver_name or RECEIVER
        )

    def default(self, name: str) -> Any:
        """Return the block that runs under this name unless the user has replaced it."""
        if step := self.chains.steps.get(name) or self.link.chains.steps.get(name):
            return step.build(self)
        hops = (hop for hop, *_ in self.link.network.receptions.values())
        return detector(self.link, self, next(h for h in hops if name == h.block("detector")))

    # The rest is what `Context` describes.

    @property
    def frame_numbers(self) -> Array:
        return self.configuration.frame_numbers

    @property
    def design(self) -> Design:
        return self.configuration.design

    @property
    def waveform(self) -> Signalling:
        return self.configuration.waveform

    @property
    def amplifications(self) -> Amplifications:
        return self.configuration.amplifications

    @property
    def generator(self) -> np.random.Generator:
        raise ValueError("a node's own blocks draw no random numbers")

    @property
    def visible(self) -> Mapping[str, Array]:
        """Return the node's own signals, and those that it was told."""
        return ChainMap(self.signals, self._told)  # type: ignore[arg-type]

    def signal(self, name: str) -> Array:
        found = self.signals[name] if name in self.signals else self._told.get(name)
        if found is None:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self.visible)}")
        return found

    def told(self, name: str) -> Array | None:
        return self._told.get(name)

    def note(self, name: str, values: Array) -> None:
        self.signals[name] = self.log[name] = values

    def filler(self, count: int) -> Bits:
        return self.configuration.filler(count)

    def gaussians(self, purpose: str, hop: Hop, shape: tuple[int, int]) -> Samples:
        return self.configuration.radio_gaussians(purpose, hop, shape)

    def has_forwarded(self, relay: Node) -> Array:
        return self.signal(relay.block("check"))

    def variance(self, hop: Hop) -> Reals | None:
        return self._variances.get(hop.receiver_name)

    def has_llrs(self, hop: Hop) -> bool:
        return hop.receiver_name in self._variances and self._variances[hop.receiver_name] is None

    def describe(self, hop: Hop, output: Samples | Estimates) -> None:
        if isinstance(output, Estimates):
            receivers = self.design.receivers
            receivers[hop.receiver_name] = receivers[hop.receiver_name].behind(
                np.asarray(output.variance)
            )
            output = output.symbols
        self._described[hop.receiver_name] = output

    def described(self, hop: Hop) -> Samples | None:
        return self._described.get(hop.receiver_name)

    def built(self, builder: Callable[[Any], Block], hop: Hop) -> Block:
        batch = Batch(self, {})
        batch.frames = self.configuration.detector_rows
        batch._receiver_name = hop.receiver_name
        return builder(batch)

    def remade(self, hop: Hop, estimates: Estimates) -> Samples:
        transmitter = self.link.network.origin(hop)
        self._variances[hop.receiver_name] = np.asarray(estimates.variance)
        decoding = self.chains.between(hop.block("demapper"), hop.block("decoder"))
        encoding = self.chains.between(transmitter.block("encoder"), transmitter.block("mapper"))
        signal = estimates.symbols
        for step in decoding + encoding:
            signal = self.run(step._replace(receiver_name=hop.receiver_name), signal)
        return gate(self, transmitter)(signal) if transmitter.selective else signal

    def coding(self, transmitter: Node) -> FrameCode:
        if not self.memory.number:
            return self.link.coding
        times_sent = self.memory.times_sent(transmitter, self.visible)
        return self.link.coding.again(self.memory.number, times_sent)

    def extrinsic(self, hop: Hop, stored: Reals | None) -> Block:
        link = self.link
        user_blocks = self.user_blocks
        if user_blocks is None or not link.has_external_code:
            return self.coding(link.network.origin(hop)).feedback(stored)
        rows = link.users * self.frames
        known = 0 if stored is None else stored
        check = partial(checked_extrinsic, link, rows)
        decode = partial(
            user_blocks.alone, hop.block("decoder"), rows, check, receiver_name=hop.receiver_name
        )
        return lambda llrs: decode(llrs + known) + known

    def soft_detector(self, hop: Hop) -> SoftDetector | None:
        name = hop.block("detector")
        block = self.swapped(name)
        if block is None or not ((keyword := prior_llrs_argument(block)) or takes_priors(block)):
            return None
        what = f"the block {name!r}, given priors,"
        subcarriers = self.signals[hop.block("tones")]
        rows = self.configuration.detector_rows
        check = partial(checked_output, self.link, self.chains.steps[name], rows, what)

        def detect(priors: SoftSymbols) -> Any:
            given = partial(block, **{keyword: np.array(priors.llrs)}) if keyword else block

            def refine(*moments: Array) -> Any:
                return check(call(what, given, *map(np.array, (subcarriers, *moments))))

            return cancelling(refine, self.link.dtype)(priors) if takes_priors(block) else refine()

        return detect

    def held(self, hop: Hop) -> Reals | None:
        return self.memory.held(hop.block("buffer"), self.link.network.origin(hop), self.visible)

    def passed(self, hop: Hop, bits: Bits) -> Array:
        return passed(self.link.network, self.visible, hop, bits)

    def swapped(self, name: str) -> Block | None:
        return None if self.user_blocks is None else self.user_blocks.swapped.get(name)

    def _detected(self, step: Step, output: Array | Estimates) -> Array:
        """Keep what a detector has stated beside its output. The design follows the user's."""
        hop = self.link.network.receptions[step.receiver_name or RECEIVER][0]
        if isinstance(output, Estimates):
            self._variances[hop.receiver_name] = np.asarray(output.variance)
            self.note(f"{step.name}_variance", np.asarray(output.variance))
            if self.user_blocks is not None and step.name in self.user_blocks:
                self.describe(hop, output)
            return output.symbols
        if output.ndim == 2:
            self._variances[hop.receiver_name] = None
            if self.link.refines:
                subcarriers = self.signals[hop.block("tones")]
                first_pass(self, hop, step_of(self.link, self, hop, subcarriers))
        return output

    def _use_estimate(self, step: Step) -> None:
        link = self.link
        signals = self.signals
        hops = link.network.hops.values()
        hop = next(hop for hop in hops if step.name == hop.block("channel_estimator"))
        pilots = signals.get(hop.block("pilot_alignment"), signals.get(hop.block("pilot_tones")))
        known = link, self.model, self.impairments, hop
        self.design.use_estimate(hop, partial(estimate_of, *known, signals[step.name], pilots))
