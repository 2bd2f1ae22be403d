"""Running the user's functions, each on copies of its input and with its output checked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from blocks import Csi, Estimates
from linklevel.link.batch import Batch
from linklevel.link.checks import call
from linklevel.link.step import Block
from linklevel.link.user_code import UserCode
from linklevel.study.generators import numpy_global

Check = Callable[[str, Any], Any]  # From a block's description and its output to the clean output


class Hooks:
    """The user's functions in one batch. They share a `Batch`, and may leave things on it."""

    def __init__(
        self, user_code: UserCode, batch: Batch, global_bits: np.random.BitGenerator
    ) -> None:
        """`global_bits` stands behind np.random while the user's code runs."""
        self.user_code = user_code
        self.batch = batch
        self.global_bits = global_bits
        self.swapped: dict[str, Block] = {}  # the blocks that have run
        self.running = "your function"  # for an error that it causes

    def __contains__(self, name: str) -> bool:
        return name in self.user_code

    @contextmanager
    def within(self, what: str, rows: int, receiver_name: str | None = None) -> Iterator[None]:
        """Show the batch as one block sees it: with the rows of its output, and its receiver."""
        batch = self.batch
        before = self.running, batch.frames, batch._receiver_name
        self.running = what
        batch.frames = rows
        batch._receiver_name = receiver_name or batch._receiver_name
        with numpy_global(self.global_bits):
            yield
        self.running, batch.frames, batch._receiver_name = before

    def run(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None = None
    ) -> Any:
        """Run the block under this name, the user's or ours, and then any that they added."""
        if name in self.user_code.swap:
            output = self._through("swap", name, rows, check, inputs, receiver_name)
        else:
            output = self.batch.default(name)(*inputs)
        if name in self.user_code.after:
            outputs = output if type(output) is tuple else (output,)
            output = self._through("after", name, rows, check, outputs, receiver_name)
        return output

    def alone(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None = None
    ) -> Any:
        """Run the user's block in place of ours, without what they added after it."""
        return self._through("swap", name, rows, check, inputs, receiver_name)

    def _through(
        self, kind: str, name: str, rows: int, check: Check, inputs: Any, receiver_name: str | None
    ) -> Any:
        what = f"the block {name!r}" if kind == "swap" else f"the block after {name!r}"
        with self.within(f"the block {name!r}", rows, receiver_name):
            block = call(what, getattr(self.user_code, kind)[name], self.batch)
            if not callable(block):
                raise ValueError(
                    f"{kind}[{name!r}] must return a block, which is a callable, "
                    f"but returned a {type(block).__name__}"
                )
            if kind == "swap":
                self.swapped[name] = block
            return check(what, call(what, block, *map(copied, inputs)))


def copied(value: Any) -> Any:
    """Return a copy of a block's input, in the memory layout that numpy users expect."""
    if isinstance(value, Csi):
        return replace(value, channel=value.channel.copy(), noise=value.noise.copy())
    if isinstance(value, Estimates):
        return Estimates(*map(copied, value))
    return None if value is None else np.array(value, order="C")
