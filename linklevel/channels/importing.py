"""`linklevel import`: a channel file in any layout, brought into our own."""

import io
import os
import re
import shlex
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Reals, Samples
from linklevel.channels import files, layouts
from linklevel.channels.models import ARRAY_NAMES, Hops
from linklevel.channels.readers import Entries, entries_in, numbers_in, reading
from linklevel.channels.tdl import rms_spread
from linklevel.settings.values import Number
from linklevel.writing import write_whole

Names = str | Sequence[str] | None


def import_channel(
    file: str | os.PathLike[str],
    arrays: Names = None,
    axes: Names = None,
    delays: Names = None,
    sample_rate: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Samples]:
    """Convert a channel file, print what was understood, and save it as the .npz file `out`.

    `arrays` names the first hop, then the second and the direct one. `axes` names each of their
    axes: draws, receive, transmit, and taps or tones. With `delays` in seconds and a `sample_rate`
    in Hz, the taps are paths. Without `axes`, the file's arrays are only listed.

    Returns G, H and any F, each (draws, receive, transmit, taps).
    """
    path, target = Path(file).expanduser(), None if out is None else Path(out).expanduser()
    if target and target.suffix.lower() != ".npz":
        raise ValueError(f'out = "{target}" must end in .npz')
    if target and target.exists() and path.exists() and target.samefile(path):
        raise ValueError(f'out = "{target}" would replace the file that is imported')
    if (delays is None) != (sample_rate is None):
        raise ValueError("delays, in seconds, and sample_rate, in Hz, go together")
    rate = Number(1e-9, 1e15, optional=True)("sample_rate", sample_rate)
    order = None if axes is None else layouts.axes_of(_names(axes), delays is not None)
    with reading(f'"{file}"'):
        entries = entries_in(path, path.suffix.lower(), nested=True)
        if not entries:
            raise ValueError("it holds no arrays of numbers")
        if order:
            names = _names(arrays) or _likely(entries, sure=True)
            hops, notes = _hops(entries, names, order, _names(delays), rate)
    if not order:
        print(_suggestion(str(file), entries, _names(arrays)))
        if target:
            raise ValueError(f'"{target}" was not written: give the axes')
        return {}
    named = {ARRAY_NAMES[hop]: taps for hop, taps in hops.items()}
    if target:
        data = io.BytesIO()
        np.savez(data, allow_pickle=False, **named)
        with zipfile.ZipFile(data, "a") as archive:
            archive.comment = files.IMPORTED
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, data.getvalue())
    print("\n".join([*_summary(hops), *notes, _usage(hops, target)]))
    return named


def _names(given: Names) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given or []
    return [str(word).strip() for word in words]


def _likely(entries: Entries, sure: bool = False) -> list[str]:
    """The arrays that hold the channel, as far as their names and sizes tell."""
    if "G" in entries:
        return ["G", "H", "F"][: 1 + ("H" in entries) * (1 + ("F" in entries))]
    if "response" in entries:
        return ["response"]
    sizes = {n: np.prod(e.shape) for n, e in entries.items() if not files.DELAY_NAME.search(n)}
    if sure and sum(size > 1 for size in sizes.values()) != 1 and len(entries) > 1:
        raise ValueError(f"say with `arrays` which of these hold the channel: {', '.join(entries)}")
    return [max(sizes or entries, key=lambda name: sizes.get(name, 0))]


