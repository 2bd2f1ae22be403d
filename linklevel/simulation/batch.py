"""One transmission of a batch of frames: the nodes, with the hops between them."""

from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.drawn import ChannelRealizations
from linklevel.link import Link
from linklevel.link.batch import Batch
from linklevel.link.chains import chains_of, steps_of_nodes
from linklevel.link.checks import checked_output
from linklevel.link.draw import Draw, Stream
from linklevel.link.harq import Memory
from linklevel.link.hooks import Hooks
from linklevel.link.step import Step
from linklevel.link.user_code import UserCode, check_name
from linklevel.nodes.base import BlockChain
from linklevel.nodes.call import NodeCall, Signals
from linklevel.nodes.configuration import Configuration
from linklevel.nodes.receiver import Receiver, Relay
from linklevel.nodes.transmitter import Transmitter
from linklevel.precoding.design import Design
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.network import RECEIVER
from linklevel.simulation.propagation import Propagation, interferers_of
from linklevel.study.generators import states_of


class SimulatedBatch:
    """A batch of frames on its way through the nodes.

    It alone sees all signals, which the metrics and the user's functions then look at.
    """

    def __init__(
        self,
        link: Link,
        draw: Draw,
        user_code: UserCode,
        amplifications: Amplifications | None = None,
    ) -> None:
        self.link = link
        self.draw = draw
        self.user_code = user_code
        self.frames = draw.frames
        self.signals: Signals = {"bits": draw.bits(Stream.DATA, link.information_bits)}
        self.configuration = Configuration(link, draw, amplifications or {})
        self.configuration.interferers = interferers_of(link, draw)
        self.propagation = Propagation(self.configuration, draw)
        opened = user_code.opened(link) if user_code else frozenset()
        self.chains = chains_of(link, opened)
        self.calls = {
            name: node._start(self.configuration, opened, self.signals)
            for name, node in _nodes_of(link).items()
        }
        self._hop_steps = _hop_steps(link, opened)
        for call in self.calls.values():
            call.log = self.signals
            call.user_blocks = self.hooks if user_code else None
        if user_code:
            self.configuration.hooks = self.hooks
            self.configuration.may_share = False

    def send(self, keep: Collection[str] | None, last: str, from_source: bool = True) -> Signals:
        """Call the nodes in order, up to the block `last`. `keep` is as in `NodeCall.process`."""
        keep = None if self.user_code or self.user_code.measure else keep
        for name, call in list(self.calls.items())[not from_source :]:
            call.is_unobserved = keep is not None
            hops = self._hop_steps[name].items()
            inputs = {hop: partial(self.propagate, steps, keep) for hop, steps in hops}
            call.process(inputs or {"bits": partial(self.signal, "bits")}, keep, last)
            if any(step.name == last for step in call.steps):
                break
        return self.signals

    def propagate(self, steps: Iterable[Step], keep: Collection[str] | None) -> Array:
        """Run blocks that lie between the nodes, and return the output of the last."""
        signal = self.signals["bits"]
        for step in steps:
            signal = self.signals[step.reads] if step.reads else signal
            if step.name in self.user_code:
                rows = step.rows * self.frames
                check = partial(checked_output, self.link, step, rows)
                signal = self.hooks.run(
                    step.name, rows, check, signal, receiver_name=step.receiver_name or RECEIVER
                )
            else:
                signal = step.build(self.propagation)(signal)
            if keep is None or step.kept or step.name in keep:
                self.signals[step.name] = signal
        return signal

    def remember(self, memory: Memory) -> None:
        """Give the nodes what earlier HARQ transmissions have left behind."""
        for call in self.calls.values():
            call.memory = memory

    def release(self) -> None:
        """Let go of the user's functions, which refer back to the batch and so keep its arrays."""
        vars(self).pop("hooks", None)
        self.configuration.hooks = None
        for call in self.calls.values():
            call.user_blocks = None

    @property
    def destination(self) -> NodeCall:
        return self.calls["destination"]

    @property
    def channels(self) -> ChannelRealizations:
        return self.configuration.channels

    @property
    def design(self) -> Design:
        return self.configuration.design

    @cached_property
    def generator(self) -> np.random.Generator:
        """Return the random number generator of the user's functions."""
        return self.draw.generator(Stream.USER)

    @cached_property
    def hooks(self) -> Hooks:
        global_bits = self.draw.generator(Stream.NUMPY_GLOBAL).bit_generator
        return Hooks(self.user_code, Batch(self, self.user_code.parameters), global_bits)

    @property
    def has_drawn_for_user(self) -> bool:
        """Return whether the user's code has drawn from `batch.generator` or from np.random."""
        used = self.generator.bit_generator, self.hooks.global_bits
        fresh = [self.draw.generator(s).bit_generator for s in (Stream.USER, Stream.NUMPY_GLOBAL)]
        return states_of(used) != states_of(fresh)

    def signal(self, name: str) -> Array:
        """Return the output of any block that has run and was kept, or the "bits"."""
        if name not in self.signals:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self.signals)}")
        return self.signals[name]

    def default(self, name: str) -> Any:
        """Return what runs under this name unless the user has swapped it."""
        link = self.link
        check_name(link, name)
        step = self.chains.steps.get(name)
        if step and (step.part == "channel" or name in (s.name for s in self.chains.sounding)):
            return step.build(self.propagation)
        for node, steps in steps_of_nodes(link).items():
            if name in (each.name for each in (*steps, *self.calls[node].steps)):
                return self.calls[node].default(name)
        for hop, *_ in link.network.receptions.values():
            if name == hop.block("detector"):
                return self.calls[hop.receiver.name].default(name)
            if name == hop.block("csi"):
                return lambda csi: csi
        if name == "waveform":
            return link.waveform.pair
        return np.asarray if name.endswith("_taps") else self.configuration.default_design(name)


@lru_cache(maxsize=1024)
def _nodes_of(link: Link) -> dict[str, BlockChain]:
    """Return the nodes in the order in which they run. The transmitter serves all users at once."""
    network = link.network
    kinds: list[type[BlockChain]] = [Transmitter, *[Relay] * len(network.relays), Receiver]
    places = *network.transmitters, network.last.receiver
    return {n.name: kind._in_simulation(link, n) for kind, n in zip(kinds, places, strict=True)}


@lru_cache(maxsize=1024)
def _hop_steps(link: Link, opened: frozenset[str]) -> dict[str, dict[str, list[Step]]]:
    """Return, for each node, the steps of each hop into it: the channel, and any interference."""
    into_nodes = {}
    for name, steps in steps_of_nodes(link, opened).items():
        hops: list[list[Step]] = []
        for step in (step for step in steps if step.part == "channel"):
            hops += [[]] if step.name in link.network.hops else []
            hops[-1].append(step)
        into_nodes[name] = {of_hop[0].name: of_hop for of_hop in hops}
    return into_nodes
