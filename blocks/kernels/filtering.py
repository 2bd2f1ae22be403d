"""A circular MIMO filter in one pass over memory: FFT, a matrix on each subcarrier, and IFFT.

A pack of short blocks stays in the L1 cache through all three, which takes half their time apart.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from blocks.kernels.algebra import compose
from blocks.kernels.arrays import Array, Reals, Samples, aligned, precision, real_type
from blocks.kernels.complex_packs import (
    conjugate,
    constant,
    get,
    in_packs,
    multiply_add,
    padded,
    pairs,
    put,
    scaled,
    split,
    unpacked,
)
from blocks.kernels.fft import plan_of, room_for, rows_of, transform
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import lanes_of, prefetch, read_complex, read_real, write_complex

_MOST_VALUES = 1024  # of a block, on all inputs and outputs together


@dataclass(frozen=True, eq=False)
class Factors:
    """The matrices left @ diag(diagonal) @ right^H, which are formed only if they are asked for."""

    left: Samples
    diagonal: Reals
    right: Samples

    @cached_property
    def matrices(self) -> Samples:
        return compose(self.left, self.diagonal, self.right)

    @property
    def shape(self) -> tuple[int, ...]:
        frames, _, subcarriers = self.diagonal.shape
        return frames, self.left.shape[1], self.right.shape[1], subcarriers


def matrices_of(response: Samples | Factors) -> Samples:
    return response.matrices if isinstance(response, Factors) else response


def fits(response: Samples | Factors, blocks: Samples) -> bool:
    """Return whether `filtered` is the faster way for these blocks."""
    frames, inputs, _, length = blocks.shape
    kind = precision(blocks)
    return (
        response.shape[3] == length
        and (inputs + response.shape[1]) * length <= _MOST_VALUES
        and 4 * frames > 3 * padded(frames, kind)
        and plan_of(length, False, kind) is not None
    )


def filtered(response: Samples | Factors, blocks: Samples, in_time: tuple[bool, bool]) -> Samples:
    """Filter (frames, inputs, blocks, length) values, by unitary transforms.

    `in_time` says of the input and of the output whether they are samples, or subcarriers.
    """
    frames, _, count, length = blocks.shape
    kind = precision(blocks)
    real = real_type(kind)
    if isinstance(response, Factors):
        left, right = (in_packs(side, kind, frames) for side in (response.left, response.right))
        diagonal = in_packs(response.diagonal, real)
    else:
        left = right = in_packs(response, kind, frames)
        diagonal = np.empty((0, 0, 0), real)
    out = aligned((len(left), count, length, left.shape[3]), kind)
    plans = plan_of(length, False, kind), plan_of(length, True, kind)
    _filter(rows_of(blocks, kind), blocks.shape[1], left, diagonal, right, plans, in_time, out)
    return unpacked(out, frames)


@kernel
def _filter(
    given: tuple[Array, int],
    inputs: int,
    left: Array,
    diagonal: Array,
    right: Array,
    plans: Any,
    in_time: Any,
    out: Array,
) -> None:
    """`work` has each input, then each output, and then one subcarrier's values on the modes."""
    rows, pitch = given
    outputs, count, length, frames = out.shape
    modes = left.shape[1]
    room = room_for(plans[0][1])
    spare = (inputs + outputs) * room
    work = pairs(out, spare + modes)
    places = plans[0][2]
    for first in range(0, frames, lanes_of(work)):
        for block in range(count):
            for i in range(inputs):
                split(rows, (i * count + block) * pitch, length, first, work, i * room)
            for side in range(2):  # as a loop, so that the transform is compiled only once
                steps, roots, _ = plans[side]
                for n in range((outputs if side else inputs) * in_time[side]):
                    transform(work[2 * (side * inputs + n) * room :], steps, roots, length**-0.5)
                for k in range(0 if side else length):
                    place = places[k] if in_time[0] else k
                    for m in range(modes):
                        value = _on_mode(work, place, room, diagonal, right, m, k, first)
                        put(work, spare + m, value)
                    for j in range(outputs):
                        total = constant(work, 0j)
                        for m in range(modes):
                            entry = _entry(left, j, m, k, first)
                            total = multiply_add(total, entry, get(work, spare + m))
                        put(work, (inputs + j) * room + k, total)
            for j in range(outputs):
                for n in range(length):
                    to = ((j * count + block) * length + n) * frames + first
                    prefetch(out, to + 2 * lanes_of(work))
                    place = places[n] if in_time[1] else n
                    write_complex(out, to, get(work, (inputs + j) * room + place))


@helper
def _on_mode(
    work: Array, place: int, room: int, diagonal: Array, right: Array, m: int, k: int, first: int
) -> Any:
    """Return entry m of diag(diagonal) @ right^H @ inputs, or without factors input m itself."""
    if not len(diagonal):
        return get(work, m * room + place)
    total = constant(work, 0j)
    for i in range(len(right)):
        entry = conjugate(_entry(right, i, m, k, first))
        total = multiply_add(total, entry, get(work, i * room + place))
    at = (m * diagonal.shape[1] + k) * diagonal.shape[2] + first
    prefetch(diagonal, at + 2 * lanes_of(work))
    return scaled(total, read_real(diagonal, at))


@helper
def _entry(matrices: Array, row: int, column: int, k: int, first: int) -> Any:
    _, columns, subcarriers, frames = matrices.shape
    at = ((row * columns + column) * subcarriers + min(k, subcarriers - 1)) * frames + first
    prefetch(matrices, at + 2 * lanes_of(matrices))
    return read_complex(matrices, at)
