"""Running the user's functions, each on copies of its input and with its output checked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from blocks import Csi, Estimates
from linklevel.link.batch import Batch
from linklevel.link.checks import call
from linklevel.link.own import Own
from linklevel.link.step import Block
from linklevel.study.generators import numpy_global


class Hooks:
    """All functions share one `Batch`, and may leave things on it for each other."""

    def __init__(self, own: Own, batch: Batch, global_bits: np.random.BitGenerator) -> None:
        """`global_bits` stands behind np.random while the user's code runs."""
        self.global_bits = global_bits
        self.own, self.batch = own, batch
        self.swapped: dict[str, Block] = {}  # the blocks that have run
        self.running = "your function"  # for an error that it causes

    @contextmanager
    def within(self, what: str, rows: int) -> Iterator[None]:
        """A block's `frames` are the rows of its output."""
        before = self.running, self.batch.frames
        self.running, self.batch.frames = what, rows
        with numpy_global(self.global_bits):
            yield
        self.running, self.batch.frames = before

    def run(self, name: str, rows: int, check: Callable[[str, Any], Any], *inputs: Any) -> Any:
        """The block under this name, the user's or ours, and then any that they added."""
        if name in self.own.swap:
            output = self._through("swap", name, rows, check, inputs)
        else:
            output = self.batch.default(name)(*inputs)
        if name in self.own.after:
            outputs = output if type(output) is tuple else (output,)
            output = self._through("after", name, rows, check, outputs)
        return output

    def alone(self, name: str, rows: int, check: Callable[[str, Any], Any], *inputs: Any) -> Any:
        """The user's block in place of ours, without what they added after it."""
        return self._through("swap", name, rows, check, inputs)

    def _through(
        self, kind: str, name: str, rows: int, check: Callable[[str, Any], Any], inputs: Any
    ) -> Any:
        what = f"the block {name!r}" if kind == "swap" else f"the block after {name!r}"
        with self.within(f"the block {name!r}", rows):
            block = call(what, getattr(self.own, kind)[name], self.batch)
            if not callable(block):
                raise ValueError(
                    f"{kind}[{name!r}] must return a block, which is a callable, "
                    f"but returned a {type(block).__name__}"
                )
            if kind == "swap":
                self.swapped[name] = block
            return check(what, call(what, block, *map(_copied, inputs)))


def _copied(value: Any) -> Any:
    """In the layout that numpy users expect."""
    if isinstance(value, Csi):
        return replace(value, channel=value.channel.copy(), noise=value.noise.copy())
    if isinstance(value, Estimates):
        return Estimates(*map(_copied, value))
    return None if value is None else np.array(value, order="C")
