"""The source's transmitter: from information bits to the samples at its antennas."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.link import Link
from linklevel.link.step import Block, Step
from linklevel.nodes.base import BlockChain
from linklevel.nodes.call import Signals
from linklevel.nodes.channels import Channels
from linklevel.nodes.frames import checked_frames
from linklevel.nodes.harq import Harq
from linklevel.values import Number


class Transmitter(BlockChain):
    """Encode, modulate and precode bits, and add the pilots and the cyclic prefixes.

    (frames, information bits) -> (frames, antennas, samples)

    The power follows from the link's Eb/N0 or SNR, for noise of power 1 at the receiver. `channels`
    is what the transmitter is told, and is needed only if its precoder depends on them. `user`
    counts from 1. `seed` decides the padding and the DFE's known symbols, and must be the same at
    all nodes. With `impairments`, the link's power amplifier is part of the chain.

    >>> link = Link(precoding="naive", code="conv")
    >>> Transmitter(link)(np.ones((5, link.information_bits), int)).shape
    (5, 2, 80)
    """

    def __init__(
        self,
        link: Link,
        channels: Channels | None = None,
        *,
        user: int = 1,
        seed: int = 1,
        impairments: bool = False,
    ) -> None:
        super().__init__(link, channels, seed, impairments)
        self.user: int = Number(1, link.users, whole=True)("user", user)
        self._become(self._link.network.source)

    def __call__(self, bits: Any, *, harq: Harq | None = None, first_frame: int = 0) -> Array:
        """Return the samples of one frame or of many.

        The padding and the known symbols differ from frame to frame. So if you send a long run in
        pieces of other sizes than you receive it in, number each piece with its `first_frame`.
        """
        return self._transmit(bits, False, harq, first_frame).popitem()[1]

    def trace(self, bits: Any, *, harq: Harq | None = None, first_frame: int = 0) -> Signals:
        """Return the output of every block, under its name."""
        return self._transmit(bits, True, harq, first_frame)

    def __getitem__(self, name: str | int) -> Block:
        block = super().__getitem__(name)
        if isinstance(block, _InAllRows):
            return block.block
        return block if self.link.users == 1 else _InRowsOfUser(block, self.user, self.link.users)

    def replace(self, name: str, block: Block) -> Self:
        """Return a new node in which `block`, a function of one array, runs under this name."""
        return super().replace(name, self._for_all_users(block))

    def insert_after(self, name: str, block: Block) -> Self:
        """Return a new node in which `block` follows the one of this name, and keeps its shape."""
        return super().insert_after(name, self._for_all_users(block))

    def _for_all_users(self, block: Block) -> Block:
        is_alone = self.link.users == 1 or not callable(block)
        return block if is_alone else _InAllRows(block, self.user, self.link.users)

    def _transmit(self, bits: Any, is_traced: bool, harq: Harq | None, first_frame: int) -> Signals:
        axes = {"information bits": self._link.information_bits}
        bits, is_single = checked_frames("the transmitter's input", bits, axes, np.uint8)
        rows = self._link.sharing.repeated(bits)
        signals = self._run({"bits": rows}, is_traced, None, harq, first_frame)
        of_user = {
            n: _rows_of_user(signal, self.user, self.link.users) for n, signal in signals.items()
        }
        return self._shown(of_user, bits, is_single)

    def _frames_of(self, inputs: Signals) -> int:
        return len(inputs["bits"]) // self.link.users

    def _shape_of(self, step: Step) -> tuple[int, ...]:
        return step.shape

    @property
    def _harq_name(self) -> str:
        return self._title if self.link.users == 1 else f"user {self.user}"


def _rows_of_user(rows: Array, user: int, users: int) -> Array:
    return np.split(rows, users)[user - 1]


@dataclass(frozen=True)
class _InRowsOfUser:
    """One user's part of a block that serves all users, as `simulate` runs it."""

    block: Callable[[Array], Array]
    user: int
    users: int

    def __call__(self, values: Array) -> Array:
        return _rows_of_user(
            self.block(np.concatenate([values] * self.users)), self.user, self.users
        )


@dataclass(frozen=True)
class _InAllRows:
    """The reverse: one user's block, in a chain whose rows are those of all users."""

    block: Callable[[Array], Array]
    user: int
    users: int

    @property
    def __name__(self) -> str:
        return str(getattr(self.block, "__name__", type(self.block).__name__))

    def __call__(self, rows: Array) -> Array:
        return np.concatenate([self.block(_rows_of_user(rows, self.user, self.users))] * self.users)
