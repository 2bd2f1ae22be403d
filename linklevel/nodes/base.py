"""What the three nodes share: they are chains of blocks that can be listed, traced and edited."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.drawn import ChannelRealizations
from linklevel.channels.models import Model
from linklevel.link import Link
from linklevel.link.chains import chains_of, steps_of_nodes
from linklevel.link.draw import draw_of_frames
from linklevel.link.step import Block, Step
from linklevel.link.user_code import UserCode, detectors_among
from linklevel.nodes.call import NodeCall, SideInformation, Signals
from linklevel.nodes.channels import INTERFERERS, Channels, names_in, realizations_of
from linklevel.nodes.configuration import Configuration
from linklevel.nodes.edits import EditedBlocks, Edits
from linklevel.nodes.frames import as_rows, by_frame, checked_frames
from linklevel.nodes.harq import Harq
from linklevel.nodes.needs import channels_needed, interferers_needed, side_information
from linklevel.receivers.impairment import Amplifications
from linklevel.settings.essential import essential
from linklevel.settings.hop_models import model_of
from linklevel.settings.network import Node
from linklevel.settings.nr.adaptation import check_fixed_mcs
from linklevel.study.options import option
from linklevel.values import Number, Switch, stated, suggestion

Told = Mapping[str, Any] | None
_FRAME_NUMBER = Number(0, 10**12, whole=True)


class BlockChain:
    """A node of a link. It holds no state from one call to the next."""

    def __init__(self, link: Link, channels: Any, seed: int, impairments: bool) -> None:
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not a {type(link).__name__}")
        if isinstance(channels, ChannelRealizations):  # as `batch.channels` is
            channels = Channels._of(channels, None)
        if not isinstance(channels, Channels | None):
            raise ValueError(f"channels must be ll.Channels, not a {type(channels).__name__}")
        self.link = link
        self.channels: Channels = channels or Channels()
        plain = getattr(link, "_plain", link)
        # A node that a user holds takes and gives samples, wherever a simulation has its channel.
        self._link = essential(
            plain.changed(channel_domain="time") if plain.grid.in_frequency else plain
        )
        self._seed = option("seed", seed)
        self._has_radio = Switch()("impairments", impairments)
        self._edits = Edits()
        self._node = self._link.network.source
        self._last_draw: Any = None  # It caches the design for the next call with as many frames.

    @classmethod
    def _in_simulation(cls, link: Link, node: Node) -> Self:
        """Return the node as `simulate` runs it, which hands it each batch's configuration."""
        chain = cls.__new__(cls)
        BlockChain.__init__(chain, link, None, 1, impairments=True)
        chain._link = link
        chain._node = node
        return chain

    def _start(
        self, configuration: Configuration, opened: frozenset[str], others: Mapping[str, Array]
    ) -> NodeCall:
        """Return a new call of this node, which is told some of the `others`' signals."""
        link = self._link
        told = SideInformation(others, side_information(link, self._node))
        steps = steps_of_nodes(link, opened)[self._node.name]
        call = NodeCall(configuration, chains_of(link, opened), steps, told)
        call.has_radio = self._has_radio
        return call

    def _become(self, node: Node) -> None:
        """Take a place in the network, and check that the node is told all that it needs there."""
        self._node = node
        link = self._link
        check_fixed_mcs(link)
        given = names_in(self.channels)
        for hop, part in channels_needed(link, node).items():
            if hop not in given:
                cause = f"with {stated(self.link, 'precoding')}"
                if part == "equalizer":
                    cause = "without pilot_blocks to estimate it from"
                raise ValueError(
                    f"{cause}, the {part} of the {self._title} needs the channel of {hop}: give it "
                    f"ll.Channels({hop}=taps, ...)"
                )
        for name in (hop + INTERFERERS for hop in interferers_needed(link, node)):
            if name not in given:
                raise ValueError(
                    f"the {self._title} needs the interferers' channels: give it "
                    f"ll.Channels({name}=taps, ...)"
                )
        realizations_of(self.channels, link, _model_of(link), self.channels.frames)

    @property
    def _title(self) -> str:
        return self._node.name.replace("_", " ")

    @property
    def _steps(self) -> list[Step]:
        """Return the node's own steps, without those of the channel and of radios that it lacks."""
        parts = ("digital", "radio") if self._has_radio else ("digital",)
        steps = steps_of_nodes(self._link, detectors_among(self._link, self._edits))
        return [step for step in steps[self._node.name] if step.part in parts]

    def __iter__(self) -> Iterator[str]:
        for step in self._steps:
            yield from (step.name, *self._edits.inserted.get(step.name, ()))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return name in list(iter(self))

    def __getitem__(self, name: str | int) -> Block:
        """Return one block, by its name or its place, as built for the frames of the channels."""
        name = list(iter(self))[name] if isinstance(name, int) else self._checked_name(name)
        if name in self._edits.blocks:
            return self._edits.blocks[name]
        try:
            return self._new_call(self.channels.frames, 0, {}).default(name)
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"the block {name!r} is built anew from the signals of each call ({error}): "
                "trace() gives its output"
            ) from None

    def replace(self, name: str, block: Block) -> Self:
        """Return a new node in which `block`, a function of one array, runs under this name."""
        return self._edited(self._edits.replacing(self._checked_name(name), _checked_block(block)))

    def insert_after(self, name: str, block: Block) -> Self:
        """Return a new node in which `block` follows the one of this name, and keeps its shape."""
        self._checked_name(name)
        new = str(getattr(block, "__name__", type(block).__name__))
        new = new if new.isidentifier() else f"after_{name}"
        while new in self or new in self._link.chains.steps:
            new += "_again"
        return self._edited(self._edits.inserting(name, new, _checked_block(block)))

    def __repr__(self) -> str:
        width = max(24, *map(len, self))
        lines = [f"{type(self).__name__} of {self.link}"]
        for step in self._steps:
            axes = ", ".join(map(str, ("frames", *self._shape_of(step))))
            for name in (step.name, *self._edits.inserted.get(step.name, ())):
                whose = "  (yours)" if name in self._edits.blocks else ""
                lines.append(f"  {name:<{width}} -> {step.kind:<6} ({axes}){whose}")
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_draw": None}

    def _shape_of(self, step: Step) -> tuple[int, ...]:
        return (step.rows, *step.shape) if step.rows > 1 else step.shape

    def _checked_name(self, name: str) -> str:
        names = list(iter(self))
        detectors = [n.replace("equalizer", "detector") for n in names if n.endswith("equalizer")]
        if name not in (*names, *detectors):
            raise ValueError(f"the {self._title} has no block {name!r}: {suggestion(name, names)}")
        return name

    def _edited(self, edits: Edits) -> Self:
        edited = copy(self)
        edited._edits = edits
        if lost := [name for name in (*edits.blocks, *edits.inserted) if name not in edited]:
            raise ValueError(f"a detector runs in place of {lost[0]}: change only one of the two")
        return edited

    def _new_call(self, frames: int, first_frame: int, told: Mapping[str, Array]) -> NodeCall:
        link = self._link
        model = _model_of(link)
        numbers = range(first_frame, first_frame + frames)
        last = self._last_draw
        if not last or last[0] != numbers:
            draw = draw_of_frames(link, model, self._seed, numbers)
            last = numbers, draw, realizations_of(self.channels, link, model, frames)
            self._last_draw = last
        configuration = Configuration(link, last[1], _calibration_of(link))
        configuration.known_channels, configuration.interferers = last[2]
        configuration.may_design = True
        configuration.may_share = not self._edits.blocks
        return self._start(configuration, detectors_among(link, self._edits), told)

    def _run(
        self, inputs: Signals, is_traced: bool, told: Told, harq: Harq | None, first_frame: int
    ) -> Signals:
        """Return the output of the last block, and if it `is_traced` those of all the others."""
        link = self._link
        if link.has_external_code:
            coders = (name for name in self if name.endswith(("encoder", "decoder")))
            if missing := [name for name in coders if name not in self._edits.blocks]:
                raise ValueError(f"{stated(link, 'code')} needs replace({missing[0]!r}, ...)")
        frames = self._frames_of(inputs)
        first_frame = _FRAME_NUMBER("first_frame", first_frame)
        call = self._new_call(frames, first_frame, self._told_rows(told, frames, harq))
        edited = EditedBlocks(self._edits, call.default, self._steps[-1].name)
        call.user_blocks = edited
        if harq:
            call.memory = harq._memory_of(self._harq_name, frames, link.transmissions)
        fetched = {name: signal.view for name, signal in inputs.items()}
        output = call.process(fetched, None if is_traced or self._edits.blocks else ())
        call.user_blocks = None  # They refer to the call, and that cycle would hold its arrays.
        if harq:
            rows = np.arange(link.users * frames)
            memory = call.memory.after(link.network, call.visible, rows, rows < 0)
            harq._keep(self._harq_name, frames, memory)
        outputs = call.log | edited.outputs if is_traced else {}
        order = [name for name in self if name in outputs]
        signals = {name: outputs[name] for name in (*order, *outputs)}
        return signals | {list(iter(self))[-1]: output}

    @property
    def _harq_name(self) -> str:
        return self._title

    def _frames_of(self, inputs: Signals) -> int:
        counts = {name: len(signal) for name, signal in inputs.items()}
        if len(set(counts.values())) > 1:
            raise ValueError(f"the inputs must have the same number of frames, but have {counts}")
        return max(counts.values())

    def _told_rows(self, told: Told, frames: int, harq: Harq | None) -> Signals:
        """Return the side information that this node takes, checked and in rows."""
        link = self._link
        rows = {}
        for name, reason in side_information(link, self._node).items():
            if told is None or name not in told:
                if reason and (harq or not name.endswith("decoder")):
                    source = "the bits sent" if name == "bits" else "as its node's trace has it"
                    raise ValueError(f"{reason}: give told={{{name!r}: ...}}, {source}")
                continue
            step = link.chains.steps["decoder" if name == "bits" else name]
            lengths = (link.users, *step.shape) if link.users > 1 else step.shape
            axes = dict(zip(("users", "streams", "values")[-len(lengths) :], lengths, strict=True))
            kind = np.uint8 if step.kind == "bits" else link.dtype
            values = checked_frames(f"told[{name!r}]", told[name], axes, kind)[0]
            if len(values) != frames:
                raise ValueError(f"told[{name!r}] has {len(values)} frames, of {frames}")
            rows[name] = as_rows(values, link.users)
        return rows

    def _shown(self, signals: Signals, given: Array, is_single: bool) -> Signals:
        """Return the signals as users see them, each with an axis for its users if it has any."""
        shown = {name: by_frame(np.asarray(signal), len(given)) for name, signal in signals.items()}
        for name, signal in shown.items():
            if not signal.flags.writeable or np.may_share_memory(signal, given):
                signal = signal.copy(order="K")
            shown[name] = signal[0] if is_single else signal
        return shown


def _checked_block(block: Any) -> Block:
    if not callable(block):
        raise ValueError(f"a block must be a function of an array, not a {type(block).__name__}")
    return block


def _model_of(link: Link) -> Model:
    return model_of(link.network, link.grid, link.relay_noise)


@lru_cache(maxsize=256)
def _calibration_of(link: Link) -> Amplifications:
    """Return the amplifiers' mean gains and the relays' levels, as `simulate` measures them."""
    # The calibration runs the nodes, and so cannot be imported here.
    return resolve_name("linklevel.metrics.calibration:calibrated")(
        link, _model_of(link), UserCode()
    )
