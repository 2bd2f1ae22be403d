"""An entry in a node's list of blocks, and those lists as users see them."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

Block = Callable[..., Any]
Kind = Literal["bits", "signal", "LLRs"]


class Step(NamedTuple):
    """A block's name, the kind and shape of its output for one frame, and how it is built."""

    name: str
    kind: Kind
    shape: tuple[int, ...]
    build: Callable[[Any], Block]  # from a `Context`
    present: bool = True
    reads: str | None = None  # its input, if that is not the output of the block before it
    kept: bool = False  # whether a later block or a measurement looks at its output
    receiver_name: str | None = (
        None  # the receiver that it is a part of, whose `Csi` its builder may ask for
    )
    # Whether it "may" return `blocks.Estimates`, or "always" returns those or LLRs
    detects: Literal["may", "always"] | None = None
    rows: int = 1  # of its output for each frame: one, or one for each user
    # A node's own blocks are "digital". The others model its "radio", or the "channel" before it.
    part: Literal["digital", "radio", "channel"] = "digital"


def of_the_radio(steps: Iterable[Step]) -> list[Step]:
    """Return these steps, marked as radio impairments."""
    return [step._replace(part="radio") for step in steps]


def with_rows(rows: int, steps: Iterable[Step]) -> list[Step]:
    return [step._replace(rows=rows) for step in steps]


class Stage(NamedTuple):
    """A block's name, and the kind and the shape of its output for one frame."""

    name: str
    kind: Kind
    shape: tuple[int, ...]


class _Nodes(NamedTuple):
    transmitter: tuple[Stage, ...]
    relay: tuple[Stage, ...]
    receiver: tuple[Stage, ...]


class Chains(_Nodes):
    """A link's blocks. With pilots, those of `sounding` run before the nodes'."""

    sounding: tuple[Stage, ...]
    steps: dict[str, Step]
    selection = ""  # how a relay is chosen, in words

    @classmethod
    def of(cls, *lists: Iterable[Step]) -> "Chains":
        """Return the chains of the steps that are present: sounding, transmitter, relays and
        receiver.
        """
        present = [[step for step in steps if step.present] for steps in lists]
        sounding, *nodes = (tuple(Stage(*step[:3]) for step in steps) for steps in present)
        chains = cls(*nodes)
        chains.sounding = sounding
        chains.steps = {step.name: step for steps in present for step in steps}
        return chains

    @property
    def stages(self) -> dict[str, Stage]:
        """Return all blocks by name, in the order that they run."""
        return {stage.name: stage for chain in (self.sounding, *self) for stage in chain}

    def between(self, first: str, last: str) -> list[Step]:
        names = list(self.steps)
        return list(self.steps.values())[names.index(first) : names.index(last) + 1]

    def __str__(self) -> str:
        lines = []
        previous = "bits"
        width = max(24, *map(len, self.steps))
        for node, chain in zip(("sounding", *self._fields), (self.sounding, *self), strict=True):
            if self.selection and chain is self[0]:
                lines += ["selection", f"  {self.selection}"]
            if chain:
                lines.append(node)
            for name, kind, shape in chain:
                reads = self.steps[name].reads
                origin = f", from {reads}" if reads not in (None, previous, "bits") else ""
                axes = ", ".join(map(str, shape))
                first = f"{rows} x frames" if (rows := self.steps[name].rows) > 1 else "frames"
                lines.append(f"  {name:<{width}} -> {kind:<6} ({first}, {axes}){origin}")
                previous = name
        return "\n".join(lines)
