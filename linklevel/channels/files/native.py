"""`channel = FILE`: impulse responses in our own layout, and doubts whether that is meant."""

import hashlib
import re
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files.entries import DELAY_NAME, Entries, listing, numbers_in
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.files.units import scale_suspected
from linklevel.channels.models import ARRAY_NAMES, Hop, Hops, Recorded, Shapes
from linklevel.settings.declared import MAX_BLOCK_LENGTH
from linklevel.settings.link import Link
from linklevel.settings.values import MAX_ANTENNAS

MAX_MAGNITUDE = 1e6
IMPORTED = b"linklevel import"  # the comment of an archive whose layout needs no doubt
FAR_DB = 6  # a mean power this far from 0 dB is no accident of the draws
_AXES = "(draws, receive, transmit, taps)"
_WAY_OUT = "`linklevel import` converts other layouts"


def load(link: Link, shapes: Shapes) -> Recorded:
    """Read and check a channel file, unless it is unchanged since the last time."""
    path, what = Path(link.channel).expanduser(), f'channel = "{link.channel}"'
    with reading(what):
        state = path.stat()
        version = path.resolve(), state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
        model = _load(path, version, tuple(hop for hop, _, _ in shapes), link.normalize_channel)
    if any(model.hops[hop].shape[1:3] != tuple(shape) for hop, *shape in shapes):
        raise ValueError(
            f"{what} has {_shapes(model.hops)}, as {_AXES}. That needs antennas = "
            f'"{antennas_of(model.hops)}", but antennas = "{link.antennas}"; {_WAY_OUT}'
        )
    return model


def antennas_of(hops: Hops) -> str:
    counts = [hops["first_hop"].shape[2], *(taps.shape[1] for taps in list(hops.values())[:2])]
    return "x".join(map(str, counts))


def mean_power_db(taps: Samples) -> float:
    """Between one pair of antennas, summed over the taps."""
    if not (peak := np.abs(taps).max()):
        return -np.inf
    return float(20 * np.log10(peak) + 10 * np.log10(power(taps / peak).sum(axis=3).mean()))


def decays(powers: Array) -> bool:
    """Whether these look like the mean powers of taps. Up to three tell nothing."""
    half = len(powers) // 2
    return bool(half < 2 or powers[-half:].sum() <= 0.4 * powers[:half].sum())


def checked_taps(name: str, array: Array) -> Samples:
    if array.ndim != 4:
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {_AXES}")
    if max(array.shape[1:3]) > MAX_ANTENNAS or array.shape[3] > MAX_BLOCK_LENGTH:
        raise ValueError(
            f"{name} has shape {array.shape}, but as {_AXES} it can have at most "
            f"{MAX_ANTENNAS} antennas a side and {MAX_BLOCK_LENGTH} taps"
        )
    taps = np.array(array, np.complex128, order="C")
    if (large := np.abs(taps) > MAX_MAGNITUDE).any():
        raise ValueError(
            f"{name} holds a magnitude above {MAX_MAGNITUDE:g}, "
            f"first at {np.argwhere(large)[0].tolist()}, counting from 0"
        )
    return taps


def check_together(hops: Hops) -> None:
    first, second, direct = (hops.get(hop) for hop in ARRAY_NAMES)
    if first is None or second is None:
        return
    fits = direct is None or direct.shape[:3] == (*second.shape[:2], first.shape[2])
    if len(first) != len(second) or first.shape[1] != second.shape[2] or not fits:
        raise ValueError(
            f"it has {_shapes(hops)}, but as {_AXES} they need the same draws, and must agree "
            "on the antennas of each node"
        )


def _shapes(hops: Hops) -> str:
    return " and ".join(f"{ARRAY_NAMES[hop]} of shape {taps.shape}" for hop, taps in hops.items())


@lru_cache(maxsize=8)
def _load(path: Path, version: object, wanted: tuple[Hop, ...], normalize: bool) -> Recorded:
    entries = entries_in(path)
    try:
        hops = {hop: _hop(entries, ARRAY_NAMES[hop]) for hop in wanted}
        check_together(hops)
    except ValueError as error:
        layout = re.search("has no array|shape|must hold numbers|NaN", str(error))
        raise ValueError(f"{error}; {_WAY_OUT}" if layout else error) from None
    digest = hashlib.sha256(repr(tuple(taps.shape for taps in hops.values())).encode())
    for taps in hops.values():
        if normalize and taps.any():
            taps /= np.abs(taps).max()
            taps /= np.sqrt(power(taps).sum(axis=3).mean())
        digest.update(taps.data)
    model = Recorded.of(hops, digest.hexdigest())

    doubts = []
    if not _is_imported(path) and (signs := list(_signs(entries, model))):
        doubts.append(f'channel = "{path}" may be misread: {"; ".join(signs)}. {_WAY_OUT}')
    level = max(
        (mean_power_db(hops[hop]) for hop in wanted[:2] if hops[hop].any()), key=abs, default=0
    )
    if abs(level) > FAR_DB:
        doubts.append(
            f'channel = "{path}" has a mean power of {level:+.1f} dB, which adds to the Eb/N0: '
            "set normalize_channel = true, unless you mean that"
        )
    return replace(model, doubts=tuple(doubts))


def announce(channel: str, model: Recorded) -> None:
    """Say what a file was taken for."""
    levels = ", ".join(f"{mean_power_db(taps):+.1f}" for taps in model.hops.values())
    print(
        f'Channel "{channel}": {model.least_frames} draw(s), antennas {antennas_of(model.hops)}, '
        f"{model.taps} tap(s), mean power {levels} dB.",
        file=sys.stderr,
    )


def _hop(entries: Entries, name: str) -> Samples:
    array = numbers_in(entries, name)
    if entries[name].origin == "HDF5":  # under the name .mat, it counts as MATLAB's
        array = array.T
    if entries[name].origin != "numpy":  # MATLAB drops trailing axes of length 1
        array = array.reshape(array.shape + (1,) * (4 - array.ndim))
    return checked_taps(name, array)


def _is_imported(path: Path) -> bool:
    if path.suffix.lower() != ".npz":
        return False
    with zipfile.ZipFile(path) as archive:
        return archive.comment == IMPORTED


def _signs(entries: Entries, model: Recorded) -> Iterator[str]:
    """That the file means something else than what was read."""
    if entries["G"].origin == "HDF5":
        yield "it is HDF5 without MATLAB's marks, yet its axes were reversed as MATLAB's are"
    if len(entries["G"].shape) < 3 and model.least_frames > 1:
        yield f"a column was read as {model.least_frames} draws of one tap"
    if scale_suspected(numbers_in(entries, "G")):
        yield "G looks like values in dB, which `linklevel import --gains db` converts"
    if delays := {name: entry for name, entry in entries.items() if DELAY_NAME.search(name)}:
        yield f"the delays {listing(delays)} are ignored"
    for hop, powers in model.tap_powers.items():
        if not decays(powers):
            yield (
                f"the power of {ARRAY_NAMES[hop]} does not decay over its {len(powers)} taps, "
                "as if they were tones or draws"
            )
            break
