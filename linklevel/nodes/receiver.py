"""The nodes that take samples: the destination's receiver, and a relay."""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.link import Link
from linklevel.nodes.base import BlockChain, Told
from linklevel.nodes.call import Signals
from linklevel.nodes.channels import Channels
from linklevel.nodes.frames import checked_frames
from linklevel.nodes.harq import Harq
from linklevel.nodes.needs import hops_into
from linklevel.values import Number, stated


class _ReceivingChain(BlockChain):
    def __call__(
        self,
        samples: Any,
        *,
        told: Told = None,
        harq: Harq | None = None,
        first_frame: int = 0,
        **other_hops: Any,
    ) -> Array:
        """Return the output for one frame or many. The noise in `samples` has a power of 1.

        The samples of further time slots go under their hops' names, as in `direct_hop=`. `told`
        has signals of other nodes, as their `trace` gives them. Only a few links need any, such
        as one with a selective relay, and the error then names it. `first_frame` is that of the
        transmitter's call.
        """
        return self._receive(samples, other_hops, False, told, harq, first_frame).popitem()[1]

    def trace(
        self,
        samples: Any,
        *,
        told: Told = None,
        harq: Harq | None = None,
        first_frame: int = 0,
        **other_hops: Any,
    ) -> Signals:
        """Return the output of every block under its name, and for NR also each frame's "crc"."""
        return self._receive(samples, other_hops, True, told, harq, first_frame)

    def _receive(self, samples: Any, others: dict[str, Any], *options: Any) -> Signals:
        link = self._link
        main, *sides = (hop.name for hop in hops_into(link.network, self._node))
        if others.keys() != set(sides):
            wanted = "".join(f", {name}=..." for name in sides)
            raise ValueError(
                f"the {self._title} takes the samples of {len(sides) + 1} time slot(s), as in "
                f"(samples{wanted}), but got (samples{''.join(f', {n}=...' for n in others)})"
            )
        length = link.received_samples
        if link.synchronizes and np.ndim(samples) and not self._has_radio:
            length = max(np.shape(samples)[-1], link.sent_samples)  # The frame may lie anywhere.
        axes = {"antennas": self._node.antennas, "samples": length}
        inputs = {}
        inputs[main], is_single = checked_frames(
            f"the {self._title}'s input", samples, axes, link.dtype
        )
        inputs |= {n: checked_frames(n, others[n], axes, link.dtype)[0] for n in sides}
        return self._shown(self._run(inputs, *options), inputs[main], is_single)


class Receiver(_ReceivingChain):
    """Remove the cyclic prefixes, equalize, demap and decode.

    (frames, antennas, samples) -> (frames, information bits), or (frames, users, information bits)

    `channels` is what the receiver is told. With `pilot_blocks` it needs none: it estimates the
    channel from the pilots, and takes only the statistics from the link. `seed` is the
    transmitter's. With `impairments`, the link's CFO, phase noise, IQ imbalance and ADC are part of
    the chain. Without, they are left to your channel or your radio.

    >>> from linklevel import Transmitter
    >>> link = Link(relay="none", antennas="2x2", precoding="naive", channel="awgn")
    >>> bits = [1, 0] * 128
    >>> Receiver(link, Channels.draw(link))(Transmitter(link)(bits)).tolist() == bits
    True
    """

    def __init__(
        self,
        link: Link,
        channels: Channels | None = None,
        *,
        seed: int = 1,
        impairments: bool = False,
    ) -> None:
        super().__init__(link, channels, seed, impairments)
        self._become(self._link.network.last.receiver)


class Relay(_ReceivingChain):
    """Amplify and forward, or decode and forward, as the link's `relay` says.

    (frames, antennas, samples) -> the same

    `number` counts the relays of a multi-hop link, or those side by side, from 1. Where one relay
    is selected for each frame, that is number 1. The other arguments are those of `Receiver`.
    """

    def __init__(
        self,
        link: Link,
        channels: Channels | None = None,
        *,
        number: int = 1,
        seed: int = 1,
        impairments: bool = False,
    ) -> None:
        super().__init__(link, channels, seed, impairments)
        if not (relays := self._link.network.relays):
            raise ValueError(f"a link with {stated(link, 'relay')} has no relay")
        self.number: int = Number(1, len(relays), whole=True)("number", number)
        self._become(relays[self.number - 1])
