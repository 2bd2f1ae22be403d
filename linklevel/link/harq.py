"""HARQ: which frames a node takes as right, and what the nodes hold between transmissions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from blocks.kernels.arrays import Array, Bits, Reals, frames_first, frames_last
from linklevel.settings.network import Hop, Network, Node

Signals = Mapping[str, Array]


def passed(network: Network, signals: Signals, hop: Hop, bits: Bits) -> Array:
    """Return whether each frame counts as right: by its CRC, or else by the bits that were sent.

    A relay that forwards a frame which failed its check also sends the CRC that it decoded.
    """

    def is_right() -> Array:
        return (bits == signals["bits"]).all(axis=1)

    if (verdict := signals.get(hop.block("crc"))) is None:
        return is_right()
    for relay in network.relays:
        if not relay.selective and (theirs := signals.get(relay.block("crc"))) is not None:
            verdict = verdict & (theirs | is_right())
    return verdict


@dataclass(frozen=True)
class Memory:
    """The HARQ state that `number` transmissions have left behind, for the frames not yet
    decoded.
    """

    number: int = 0
    buffers: Mapping[str, Reals] = field(default_factory=dict)  # under their blocks' names
    codewords: Mapping[str, Bits] = field(default_factory=dict)  # that each DF relay last sent
    counts: Mapping[str, Array] = field(
        default_factory=dict
    )  # how often each node has sent its word

    def times_sent(self, transmitter: Node, signals: Signals) -> Array | int:
        """Return how often this node has transmitted its present codeword. 0 signals new data."""
        if transmitter.name not in self.codewords:
            return self.counts.get(transmitter.name, self.number)
        same = (signals[transmitter.block("decoder")] == self.codewords[transmitter.name]).all(
            axis=1
        )
        return self.counts[transmitter.name] * (same | ~_speaks(transmitter, signals))

    def held(self, buffer: str, transmitter: Node, signals: Signals) -> Reals | None:
        """Return a receiver's soft buffer for this transmitter's present codeword."""
        if buffer not in self.buffers or transmitter.name not in self.codewords:
            return self.buffers.get(buffer)
        llrs = self.buffers[buffer].copy(order="K")
        llrs[np.equal(self.times_sent(transmitter, signals), 0)] = 0
        return llrs

    def after(self, network: Network, signals: Signals, lost: Array, new: Array) -> "Memory":
        """Return the state after these signals, for the `lost` rows.

        Some go on with a `new` codeword.
        """
        codewords = {}
        counts = {"source": np.full(len(lost), 1)}
        earlier = self.counts.get("source", self.number)
        counts["source"] += earlier if isinstance(earlier, int) else earlier[lost]
        for relay in (node for node in network.relays if node.block("decoder") in signals):
            speaks = _speaks(relay, signals)
            codeword = signals[relay.block("decoder")]
            codewords[relay.name] = np.where(
                speaks[:, None], codeword, self.codewords.get(relay.name, 0)
            )[lost]
            counts[relay.name] = (self.times_sent(relay, signals) + speaks)[lost]
        names = (hop.block("buffer") for hop in network.hops.values())
        buffers = {name: of_frames(signals[name], lost) for name in names if name in signals}
        for kept in (*buffers.values(), *counts.values()):
            kept[new] = 0
        return Memory(self.number + 1, buffers, codewords, counts)


def of_frames(values: Array, frames: Array) -> Array:
    return frames_first(frames_last(values, values.dtype).take(frames, axis=-1))


def _speaks(relay: Node, signals: Signals) -> Array:
    if relay.selective:
        return signals[relay.block("check")][:, 0] > 0
    return np.ones(len(signals[relay.block("decoder")]), bool)
