"""The bit interleaver."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, shaped


@dataclass(frozen=True, eq=False)
class Interleaver:
    """Output i of each frame is its input `order[i]`. Works on bits and on LLRs.

    (frames, bits) -> (frames, bits)

    >>> shuffle = Interleaver(np.array([2, 0, 1]))
    >>> shuffle(np.array([[10, 20, 30]]))
    array([[30, 10, 20]])
    >>> shuffle.inverse()(_)
    array([[10, 20, 30]])
    """

    order: Array

    def __post_init__(self) -> None:
        order = shaped("the interleaver's order", self.order, "bits")
        if order.dtype.kind not in "iu" or (np.sort(order) != np.arange(len(order))).any():
            raise ValueError(f"the order must hold each integer from 0 to {len(order) - 1} once")

    @classmethod
    def random(cls, length: int, seed: int = 0) -> "Interleaver":
        """The permutation of CommPy's `RandInterlv(length, seed)`."""
        return cls(np.random.RandomState(seed).permutation(length))

    @classmethod
    def balanced(cls, steps: Array, streams: Array, seed: int = 0) -> "Interleaver":
        """A random permutation that spreads each step's bits over the streams, where it can.

        Input i belongs to the trellis step steps[i], and output i goes to the stream streams[i].
        """
        generator = np.random.RandomState(seed)
        places = (np.flatnonzero(np.equal(streams, stream)) for stream in np.unique(streams))
        free = [generator.permutation(own).tolist() for own in places]
        order, used = np.empty(len(steps), np.intp), dict[int, list[int]]()
        for bit, step in enumerate(steps):
            own, luck = used.setdefault(step, []), generator.random_sample(len(free))
            ranks = (
                (not left, own.count(m), -len(left), luck[m], m) for m, left in enumerate(free)
            )
            own.append(min(ranks)[-1])
            order[free[own[-1]].pop()] = bit
        return cls(order)

    def inverse(self) -> "Interleaver":
        """The matching deinterleaver."""
        return Interleaver(np.argsort(self.order))

    def __call__(self, values: Array) -> Array:
        values = shaped("the interleaver's input", values, "frames", len(self.order), empty=True)
        return values.T.take(self.order, axis=0).T
