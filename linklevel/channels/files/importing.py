"""`linklevel import`: a channel file in any layout, brought into our own."""

import io
import os
import shlex
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Samples
from linklevel.channels.files import guessing, layouts, native, sweeps, units
from linklevel.channels.files.entries import DELAY_NAME, Entries, refuse_gaps
from linklevel.channels.files.native import ARRAY_NAMES
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.models import Hops
from linklevel.channels.tdl import rms_spread
from linklevel.settings.declared import MAX_BLOCK_LENGTH
from linklevel.settings.values import Number
from linklevel.writing import write_whole

Names = str | Sequence[str] | None


class _Layout(NamedTuple):
    axes: list[str]
    rate: float
    gains: str | None
    taps: int | None


def import_channel(
    file: str | os.PathLike[str],
    arrays: Names = None,
    axes: Names = None,
    delays: Names = None,
    sample_rate: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    gains: str | None = None,
    phases: Names = None,
    taps: int | str | None = None,
) -> dict[str, Samples]:
    """Convert a channel file, print what was understood, and save it as the .npz file `out`.

    `arrays` names the first hop, then the second and the direct one. `axes` names each of their
    axes: draws, receive, transmit, taps or tones, and parts. With `delays` in seconds and a
    `sample_rate` in Hz, the taps are paths. `gains` is linear, db or loss-db, and `phases` names
    the arrays that go with such magnitudes. `taps` is how many to keep, in place of those above
    the noise. Without `axes`, the file's arrays are only listed.

    Returns G, H and any F, each (draws, receive, transmit, taps).
    """
    path, target = Path(file).expanduser(), None if out is None else Path(out).expanduser()
    if target and target.suffix.lower() != ".npz":
        raise ValueError(f'out = "{target}" must end in .npz')
    if target and target.exists() and path.exists() and target.samefile(path):
        raise ValueError(f'out = "{target}" would replace the file that is imported')
    if (delays is None) != (sample_rate is None):
        raise ValueError("delays, in seconds, and sample_rate, in Hz, go together")
    layout = _Layout(
        [] if axes is None else layouts.axes_of(_names(axes), delays is not None),
        Number(1e-9, 1e15, optional=True)("sample_rate", sample_rate),
        None if gains is None else units.GAINS("gains", gains),
        Number(1, MAX_BLOCK_LENGTH, whole=True, optional=True)("taps", taps),
    )
    with reading(f'"{file}"'):
        entries = entries_in(path, nested=True)
        if layout.axes:
            names = _names(arrays) or guessing.likely_arrays(entries, sure=True)
            hops, notes = _hops(entries, names, _names(delays), _names(phases), layout)
        else:
            notes = [guessing.suggestion(str(file), entries, _names(arrays))]
    if not layout.axes:
        print(*notes)
        if target:
            raise ValueError(f'"{target}" was not written: give the axes')
        return {}
    named = {ARRAY_NAMES[hop]: own for hop, own in hops.items()}
    if target:
        data = io.BytesIO()
        np.savez(data, allow_pickle=False, **named)
        with zipfile.ZipFile(data, "a") as archive:
            archive.comment = native.IMPORTED
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, data.getvalue())
    print("\n".join([*_summary(hops), *entries.notes, *notes, _usage(hops, target)]))
    return named


def _names(given: Names) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given or []
    return [str(word).strip() for word in words]


def _hops(
    entries: Entries, names: list[str], delays: list[str], phases: list[str], layout: _Layout
) -> tuple[Hops, list[str]]:
    if len(names) > 3 or len(delays) not in (0, 1, len(names)):
        raise ValueError("give at most three arrays, and one array of delays or one for each")
    if len(phases) not in (0, len(names)):
        raise ValueError("give one array of phases for each array of magnitudes")
    hops, notes = Hops(), []
    for n, (hop, name) in enumerate(zip(ARRAY_NAMES, names, strict=False)):
        beside = (own[n % len(own)] if own else None for own in (delays, phases))
        taps, done = _taps(entries, name, layout, *beside)
        taps, trimmed = layouts.without_common_delay(taps)
        if taps.shape[3] > MAX_BLOCK_LENGTH:
            raise ValueError(
                f"{name} has {taps.shape[3]} taps, of at most {MAX_BLOCK_LENGTH}: --taps N keeps "
                "the strongest N in a row"
            )
        hops[hop] = native.checked_taps(name, taps)
        notes.append("; ".join([f"{ARRAY_NAMES[hop]} is {name}", *done, *trimmed]) + ".")
    if len(names) == 1:
        hops["second_hop"], how = _second_hop(hops["first_hop"])
        notes.append(how)
    if not delays and (ignored := [name for name in entries if DELAY_NAME.search(name)]):
        notes.append(
            f"{ignored[0]} is not used. If it holds the paths' delays, give it as `delays`."
        )
    native.check_together(hops)
    return hops, notes


