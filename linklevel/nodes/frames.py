"""Between the arrays that users see, (frames, users, ...), and the rows that blocks work on.

A block that treats each user alone has a row for each user and frame: all frames of the first user,
then those of the second.
"""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, frames_first, frames_last


def by_frame(rows: Array, frames: int) -> Array:
    """Return (frames, users, ...) if there is a row for each user, and otherwise the rows."""
    if len(rows) == frames:
        return rows
    return rows.reshape(-1, frames, *rows.shape[1:]).swapaxes(0, 1)


def as_rows(values: Array, users: int) -> Array:
    """Return the rows of (frames, users, ...). A single user has no such axis."""
    return values if users == 1 else values.swapaxes(0, 1).reshape(-1, *values.shape[2:])


def checked_frames(what: str, given: Any, axes: dict[str, int], dtype: type) -> tuple[Array, bool]:
    """Return an input with its frames first, and whether it was one frame without that axis.

    `axes` has the name and the length of each axis after the frames.
    """
    values = np.asarray(given)
    shape = tuple(axes.values())
    is_single = values.shape == shape
    if not (is_single or (values.shape[1:] == shape and len(values))):
        raise ValueError(
            f"{what} must have the shape (frames, {', '.join(map(str, shape))}), which is "
            f"(frames, {', '.join(axes)}), but has {values.shape}"
        )
    if dtype is np.uint8:
        if values.dtype.kind not in "biuf" or not ((values == 0) | (values == 1)).all():
            raise ValueError(f"{what} must be bits, 0 or 1")
    elif values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise ValueError(f"{what} must be finite numbers")
    return frames_first(frames_last(values[None] if is_single else values, dtype)), is_single
