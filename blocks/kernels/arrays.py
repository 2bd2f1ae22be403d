"""Array types, shape checks, and the memory layout that the kernels share.

Every array is indexed frames first but stored frames last, so that a kernel's innermost loop runs
over frames and compiles to SIMD instructions. Between two of our blocks the change of view is
free. An array in any other layout costs one copy.

A block works in the precision of its input. numba compiles each kernel for the type that it gets.
"""

import ctypes
import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
Bits = NDArray[np.uint8]
Reals = NDArray[np.floating[Any]]
Samples = NDArray[np.complexfloating[Any, Any]]
_LINE = 64  # bytes
_first_byte: Any = ctypes.c_char.from_buffer
# For each number of axes, the order that moves the frames
_TO_LAST = [(*range(1, axes), 0) for axes in range(65)]
_TO_FIRST = [(-1, *range(axes - 1)) for axes in range(65)]


def precision(*arrays: Array) -> type:
    """Return the complex type to work in: single if any of these is, since the others are
    constants.
    """
    for array in arrays:
        if array.dtype.char in "fF":
            return np.complex64
    return np.complex128


@cache
def real_type(kind: type | np.dtype[Any]) -> type:
    return np.float32 if np.dtype(kind).char in "fF" else np.float64


@cache
def bytes_of(kind: type | np.dtype[Any]) -> int:
    return np.dtype(kind).itemsize


def aligned(shape: tuple[int, ...], kind: type | np.dtype[Any]) -> Array:
    """Return an empty array that starts on a cache line.

    In numpy's own, SIMD packs straddle two.
    """
    raw = np.empty(math.prod(shape) * bytes_of(kind) + _LINE, np.uint8)
    return np.ndarray(shape, kind, raw, -ctypes.addressof(_first_byte(raw)) % _LINE)


def frames_last(array: Array, dtype: DTypeLike = np.complex128, frames: int | None = None) -> Array:
    """Return the contiguous form that a kernel reads.

    One frame is repeated to `frames`, if given.
    """
    if frames is not None and len(array) != frames:
        if len(array) != 1:
            raise ValueError(f"the block was built for {len(array)} frames, but got {frames}")
        array = np.broadcast_to(array, (frames, *array.shape[1:]))
    stored = np.ascontiguousarray(array.transpose(_TO_LAST[array.ndim]), dtype)
    # numba would compile each kernel a second time for read-only input.
    return stored if stored.flags.writeable else stored.copy()


def frames_first(stored: Array) -> Array:
    """Return the view of a kernel's output that everything else sees."""
    return stored.transpose(_TO_FIRST[stored.ndim])


def swapped(stored: Array, one: int, other: int) -> Array:
    """Return a contiguous copy with two axes exchanged, of which neither is the last."""
    return np.ascontiguousarray(_as_rows(stored).swapaxes(one, other)).view(stored.dtype)


def in_a_row(batches: Iterable[Array]) -> Array:
    """Concatenate the frames of several batches."""
    stored = [frames_last(batch, batch.dtype) for batch in batches]
    if len({(part.shape[-1], part.dtype) for part in stored}) > 1:
        return frames_first(np.concatenate(stored, axis=-1))
    return frames_first(np.concatenate(list(map(_as_rows, stored)), -1).view(stored[0].dtype))


def _as_rows(stored: Array) -> Array:
    """View the last axis as one element, since numpy is slow to copy short rows."""
    size = stored.shape[-1] * stored.itemsize
    if stored.strides[-1] != stored.itemsize or not stored.size:
        return stored
    return stored.view(f"u{size}" if size in (1, 2, 4, 8) else f"V{size}")


def regrouped(array: Array, *shape: int) -> Array:
    """Reshape the axes after the frames, and keep the frames last in memory."""
    if array.shape[1:] == shape:
        return array
    if array.ndim == 3 and shape == (array.shape[1], 1, array.shape[2]):
        return array[:, :, None]
    return frames_first(frames_last(array, array.dtype).reshape(*shape, len(array)))


def tiled(array: Array, count: int) -> Array:
    """Repeat the last axis so many times over."""
    if count == 1:
        return array
    return frames_first(np.concatenate([frames_last(array, array.dtype)] * count, axis=-2))


def taken(array: Array, indices: ArrayLike, axis: int = -1) -> Array:
    axis = axis % array.ndim - 1
    return frames_first(frames_last(array, array.dtype).take(np.asarray(indices), axis))


def folded(array: Array, blocks: int) -> Array:
    """Make each of the `blocks` along the last axis a frame of its own, block after block."""
    if blocks == 1:
        return array
    stored = frames_last(
        regrouped(array, *array.shape[1:-1], blocks, array.shape[-1] // blocks), array.dtype
    )
    stored = swapped(stored, -3, -2)
    return frames_first(stored.reshape(*stored.shape[:-2], blocks * len(array)))


def unfolded(array: Array, blocks: int) -> Array:
    """Undo `folded`."""
    if blocks == 1:
        return array
    stored = frames_last(array, array.dtype)
    frames = len(array) // blocks
    stored = swapped(stored.reshape(*stored.shape[:-1], blocks, frames), -3, -2)
    return frames_first(stored.reshape(*stored.shape[:-3], blocks * array.shape[-1], frames))


def shaped(what: str, value: ArrayLike, *axes: str | int, empty: bool = False) -> Array:
    """Return `value` as an array with these axes: a number fixes a length, a name leaves it open.

    Kernels check no bounds, so an open axis may have length 0 only if `empty` says so.
    """
    array = np.asarray(value)
    if array.ndim == len(axes):
        for axis, length in zip(axes, array.shape, strict=True):
            if not isinstance(axis, str):
                if axis != length:
                    break
            elif not (length or empty):
                raise ValueError(f"{what} has no {axis}: its shape is {array.shape}")
        else:
            return array
    raise ValueError(f"{what} must have shape ({', '.join(map(str, axes))}), not {array.shape}")


def as_bits(what: str, value: ArrayLike, empty: bool = False) -> Bits:
    """Return `value` as (frames, bits) uint8, or raise `ValueError` unless it holds only 0
    and 1.
    """
    array = shaped(what, value, "frames", "bits", empty=empty)
    valid = array.max(initial=0) <= 1 if array.dtype == np.uint8 else np.isin(array, (0, 1)).all()
    if not valid:
        raise ValueError(f"{what} must be bits, 0 or 1")
    return array.astype(np.uint8, copy=False)


def without_nan(what: str, array: Array) -> Array:
    """Return the array, or raise `ValueError` for a NaN, which a comparison would hide."""
    if np.isnan(array).any():
        raise ValueError(f"{what} holds NaN")
    return array


def as_mse(what: str, value: ArrayLike, shape: tuple[int, ...], kind: type = np.float64) -> Reals:
    """Return MSEs that broadcast to the signal's `shape`, stored as (streams, 1 or symbols,
    frames).
    """
    mse: Reals = np.asarray(value, kind)
    if mse.ndim not in (0, 3) or any(
        have not in (1, want) for have, want in zip(mse.shape, shape, strict=False)
    ):
        raise ValueError(
            f"{what} must be a number or have three axes that broadcast to {shape}, not {mse.shape}"
        )
    if not (mse.min(initial=1) > 0 and mse.max(initial=1) <= 1):
        raise ValueError(f"{what} must be above 0 and at most 1")
    if mse.shape[:2] != shape[:2]:
        mse = np.broadcast_to(mse, (*shape[:2], mse.shape[2] if mse.ndim else 1))
    return frames_last(mse, kind)
