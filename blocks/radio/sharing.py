"""Several users in one frame.

Whatever belongs to one user alone is a row of its own: all frames of the first user, then those of
the second, and so on. So a block that knows nothing of users serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, frames_first, frames_last, regrouped
from blocks.radio.band import Band


@dataclass(frozen=True)
class Sharing:
    """How users share the band, and how their rows map to frames.

    Each user has so many `subcarriers` of its own. With 0, all use all.

    A map that this kind of sharing does not need returns its input.

    >>> Sharing(2, subcarriers=2, interleaved=True).parted(np.array([[0, 1, 2, 3]]))
    array([[0, 2],
           [1, 3]])
    """

    users: int = 1
    subcarriers: int = 0
    interleaved: bool = False

    @property
    def parts(self) -> int:
        """Return the number of parts of the band. A receiver has a row for each."""
        return self.users if self.subcarriers else 1

    @property
    def layers(self) -> int:
        """Return the number of users on each subcarrier."""
        return self.users // self.parts

    def rows(self, frames: Array, among: int) -> Array:
        """Return the rows that belong to some frames."""
        return np.add.outer(among * np.arange(self.users), frames).ravel()

    def summed(self, values: Array) -> Array:
        """Add up the users' rows of each frame."""
        return values if self.users == 1 else frames_first(self._by_user(values).sum(axis=-2))

    def repeated(self, values: Array) -> Array:
        """Repeat each frame for every user's row."""
        if self.users == 1:
            return values
        return frames_first(np.tile(frames_last(values, values.dtype), self.users))

    def pooled(self, values: Array) -> Array:
        """Return the mean over all parts of the band, in the row of each."""
        return values if self.parts == 1 else self.repeated(self.summed(values) / self.users)

    def stacked(self, values: Array, axis: int = 1) -> Array:
        """Join the rows of users on the same subcarriers into frames, along an axis."""
        if self.layers == 1:
            return values
        stored = np.ascontiguousarray(np.moveaxis(self._by_user(values), -2, axis - 1))
        return frames_first(stored.reshape(*values.shape[1:axis], -1, *stored.shape[axis + 1 :]))

    def unstacked(self, values: Array) -> Array:
        """Undo `stacked` along the first axis."""
        if self.layers == 1:
            return values
        stored = frames_last(regrouped(values, self.users, -1, *values.shape[2:]), values.dtype)
        stored = np.ascontiguousarray(np.moveaxis(stored, 0, -2))
        return frames_first(stored.reshape(*stored.shape[:-2], -1))

    def parted(self, subcarriers: Array) -> Array:
        """Split frames with all subcarriers into the users' rows, each with that user's
        subcarriers.
        """
        if self.parts == 1:
            return subcarriers
        per_user = np.ascontiguousarray(
            self._by_part(frames_last(subcarriers, subcarriers.dtype), len(subcarriers))
        )
        return frames_first(
            per_user.reshape(*subcarriers.shape[1:-1], -1, self.users * len(subcarriers))
        )

    def merged(self, per_user: Array) -> Array:
        """Undo `parted`."""
        if self.parts == 1:
            return per_user
        frames = len(per_user) // self.users
        subcarriers = np.empty(
            (*per_user.shape[1:-1], per_user.shape[-1] * self.users, frames), per_user.dtype
        )
        view = self._by_part(subcarriers, frames)
        view[:] = frames_last(per_user, per_user.dtype).reshape(view.shape)
        return frames_first(subcarriers)

    def kept(self, subcarriers: Array) -> Array:
        """Keep only each user's own subcarriers, of rows that have all."""
        if self.parts == 1:
            return subcarriers
        per_user = np.ascontiguousarray(self._diagonal(frames_last(subcarriers, subcarriers.dtype)))
        return frames_first(per_user.reshape(*subcarriers.shape[1:-1], -1, len(subcarriers)))

    def placed(self, per_user: Array) -> Array:
        """Undo `kept`, with zeros on the other users' subcarriers."""
        subcarriers = np.zeros(
            (*per_user.shape[1:-1], per_user.shape[-1] * self.users, len(per_user)), per_user.dtype
        )
        view = self._diagonal(subcarriers)
        view[:] = frames_last(per_user, per_user.dtype).reshape(view.shape)
        return frames_first(subcarriers)

    def _by_user(self, values: Array) -> Array:
        return frames_last(values, values.dtype).reshape(*values.shape[1:], self.users, -1)

    def _by_part(self, stored: Array, rows: int) -> Array:
        """Return a view of (anything, a user's subcarriers, users, rows)."""
        if self.interleaved:
            return stored.reshape(-1, self.subcarriers, self.users, rows)
        return stored.reshape(-1, self.users, self.subcarriers, rows).swapaxes(1, 2)

    def _diagonal(self, stored: Array) -> Array:
        view = self._by_part(stored, stored.shape[-1])
        return np.einsum("akuuf->akuf", view.reshape(*view.shape[:3], self.users, -1))


@dataclass(frozen=True)
class PartedBand(Band):
    """Each user's `subcarriers`, in a row of its own.

    The samples are all users', unless each is `alone`.

    The parts lie in the order of their frequencies, which are given for the first.
    """

    sharing: Sharing = Sharing()
    alone: bool = False

    @property
    def parts(self) -> int:
        return self.sharing.parts

    @property
    def whole(self) -> Band:
        return Band(self.parts * self.tones, self.samples)

    @property
    def frequencies(self) -> Array:
        return self.sharing.parted(self.whole.frequencies[None])[0]

    def analysed(self, signal: Samples) -> Samples:
        return self.sharing.parted(self.whole.analysed(signal))

    def synthesised(self, subcarriers: Samples) -> Samples:
        sharing = self.sharing
        return self.whole.synthesised(
            sharing.placed(subcarriers) if self.alone else sharing.merged(subcarriers)
        )


@dataclass(frozen=True)
class ByUser:
    """A block for each user's rows."""

    each: tuple[Callable[[Array], Array], ...]

    def __call__(self, values: Array) -> Array:
        pairs = zip(self.each, np.split(values, len(self.each)), strict=True)
        outputs = (np.moveaxis(block(rows), 0, -1) for block, rows in pairs)
        return frames_first(np.concatenate(list(outputs), axis=-1))
