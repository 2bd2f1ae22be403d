"""`channel = FILE`: impulse responses in our own layout, with warnings if another seems meant."""

import hashlib
import re
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files.entries import DELAY_NAME, Entries, listing, numbers_in
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.files.sweeps import profile_of
from linklevel.channels.files.units import scale_suspected
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import ChannelFile, Hops, Recorded
from linklevel.channels.tdl import rms_spread
from linklevel.values import MAX_ANTENNAS, ImpossibleError

ARRAY_NAMES = {"first_hop": "G", "second_hop": "H", "direct_hop": "F"}
MAX_MAGNITUDE = 1e6
IMPORTED = b"linklevel import"  # the comment of an archive whose layout needs no doubt
FAR_DB = 6  # a mean power this far from 0 dB is no accident of the draws
_AXES = "(draws, receive, transmit, taps)"
_WAY_OUT = "`linklevel import` converts other layouts"


class Wanted(NamedTuple):
    """A hop that a link takes from a file, with its antennas."""

    hop: str
    receive: int
    transmit: int


def load(setting: str, file: str, normalize: bool, wanted: tuple[Wanted, ...]) -> ChannelFile:
    """Read and check a channel file, unless it is unchanged since the last time."""
    path = Path(file).expanduser()
    with reading(f'{setting} = "{file}"'):
        state = path.stat()
        version = path.resolve(), state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
        return _load(setting, file, version, wanted, normalize)


def antennas_of(hops: Hops) -> str:
    route = [taps for hop, taps in hops.items() if hop != "direct_hop"] or list(hops.values())
    return "x".join(map(str, [route[0].shape[2], *(taps.shape[1] for taps in route)]))


def mean_power_db(taps: Samples) -> float:
    """Return the mean power between one pair of antennas, summed over the taps."""
    if not (peak := np.abs(taps).max()):
        return -np.inf
    return float(20 * np.log10(peak) + 10 * np.log10(power(taps / peak).sum(axis=3).mean()))


def described(taps: Samples) -> str:
    """Return a summary of the taps' shape, power and delay spread."""
    draws, receive, transmit, length = taps.shape
    spread = rms_spread(profile_of(taps)) if taps.any() else 0
    return (
        f"{draws} draw(s), {receive} receive x {transmit} transmit antennas, {length} tap(s), "
        f"mean power {mean_power_db(taps):+.1f} dB, RMS delay spread {spread:.2f} samples"
    )


def decays(powers: Array) -> bool:
    """Return whether these look like the mean powers of taps. Up to three tell nothing."""
    half = len(powers) // 2
    return bool(half < 2 or powers[-half:].sum() <= 0.4 * powers[:half].sum())


def checked_taps(name: str, array: Array) -> Samples:
    """Return the array as complex taps, or raise `ValueError` if its shape or values cannot be."""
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
    """Raise `ValueError` unless the hops agree on their draws and on each node's antennas."""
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


@lru_cache(maxsize=16)
def _load(
    setting: str, file: str, version: object, wanted: tuple[Wanted, ...], normalize: bool
) -> ChannelFile:
    path = Path(file).expanduser()
    what = f'{setting} = "{file}"'
    entries = entries_in(path)
    try:
        names = {file.hop: _array_for(file, entries, setting != "channel") for file in wanted}
        hops = {hop: _hop(entries, name) for hop, name in names.items()}
        check_together(hops)
    except ValueError as error:
        layout = re.search("has no array|shape|must hold numbers|NaN", str(error))
        raise ValueError(f"{error}; {_WAY_OUT}" if layout else error) from None
    for hop, *shape in wanted:
        if hops[hop].shape[1:3] != tuple(shape):
            fits = f'antennas = "{antennas_of(hops)}"' if setting == "channel" else "other antennas"
            raise ImpossibleError(
                f"it has {names[hop]} of shape {hops[hop].shape}, as {_AXES}. That needs {fits}, "
                f"but {hop} has {shape[0]} receive and {shape[1]} transmit antennas; {_WAY_OUT}"
            )
    digest = hashlib.sha256(repr(tuple(taps.shape for taps in hops.values())).encode())
    for taps in hops.values():
        if normalize and taps.any():
            taps /= np.abs(taps).max()
            taps /= np.sqrt(power(taps).sum(axis=3).mean())
        digest.update(taps.data)
    recorded = {hop: Recorded.of(taps) for hop, taps in hops.items()}

    cautions = []
    first = wanted[0].hop
    by_array = {names[hop]: facts for hop, facts in recorded.items()}
    if not _is_imported(path) and (signs := list(_signs(entries, by_array))):
        cautions.append(f"{what} may be misread: {'; '.join(signs)}. {_WAY_OUT}")
    levels = {hop: mean_power_db(taps) for hop, taps in hops.items()}
    lively = (db for hop, db in levels.items() if db > -np.inf and hop != "direct_hop")
    if abs(level := max(lively, key=abs, default=0)) > FAR_DB:
        cautions.append(
            f"{what} has a mean power of {level:+.1f} dB, which adds to the Eb/N0: "
            f"set {setting.removesuffix('channel')}normalize_channel = true, unless you mean that"
        )
    which = "" if setting == "channel" else f", array {names[first]} for {first}"
    summary = (
        f'Channel "{file}"{which}: '
        f"{len(hops[first])} draw(s), antennas {antennas_of(hops)}, "
        f"{max(taps.shape[3] for taps in hops.values())} tap(s), mean power "
        f"{', '.join(f'{db:+.1f}' for db in levels.values())} dB."
    )
    return ChannelFile(setting, recorded, digest.hexdigest(), summary, tuple(cautions))


def _array_for(wanted: Wanted, entries: Entries, alone: bool) -> str:
    """Return a hop's array.

    A file for one hop `alone` may hold it under its letter, or else as G.
    """
    name = ARRAY_NAMES.get(wanted.hop)
    if alone and not (name and name in entries and _hop(entries, name).shape[1:3] == wanted[1:]):
        return "G" if "G" in entries or not name else name
    if name is None:
        raise ValueError(f"it has no taps for {wanted.hop}: give {wanted.hop}_channel")
    return name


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


def _signs(entries: Entries, arrays: dict[str, Recorded]) -> Iterator[str]:
    """Yield the signs that the file means something other than what was read."""
    first, draws = next((name, array.least_frames) for name, array in arrays.items())
    if entries[first].origin == "HDF5":
        yield "it is HDF5 without MATLAB's marks, yet its axes were reversed as MATLAB's are"
    if len(entries[first].shape) < 3 and draws > 1:
        yield f"a column was read as {draws} draws of one tap"
    if scale_suspected(numbers_in(entries, first)):
        yield f"{first} looks like values in dB, which `linklevel import --gains db` converts"
    if delays := {name: entry for name, entry in entries.items() if DELAY_NAME.search(name)}:
        yield f"the delays {listing(delays)} are ignored"
    for name, array in arrays.items():
        if not decays(array.tap_powers):
            yield (
                f"the power of {name} does not decay over its {len(array.tap_powers)} taps, "
                "as if they were tones or draws"
            )
            break
