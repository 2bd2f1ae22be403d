"""Recorded samples, from a file or an array, which are read in pieces."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files.entries import numbers_in
from linklevel.channels.files.readers import entries_in, reading
from linklevel.values import MAX_ANTENNAS
from linklevel.warning import warn

SETTINGS_KEY = "linklevel:settings"
_PIECE = 1 << 20  # samples
_CLIPPED = 1e-3  # With this share of its values at their greatest, a recording counts as clipped.
_FILTER_REACH = 32  # samples on each side, of the resampler's filter


@dataclass(frozen=True)
class Source:
    """`part(start, stop)` reads (antennas, samples) from within the `length` of the recording."""

    name: str
    part: Callable[[int, int], Array]
    length: int
    antennas: int
    sample_rate: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    scale: float = 1.0  # brings the greatest value to 1, so that no square overflows

    def read(self, start: int, count: int) -> Samples:
        """Return so many samples, with zeros before the recording and after it."""
        samples = np.zeros((self.antennas, count), np.complex64)
        first = max(start, 0)
        stop = min(start + count, self.length)
        if first < stop:
            np.multiply(
                self.part(first, stop), self.scale, samples[:, first - start : stop - start]
            )
        return samples


def source_of(recording: Any, antennas: int | None) -> Source:
    """Open a file or wrap an array, and check its values. A raw file interleaves its `antennas`."""
    if not isinstance(recording, str | os.PathLike):
        with reading("the recording"):
            return _checked(_of_array("the recording", lambda: np.asarray(recording)))
    path = Path(recording).expanduser()
    name = f'"{recording}"'
    suffix = path.suffix.lower()
    with reading(name):
        if suffix.startswith(".sigmf") or (
            not path.exists() and Path(f"{path}.sigmf-meta").exists()
        ):
            return _checked(_sigmf(name, path))
        if suffix == ".npy":
            return _checked(_of_array(name, lambda: np.load(path, mmap_mode="r")))
        if suffix == ".mat":
            array = _only_array(path)
            return _checked(_of_array(name, lambda: array))
        return _checked(_raw(name, path, antennas or 1))


def resampled(source: Source, ratio: Fraction) -> Source:
    """Return the recording at `ratio` times its sample rate, through a polyphase filter."""
    from scipy.signal import firwin, resample_poly

    up, down = ratio.as_integer_ratio()
    taps = firwin(2 * _FILTER_REACH * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 8))
    margin = down * math.ceil(_FILTER_REACH / min(up, down))

    def part(start: int, stop: int) -> Samples:
        first = start // up * down - margin
        samples = source.read(first, -(-stop // up) * down + margin - first)
        filtered = resample_poly(samples, up, down, axis=1, window=taps.astype(np.float32))
        return np.asarray(filtered[:, start - first // down * up :][:, : stop - start])

    return replace(source, part=part, length=int(source.length * ratio), scale=1.0)


def _sigmf(name: str, path: Path) -> Source:
    import sigmf

    if path.suffix.lower() != ".sigmf":
        stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
        if not (path := Path(f"{stem}.sigmf-meta")).exists():
            raise ValueError(f"there is no {path.name}")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            file = sigmf.fromfile(str(path), skip_checksum=True)
        except ValueError as error:
            if "multiple of" not in str(error):
                raise
            raise ValueError("its data file is truncated, and ends within a sample") from None
    if file.data_file is None and file.data_buffer is None:
        raise ValueError("its .sigmf-data file is missing")
    if any(str(complaint.message).startswith("Data source") for complaint in complaints):
        raise ValueError(
            f"its data file is truncated, to {file.sample_count:,} samples: copy it again, or "
            "remove core:sha512 and the annotations from its metadata"
        )
    if file.get_global_field("core:sha512"):
        try:
            file.calculate_hash()
        except sigmf.error.SigMFError:
            raise ValueError(
                "its samples do not have the checksum in its metadata, so they were changed or "
                "truncated: if that was meant, remove core:sha512"
            ) from None
    if not file.get_global_field("core:datatype").startswith("c"):
        raise ValueError("its samples are real, but must be complex: I and Q")
    antennas = int(file.get_global_field("core:num_channels", 1))

    def part(start: int, stop: int) -> Array:
        return np.asarray(file.read_samples(start, stop - start)).reshape(-1, antennas).T

    rate = file.get_global_field("core:sample_rate")
    settings = dict(file.get_global_field(SETTINGS_KEY, {}))
    return Source(name, part, file.sample_count, antennas, rate, settings)


def _raw(name: str, path: Path, antennas: int) -> Source:
    """Open pairs of 32-bit floats, as GNU Radio's file sink writes them."""
    length, rest = divmod(path.stat().st_size, 8 * antennas)
    if rest:
        raise ValueError(
            f"it ends within a sample of {8 * antennas} bytes, so it is truncated or does not hold "
            "complex 32-bit floats"
        )

    def part(start: int, stop: int) -> Array:
        values = np.fromfile(path, "<c8", (stop - start) * antennas, offset=8 * antennas * start)
        return values.reshape(-1, antennas).T

    return Source(name, part, length, antennas)


def _of_array(name: str, load: Callable[[], Array]) -> Source:
    """Take the shorter axis as the antennas. A file is mapped anew for each piece."""
    array = load()
    if array.dtype.kind != "c" or array.ndim not in (1, 2):
        raise ValueError(
            f"it must be complex samples of the shape (antennas, samples), but is {array.dtype} of "
            f"shape {array.shape}"
        )

    def rows() -> Array:
        values = np.atleast_2d(load())
        return values if len(values) <= values.shape[1] else values.T

    return Source(name, lambda start, stop: rows()[:, start:stop], rows().shape[1], len(rows()))


def _only_array(path: Path) -> Array:
    entries = entries_in(path, nested=True)
    usable = {n: entry for n, entry in entries.items() if not (entry.problem or entry.half_of)}
    long = [name for name, entry in usable.items() if math.prod(entry.shape) > 64]
    if len(long) != 1:
        raise ValueError(f"it must hold one array of samples, but has {', '.join(long) or 'none'}")
    return numbers_in(entries, long[0])


def _checked(source: Source) -> Source:
    """Refuse NaN, warn of clipping, and find the scale."""
    if not source.length or not 0 < source.antennas <= MAX_ANTENNAS:
        raise ValueError(
            f"it has {source.length:,} samples of {source.antennas} antennas, but needs some "
            f"samples of at most {MAX_ANTENNAS}"
        )
    greatest = 0.0
    at_greatest = 0
    for start in range(0, source.length, _PIECE):
        samples = source.part(start, min(start + _PIECE, source.length))
        sizes = np.maximum(np.abs(samples.real), np.abs(samples.imag))
        if not np.isfinite(peak := float(sizes.max())):
            first = start + np.flatnonzero(~np.isfinite(sizes).all(axis=0))[0]
            raise ValueError(f"it holds NaN or infinity, first at sample {first:,}")
        if peak > 1.01 * greatest:
            at_greatest = 0
        greatest = max(greatest, peak)
        at_greatest += int(np.count_nonzero(sizes >= 0.99 * greatest))
    share = at_greatest / (source.length * source.antennas)
    if greatest and share > _CLIPPED and at_greatest > 20:
        warn(
            f"{source.name} is clipped: {share:.1%} of its samples are at full scale, so record it "
            "with less gain"
        )
    return replace(source, scale=1 / (greatest or 1))