def _taps(
    entries: Entries, name: str, layout: _Layout, delays: str | None, phases: str | None
) -> layouts.Converted:
    array, done = _gains(entries, name, layout.gains, phases)
    array = layouts.fitted(name, array, layout.axes, entries[name].origin)
    array, axes = layouts.whole_numbers(name, array, layout.axes)
    taps, in_db = layouts.ordered(array, axes), layout.gains not in (None, "linear")
    gaps = np.isnan(taps)
    if delays:
        seconds, unit = units.seconds(entries, delays)
        seconds = layouts.ordered(layouts.spread_over(delays, seconds, array.shape, axes), axes)
        gaps, done = gaps | ~np.isfinite(seconds), done + unit
    # Without delays or dB, NaN is padding only at the end of responses shorter than the longest.
    padding = (np.diff(gaps * 1, axis=3) >= 0).all() and not gaps[..., -1].all()
    if gaps.all() or "tones" in axes or not (delays or in_db or padding):
        refuse_gaps(name, np.isnan(array) | gaps.all())
    if gaps.any():
        taps = np.where(gaps, 0, taps)
        done.append(f"{gaps.sum()} of its values are NaN, which means no path")
        if dead := gaps.all(axis=(1, 2, 3)).sum():
            done.append(f"{dead} DRAWS HAVE NO PATH AT ALL, and are dead links")
    more: list[str] = []
    if "tones" in axes:
        taps, more = sweeps.from_tones(taps, layout.taps)
        return taps, done + more
    if delays:
        coherent = bool(phases) or not in_db
        taps, more = layouts.from_paths(taps, np.where(gaps, 0, seconds), layout.rate, coherent)
    elif not native.decays(sweeps.profile_of(taps)):
        more = ["ITS POWER DOES NOT DECAY, so check that its taps are not tones or draws"]
    taps, cut = sweeps.strongest_taps(taps, layout.taps or taps.shape[3])
    return taps, done + more + cut


def _gains(entries: Entries, name: str, scale: str | None, phases: str | None) -> layouts.Converted:
    array, done = units.amplitudes(entries, name, scale), list[str]()
    if whole := entries[name].half_of:
        done.append(f"THAT IS ONLY HALF OF EACH NUMBER, and {whole} has both parts")
    if phases:
        angles, done = units.radians(entries, phases)
        if angles.shape != array.shape or np.iscomplexobj(array):
            raise ValueError(f"the phases {phases} need real magnitudes of their own shape")
        return array * np.exp(1j * angles), done
    if unused := guessing.phases_beside(entries, name):
        done.append(f"ITS PHASES ARE LEFT OUT, unless you say --phases {unused}")
    elif scale not in (None, "linear"):
        done.append("it has no phases, so all are 0")
    return array, done


def _second_hop(first: Samples) -> tuple[Samples, str]:
    """Half the draws apart, since neighbouring draws of a measurement are alike."""
    draws, square = len(first), first.shape[1] == first.shape[2]
    second = np.roll(first if square else first.swapaxes(1, 2), -(draws // 2), axis=0)
    how = f"frame n has draw n on the first hop, and draw n + {draws // 2} on the second"
    how = how if draws > 1 else "both have its one draw"
    return second, f"One array serves both hops: {how}{', transposed' * (not square)}."


def _summary(hops: Hops) -> list[str]:
    lines = []
    for hop, taps in hops.items():
        draws, receive, transmit, length = taps.shape
        profile = sweeps.profile_of(taps)
        lines.append(
            f"{ARRAY_NAMES[hop]}: {draws} draw(s), "
            f"{receive} receive x {transmit} transmit antennas, "
            f"{length} tap(s), mean power {native.mean_power_db(taps):+.1f} dB, "
            f"RMS delay spread {rms_spread(profile) if profile.any() else 0:.2f} samples"
        )
    return lines


def _usage(hops: Hops, target: Path | None) -> str:
    prefix, antennas = max(taps.shape[3] for taps in hops.values()) - 1, native.antennas_of(hops)
    words = ["linklevel", "run", "--channel", str(target), "--antennas", antennas]
    words += ["--streams", "1"] * ("1" in antennas) + ["--prefix", str(prefix)] * (prefix > 16)
    words += ["--block-length", str(min(1 << prefix.bit_length(), MAX_BLOCK_LENGTH))] * (
        prefix > 63
    )
    if max(abs(native.mean_power_db(taps)) for taps in list(hops.values())[:2]) > native.FAR_DB:
        words.append("--normalize-channel")
    then = f"Try: {shlex.join(words)}" if target else "Give `out` to save it."
    return f"The prefix needed is {prefix} samples. {then}"
