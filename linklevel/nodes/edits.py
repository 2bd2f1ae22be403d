"""The blocks that a user has put into a node with `replace` and `insert_after`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from blocks import Estimates
from linklevel.link.checks import call
from linklevel.link.hooks import Check, copied
from linklevel.link.step import Block


@dataclass(frozen=True)
class Edits:
    """A node's edits.

    `inserted` maps a block's name to the names that follow it, and `blocks` has all blocks.
    """

    blocks: Mapping[str, Block] = field(default_factory=dict)
    inserted: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __contains__(self, name: object) -> bool:
        return name in self.blocks or name in self.inserted

    def replacing(self, name: str, block: Block) -> "Edits":
        return replace(self, blocks={**self.blocks, name: block})

    def inserting(self, after: str, name: str, block: Block) -> "Edits":
        """Return these edits with a block right after another, which may be an inserted one."""
        home = next((first for first, names in self.inserted.items() if after in names), after)
        names = [home, *self.inserted.get(home, ())]
        names.insert(names.index(after) + 1, name)
        return Edits({**self.blocks, name: block}, {**self.inserted, home: tuple(names[1:])})


class EditedBlocks:
    """The runner of a node's edits in one call. It keeps each block's own output for `trace`."""

    def __init__(self, edits: Edits, default: Callable[[str], Block], last: str) -> None:
        """What follows the block `last` leaves the node, and so may have any shape."""
        self.swapped = dict(edits.blocks)
        self.outputs: dict[str, Any] = {}
        self._edits = edits
        self._default = default
        self._last = last

    def __contains__(self, name: str) -> bool:
        return name in self._edits

    def run(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None
    ) -> Any:
        """Run the block of this name, the user's or ours, and then those inserted after it."""
        (signal,) = inputs
        if name == self._last:
            check = _unchecked
        for each in (name, *self._edits.inserted.get(name, ())):
            if each in self.swapped:
                signal = self.alone(each, rows, check, signal, receiver_name=receiver_name)
            else:
                signal = self._default(each)(signal)
            self.outputs[each] = signal.symbols if isinstance(signal, Estimates) else signal
        return signal

    def alone(
        self, name: str, rows: int, check: Check, *inputs: Any, receiver_name: str | None
    ) -> Any:
        what = f"the block {name!r}"
        return check(what, call(what, self.swapped[name], *map(copied, inputs)))


def _unchecked(what: str, output: Any) -> Any:
    return output[0] if type(output) is tuple else output  # A decoder may add its extrinsic LLRs.
