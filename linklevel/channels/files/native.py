"""`channel = FILE`: impulse responses in our own layout, with warnings if another seems meant."""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files import marks
from linklevel.channels.files.entries import DELAY_NAME, Entries, listing, numbers_in
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.files.sampling import Paths, Sampling, recorded
from linklevel.channels.files.sweeps import profile_of
from linklevel.channels.files.units import scale_suspected
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import ChannelFile, Hops, Recorded
from linklevel.channels.tdl import rms_spread
from linklevel.values import MAX_ANTENNAS, ImpossibleError

ARRAY_NAMES = {"first_hop": "G", "second_hop": "H", "direct_hop": "F"}
MAX_MAGNITUDE = 1e6
FAR_DB = 6  # a mean power this far from 0 dB is no accident of the draws
_AXES = "(draws, receive, transmit, taps)"
_WAY_OUT = "`linklevel import` converts other layouts"


class Wanted(NamedTuple):
    """A hop that a link takes from a file, with its antennas."""

    hop: str
    receive: int
    transmit: int


def load(
    setting: str, file: str, normalize: bool, wanted: tuple[Wanted, ...], sampling: Sampling
) -> ChannelFile:
    """Read and check a channel file, unless it is unchanged since the last time."""
    path = Path(file).expanduser()
    with reading(f'{setting} = "{file}"'):
        state = path.stat()
        version = path.resolve(), state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns
        has_units = bool(set(marks.imported_names(path)) - set(ARRAY_NAMES.values()))
        return _load(setting, file, version, wanted, normalize, sampling if has_units else None)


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
    setting: str,
    file: str,
    version: object,
    wanted: tuple[Wanted, ...],
    normalize: bool,
    sampling: Sampling | None,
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
    models = {}
    for hop, taps in hops.items():
        paths = sampling and _paths(entries, names[hop], sampling)
        taps = hops[hop] = paths.gains.reshape(*taps.shape[:3], -1) if paths else taps
        times = paths.gains.shape[3] if paths else 1
        if normalize and taps.any():
            taps /= np.abs(taps).max()
            taps /= np.sqrt(power(taps).sum(axis=3).mean() / times)
        digest.update(taps.data)
        if paths and sampling:
            models[hop] = _sampled(entries, names[hop], paths, sampling)
            digest.update(repr((paths.delays.tolist(), models[hop].motion)).encode())
        else:
            models[hop] = Recorded.of(taps)

    cautions = list(_of_bandwidth(what, entries, names.values(), sampling)) if sampling else []
    first = wanted[0].hop
    by_array = {names[hop]: facts for hop, facts in models.items()}
    if not marks.imported_names(path) and (signs := list(_signs(entries, by_array))):
        cautions.append(f"{what} may be misread: {'; '.join(signs)}. {_WAY_OUT}")
    levels = {hop: _power_db(model) for hop, model in models.items()}
    lively = (db for hop, db in levels.items() if db > -np.inf and hop != "direct_hop")
    if abs(level := max(lively, key=abs, default=0)) > FAR_DB:
        cautions.append(
            f"{what} has a mean power of {level:+.1f} dB, which adds to the Eb/N0: "
            f"set {setting.removesuffix('channel')}normalize_channel = true, unless you mean that"
        )
    which = "" if setting == "channel" else f", array {names[first]} for {first}"
    summary = (
        f'Channel "{file}"{which}: '
        f"{models[first].least_frames} draw(s), antennas {antennas_of(hops)}, "
        f"{_extent(models.values())}, mean power "
        f"{', '.join(f'{db:+.1f}' for db in levels.values())} dB."
    )
    return ChannelFile(setting, models, digest.hexdigest(), summary, tuple(cautions))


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
    if array.ndim == 5 and marks.TIME_STEP in entries:  # `_paths` reads the other times.
        array = array[:, :, :, 0]
    if entries[name].origin == "HDF5":  # under the name .mat, it counts as MATLAB's
        array = array.T
    if entries[name].origin != "numpy":  # MATLAB drops trailing axes of length 1
        array = array.reshape(array.shape + (1,) * (4 - array.ndim))
    return checked_taps(name, array)


def _paths(entries: Entries, name: str, sampling: Sampling) -> Paths:
    """Return an imported hop, with its delays in the link's samples."""
    own_rate = _number(entries, marks.SAMPLE_RATE)
    has_delays = name + marks.DELAYS in entries
    if not (sampling.rate or own_rate):
        raise ImpossibleError(
            f"its {'delays' if has_delays else 'times'} are in seconds, so the link needs "
            "tone_spacing_khz"
        )
    if has_delays and sampling.rate:
        gains = numbers_in(entries, name + marks.PATHS if own_rate else name)
        delays = numbers_in(entries, name + marks.DELAYS) * sampling.rate
    else:
        gains = numbers_in(entries, name)
        ratio = sampling.rate / own_rate if sampling.rate and own_rate else 1
        delays = ratio * np.arange(gains.shape[-1], dtype=float).reshape(1, 1, 1, -1)
    gains, delays = (each if each.ndim == 5 else each[:, :, :, None] for each in (gains, delays))
    return Paths(np.array(gains, np.complex128, order="C"), delays)


def _sampled(entries: Entries, name: str, paths: Paths, sampling: Sampling) -> Recorded:
    """Return the model of paths as that of a TDL is made, or of taps that are resampled."""
    rate = sampling.rate or _number(entries, marks.SAMPLE_RATE)
    keeps_delays = sampling.has_fft_size or name + marks.DELAYS not in entries
    time_step = _number(entries, marks.TIME_STEP) * rate or None
    return recorded(paths, sampling, keeps_delays, time_step)


def _number(entries: Entries, name: str) -> float:
    return float(numbers_in(entries, name)) if name in entries else 0.0


def _of_bandwidth(
    what: str, entries: Entries, names: Iterable[str], sampling: Sampling
) -> Iterator[str]:
    """Yield a warning if the link uses frequencies that the file's taps do not tell."""
    known = _number(entries, marks.SAMPLE_RATE)
    used = (sampling.rate or 0) * sampling.subcarriers / sampling.size
    if used > 1.001 * known > 0 and any(name + marks.DELAYS not in entries for name in names):
        yield (
            f"{what} covers {known / 1e6:g} MHz, but the link uses {used / 1e6:g} MHz, in which "
            "its response repeats: take fewer subcarriers, or a lower tone_spacing_khz"
        )


def _power_db(model: Recorded) -> float:
    total = model.tap_powers.sum()
    return float(10 * np.log10(total)) if total else mean_power_db(_first_moment(model))


def _first_moment(model: Recorded) -> Samples:
    return model.taps[:, :, :, 0] if model.motion else model.taps


def _extent(models: Collection[Recorded]) -> str:
    """Return the hops' length and their Doppler shift, in words."""
    extent = f"{max(model.taps.shape[-1] for model in models)} tap(s)"
    if last := max((model.delays or (0,))[-1] for model in models):
        extent = f"paths up to {last:.3g} samples"
    if shift := max(model.motion.doppler if model.motion else 0 for model in models):
        extent += f", a Doppler shift of about {shift:.2g} subcarrier spacings"
    return extent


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
    if marks.SAMPLE_RATE in entries:
        yield f"its {marks.SAMPLE_RATE} is ignored, so its taps are one sample of any link apart"
    for name, array in arrays.items():
        if not decays(array.tap_powers):
            yield (
                f"the power of {name} does not decay over its {len(array.tap_powers)} taps, "
                "as if they were tones or draws"
            )
            break
