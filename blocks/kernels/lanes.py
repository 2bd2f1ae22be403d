"""Filling the SIMD lanes where the frames are few.

The kernels take a pack of frames at a time. One that treats each subcarrier alike need not know
whether the values of a pack are frames or subcarriers, so adjacent subcarriers can fill it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array, aligned, frames_first, frames_last
from blocks.kernels.complex_packs import in_packs, padded

_ROW = 256  # values in a row, from which the processor reads ahead well


class Rows(NamedTuple):
    """A layout in which each row has all `frames` of `together` subcarriers, in whole packs."""

    frames: int
    subcarriers: int
    together: int
    width: int  # of a row, with any frames of zeros

    @classmethod
    def of(cls, frames: int, subcarriers: int, kind: type) -> "Rows":
        """Return the layout that leaves the fewest lanes empty."""
        return cls(frames, subcarriers, *_fitting(frames, subcarriers, padded(1, kind)))

    def stored(self, array: Array, kind: type) -> Array:
        """Return (..., rows, width) from (frames or 1, ..., subcarriers or 1)."""
        if self.together == 1:
            return in_packs(array, kind, self.frames)
        stored = frames_last(array, kind, self.frames)
        if stored.shape[-2] == 1:
            return np.tile(stored, self.together)
        if spare := -self.subcarriers % self.together:
            stored = np.pad(stored, [*[(0, 0)] * (stored.ndim - 2), (0, spare), (0, 0)])
        return stored.reshape(*stored.shape[:-2], -1, self.width)

    def empty(self, shape: tuple[int, ...], kind: type) -> Array:
        """Return room for an output that has these axes between its frames and its subcarriers."""
        return aligned((*shape, -(-self.subcarriers // self.together), self.width), kind)

    def shown(self, stored: Array) -> Array:
        """Return (frames, ..., subcarriers), which undoes `stored`."""
        if self.together == 1:
            return frames_first(stored)[: self.frames]
        whole = frames_first(stored.reshape(*stored.shape[:-2], -1, self.frames))
        return whole[..., : self.subcarriers]


def filling(frames: int, count: int, kind: type) -> int:
    """Return how many of `count` equal tasks should share the packs, so that few lanes stay empty.

    That takes a copy, so it is 1 unless a quarter of the lanes would be empty.
    """
    lanes = padded(1, kind)
    if 4 * frames > 3 * padded(frames, kind):
        return 1
    most = lanes // math.gcd(frames, lanes)
    shares = [n for n in range(1, most + 1) if count % n == 0]
    return min(shares, key=lambda n: padded(n * frames, kind) / n)


@lru_cache(maxsize=256)
def _fitting(frames: int, subcarriers: int, lanes: int) -> tuple[int, int]:
    least = lanes // math.gcd(frames, lanes)  # subcarriers that make whole packs
    longest = max(_ROW // frames // least, 1) * least
    together = next((n for n in range(longest, 0, -least) if subcarriers % n == 0), least)
    alone = frames + -frames % lanes
    # Spare subcarriers cost a copy, just as spare frames do.
    padded_values = (subcarriers + -subcarriers % together) * frames
    if subcarriers == 1 or padded_values > subcarriers * alone:
        return 1, alone
    return together, together * frames
