"""The bit interleaver."""

from dataclasses import dataclass

import numpy as np

from blocks._arrays import Array, shaped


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

    def inverse(self) -> "Interleaver":
        """The matching deinterleaver."""
        return Interleaver(np.argsort(self.order))

    def __call__(self, values: Array) -> Array:
        values = shaped("the interleaver's input", values, "frames", len(self.order))
        return values.T.take(self.order, axis=0).T
