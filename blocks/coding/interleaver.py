"""The bit interleaver."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, shaped


@dataclass(frozen=True, eq=False)
class Interleaver:
    """Permute bits or LLRs: output i of each frame is its input `order[i]`.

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
        """Return the permutation of CommPy's `RandInterlv(length, seed)`."""
        return cls(np.random.RandomState(seed).permutation(length))

    @classmethod
    def balanced(cls, steps: Array, streams: Array, seed: int = 0) -> "Interleaver":
        """Return a random permutation that spreads each step's bits over the streams, where it can.

        Input i belongs to the trellis step steps[i], and output i goes to the stream streams[i].
        """
        generator = np.random.RandomState(seed)
        places = (np.flatnonzero(np.equal(streams, stream)) for stream in np.unique(streams))
        free = [generator.permutation(group).tolist() for group in places]
        order = np.empty(len(steps), np.intp)
        used = dict[int, list[int]]()
        for bit, step in enumerate(steps):
            taken = used.setdefault(step, [])
            draw = generator.random_sample(len(free))
            ranks = (
                (not left, taken.count(m), -len(left), draw[m], m) for m, left in enumerate(free)
            )
            taken.append(min(ranks)[-1])
            order[free[taken[-1]].pop()] = bit
        return cls(order)

    @classmethod
    def systematic(cls, strengths: Array, symbols: Array, words: int = 1) -> "Interleaver":
        """Put the first bits of each of several equal codewords on the strongest outputs.

        Output i is a bit of the symbol sent at the time symbols[i], and has the strength
        strengths[i]. The codewords follow one another in time. Within one, the first bit of every
        symbol is filled, then the next: the rows and columns of 3GPP TS 38.212, 5.4.2.2.

        >>> Interleaver.systematic(np.array([9, 1, 9, 1]), np.array([0, 0, 1, 1])).order
        array([0, 2, 1, 3])
        """
        in_time = np.lexsort((-strengths, symbols))
        rank = np.arange(len(in_time)) - np.searchsorted(symbols[in_time], symbols[in_time])
        codeword = np.arange(len(in_time)) * words // len(in_time)
        return cls(np.argsort(in_time[np.lexsort((rank, -strengths[in_time], codeword))]))

    def inverse(self) -> "Interleaver":
        """Return the matching deinterleaver."""
        return Interleaver(np.argsort(self.order))

    @property
    def _keeps(self) -> bool:
        return len(self.order) > 1024 and bool((self.order[1:] > self.order[:-1]).all())

    def __call__(self, values: Array) -> Array:
        values = shaped("the interleaver's input", values, "frames", len(self.order), empty=True)
        return values if self._keeps else values.T.take(self.order, axis=0).T