def _hops(
    entries: Entries, names: list[str], axes: list[str], delays: list[str], rate: float
) -> tuple[Hops, list[str]]:
    if len(names) > 3 or len(delays) not in (0, 1, len(names)):
        raise ValueError("give at most three arrays, and one array of delays or one for each")
    hops, notes = Hops(), []
    for n, (hop, name) in enumerate(zip(ARRAY_NAMES, names, strict=False)):
        array = layouts.fitted(name, numbers_in(entries, name), axes, entries[name].origin)
        taps, done = layouts.ordered(array, axes), list[str]()
        if delays:
            own = delays[n % len(delays)]
            seconds = layouts.spread_over(own, numbers_in(entries, own), array.shape, axes)
            taps, done = layouts.from_paths(taps, layouts.ordered(seconds, axes), rate)
        elif "tones" in axes:
            taps, done = layouts.from_tones(taps)
        elif not files.decays(_profile(taps)):
            done = ["ITS POWER DOES NOT DECAY, so check that its taps are not tones or draws"]
        taps, trimmed = layouts.without_common_delay(taps)
        hops[hop] = files.checked_taps(name, taps)
        notes.append("; ".join([f"{ARRAY_NAMES[hop]} is {name}", *done, *trimmed]) + ".")
    if len(names) == 1:
        hops["second_hop"], how = _second_hop(hops["first_hop"])
        notes.append(how)
    if not delays and (ignored := [name for name in entries if files.DELAY_NAME.search(name)]):
        notes.append(
            f"{ignored[0]} is not used. If it holds the paths' delays, give it as `delays`."
        )
    files.check_together(hops)
    return hops, notes


def _second_hop(first: Samples) -> tuple[Samples, str]:
    """Half the draws apart, since neighbouring draws of a measurement are alike."""
    draws, square = len(first), first.shape[1] == first.shape[2]
    second = np.roll(first if square else first.swapaxes(1, 2), -(draws // 2), axis=0)
    how = f"frame n has draw n on the first hop, and draw n + {draws // 2} on the second"
    how = how if draws > 1 else "both have its one draw"
    return second, f"One array serves both hops: {how}{', transposed' * (not square)}."


def _profile(taps: Samples) -> Reals:
    return power(taps / (np.abs(taps).max() or 1)).sum(axis=(0, 1, 2))


def _summary(hops: Hops) -> list[str]:
    lines = []
    for hop, taps in hops.items():
        draws, receive, transmit, length = taps.shape
        profile = _profile(taps)
        lines.append(
            f"{ARRAY_NAMES[hop]}: {draws} draw(s), "
            f"{receive} receive x {transmit} transmit antennas, "
            f"{length} tap(s), mean power {files.mean_power_db(taps):+.1f} dB, "
            f"RMS delay spread {rms_spread(profile) if profile.any() else 0:.2f} samples"
        )
    return lines


def _usage(hops: Hops, target: Path | None) -> str:
    prefix, antennas = max(taps.shape[3] for taps in hops.values()) - 1, files.antennas_of(hops)
    words = ["linklevel", "run", "--channel", str(target), "--antennas", antennas]
    words += ["--streams", "1"] * ("1" in antennas) + ["--prefix", str(prefix)] * (prefix > 16)
    if max(abs(files.mean_power_db(taps)) for taps in list(hops.values())[:2]) > files.FAR_DB:
        words.append("--normalize-channel")
    then = f"Try: {shlex.join(words)}" if target else "Give `out` to save it."
    return f"The prefix needed is {prefix} samples. {then}"


def _suggestion(file: str, entries: Entries, chosen: list[str]) -> str:
    names = [name for name in chosen if name in entries] or _likely(entries)
    axes = layouts.guessed_axes(entries[names[0]].shape)
    with suppress(ValueError):
        array = layouts.fitted(names[0], numbers_in(entries, names[0]), axes, "")
        profile, paths = (
            _profile(layouts.ordered(array, axes)),
            any(map(files.DELAY_NAME.search, entries)),
        )
        if len(profile) >= 32 and not paths and not files.decays(profile):
            axes[axes.index("taps")] = "tones"
    words = ["linklevel", "import", file, "--arrays", ",".join(names), "--axes", ",".join(axes)]
    for name in [name for name in entries if files.DELAY_NAME.search(name)][:1]:
        words += ["--delays", name, "--sample-rate", "HZ"]
    words += ["--out", re.sub(r"(\.\w+)?$", ".taps.npz", Path(file).name, count=1)]
    return "\n".join(
        [
            f'"{file}" holds:',
            *(f"  {name}  {entry.shape}" for name, entry in entries.items()),
            "Name each axis as draws, receive, transmit, taps or tones. Check this guess:",
            f"  {shlex.join(words)}",
        ]
    )
