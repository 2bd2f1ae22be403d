"""One batch of frames on its way through one link."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from blocks._arrays import Array
from linklevel.chains.defaults import DEFAULTS, Block
from linklevel.chains.draw import Channels, Draw, Stream
from linklevel.chains.swap import Swap, call, check_name, checked_output, checked_powers
from linklevel.design.transceiver import Design, design_of
from linklevel.link import Link

# The outputs that a later default block or a measurement reads.
_NEEDED = frozenset({"bits", "mapper", "known_symbols", "equalizer", "feedback", "decoder"})


class Batch:
    """What a `swap` function gets. Each block is built just before it runs.

    Attributes: `link`, `frames`, `channels`, `design`, and a seeded `generator` of its own.
    """

    def __init__(self, link: Link, draw: Draw, swap: Swap) -> None:
        self.link: Link = link
        self.frames: int = draw.frames
        self.channels: Channels = draw.channels
        self._draw, self._swap = draw, swap
        self._swapped: dict[str, Block] = {}
        self._signals: dict[str, Array] = {"bits": draw.bits(Stream.DATA, link.information_bits)}
        self._designing = False

    @cached_property
    def generator(self) -> np.random.Generator:
        return self._draw.generator(Stream.USER)

    @cached_property
    def design(self) -> Design:
        if "allocation" not in self._swap:
            return self._draw.design(self.link)
        if self._designing:
            raise ValueError("the block 'allocation' cannot use the design, which follows from it")
        self._designing = True
        first, second = self._draw.modes(self.link)
        allocate = self._build_swapped("allocation")
        powers = call("allocation", allocate, first.gains.copy(), second.gains.copy())
        return design_of(self.link, first, second, checked_powers(self.link, self.frames, powers))

    def default(self, name: str) -> Block:
        """The block that would run under this name if it were not swapped."""
        check_name(self.link, name)
        return DEFAULTS[name](self)

    def signal(self, name: str) -> Array:
        """The output of a block that has already run, or the information "bits"."""
        if name not in self._signals:
            raise ValueError(f"there is no signal {name!r} yet, only: {', '.join(self._signals)}")
        return self._signals[name]

    def _build_swapped(self, name: str) -> Block:
        block = call(name, self._swap[name], self)
        if not callable(block):
            raise ValueError(
                f"swap[{name!r}] must return a block, which is a callable, "
                f"but returned a {type(block).__name__}"
            )
        self._swapped[name] = block
        return block


def run(batch: Batch, keep: Collection[str] | None = None) -> dict[str, Array]:
    """Pass the bits through every block. Returns all outputs, or at least those in `keep`.

    Letting go of the others keeps a batch in the processor's cache.
    """
    signals = batch._signals
    signal = signals["bits"]
    for name, stage in batch.link.chains.stages.items():
        if name in batch._swap:
            # The user's block gets a copy of its own, in the layout that numpy users expect.
            output = call(name, batch._build_swapped(name), signal.copy(order="C"))
            signal = checked_output(stage, batch.frames, output)
        else:
            signal = DEFAULTS[name](batch)(signal)
        if keep is None or batch._swap or name in _NEEDED or name in keep:
            signals[name] = signal
    return signals
