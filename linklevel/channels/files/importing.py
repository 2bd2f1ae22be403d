"""`linklevel import`: a channel file in any layout, brought into our own."""

import io
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Array, Samples
from linklevel.channels.files import marks, native
from linklevel.channels.files.converting import ImportedHop, Names, Reading, converted, in_time
from linklevel.channels.files.entries import Entries
from linklevel.channels.files.native import ARRAY_NAMES
from linklevel.channels.files.programs import known_layout
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.files.readings import Offer, offers_of
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.tdl import rms_spread
from linklevel.shell import command_line
from linklevel.writing import write_whole

WAY_OUT = """
This always works: read the file in Python, bring its taps into one array, and hand that over.
  import numpy as np, linklevel as ll
  np.savez("mine.npz", G=taps)  # shaped (draws, receive, transmit, taps)
  ll.import_channel("mine.npz", axes="draws,receive,transmit,taps", out="taps.npz")"""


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
    delay_unit: str | None = None,
    tones: str | Sequence[int] | None = None,
    time_step: float | str | None = None,
) -> dict[str, Samples]:
    """Convert a channel file, print what was understood, and save it as the .npz file `out`.

    `arrays` names the first hop, then the second and the direct one. `axes` names each of their
    axes: draws, receive, transmit, taps or tones (subcarriers), times, and parts. With `delays`,
    the taps are paths; `delay_unit` is s, us, ns or samples. `sample_rate` is that of the taps, in
    Hz, and `time_step` the seconds between the times. `gains` is linear, db or loss-db, and
    `phases` names the arrays that go with such magnitudes. `tones`, such as "1-26,38-63", are those
    to fit the taps to. `taps` is how many to keep, in place of those above the noise.

    Files from Sionna and QuaDRiGa need no `axes`. Of any other, the arrays and the likely readings
    are then only listed.

    Returns G, H and any F, each (draws, receive, transmit, taps), with any times before the taps.
    Paths without a `sample_rate` stay paths, and come with G_delays and so on, in seconds.
    """
    path = Path(file).expanduser()
    target = None if out is None else Path(out).expanduser()
    if target and target.suffix.lower() != ".npz":
        raise ValueError(f'out = "{target}" must end in .npz')
    if target and target.exists() and path.exists() and target.samefile(path):
        raise ValueError(f'out = "{target}" would replace the file that is imported')
    flags = {
        "arrays": arrays, "axes": axes, "delays": delays, "sample_rate": sample_rate,
        "gains": gains, "phases": phases, "taps": taps, "delay_unit": delay_unit, "tones": tones,
        "time_step": time_step,
    }  # fmt: skip
    wanted = Reading.of(**flags)
    if target and not wanted.axes:
        with reading(f'"{file}"', WAY_OUT):
            layout = known_layout(entries_in(path, nested=True), bool(wanted.time_step))
        if layout and wanted.arrays in ([], [layout["arrays"]]):
            wanted = Reading.of(**flags | layout)
    if not wanted.axes:
        list_readings(str(file), wanted.arrays)
        if target:
            raise ValueError(f'"{target}" was not written: give the axes')
        return {}
    with reading(f'"{file}"', WAY_OUT):
        entries = entries_in(path, nested=True)
        hops, notes = converted(entries, wanted)
    stored = _stored(hops, wanted.time_step)
    if target:
        data = io.BytesIO()
        np.savez(data, **stored)  # type: ignore[arg-type]
        with zipfile.ZipFile(data, "a") as archive:
            archive.comment = marks.IMPORTED
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, data.getvalue())
    summary = (f"{ARRAY_NAMES[name]}: {_described(hop)}" for name, hop in hops.items())
    print("\n".join([*summary, *entries.notes, *notes, _usage(hops, target)]))
    endings = ("",) if _has_taps(hops["first_hop"]) else ("", marks.DELAYS)
    return {n + end: stored[n + end] for n in map(ARRAY_NAMES.__getitem__, hops) for end in endings}


def _has_taps(hop: ImportedHop) -> bool:
    return bool(hop.rate) or hop.delays is None


def _stored(hops: dict[str, ImportedHop], time_step: float | None) -> dict[str, Array]:
    """Return the arrays of the file. docs/channels.md describes them."""
    first = hops["first_hop"]
    numbers = {marks.SAMPLE_RATE: first.rate, marks.TIME_STEP: first.times > 1 and time_step}
    stored = {name: np.array(value) for name, value in numbers.items() if value}
    for name, hop in hops.items():
        hop = hop.changed(lambda array: in_time(array, first.times)) if first.times > 1 else hop
        stored[ARRAY_NAMES[name]] = hop.taps
        if hop.paths is not None and hop.delays is not None:
            stored[ARRAY_NAMES[name] + marks.DELAYS] = _without_repeats(hop.delays)
            stored |= {ARRAY_NAMES[name] + marks.PATHS: hop.paths} if hop.rate else {}
    return stored


def _without_repeats(delays: Array) -> Array:
    """Cut each axis but the last along which nothing changes to a length of 1."""
    for axis in range(delays.ndim - 1):
        first = delays.take([0], axis)
        delays = first if (first == delays).all() else delays
    return delays


def _described(hop: ImportedHop) -> str:
    first_times = hop.changed(lambda array: array[:: hop.times])
    text = native.described(first_times.taps)
    if not _has_taps(hop) and first_times.delays is not None:
        powers = power(first_times.taps).ravel()
        spread = rms_spread(powers, first_times.delays.ravel()) if powers.any() else 0
        text = text.replace("tap(s)", "path(s)").partition("spread")[0]
        text += f"spread {1e9 * spread:.4g} ns"
    text += f", at {hop.rate / 1e6:g} MHz" if hop.rate else ""
    return text + (f", {hop.times} times a draw" if hop.times > 1 else "")


def list_readings(file: str, arrays: list[str]) -> list[Offer]:
    """Print what a file holds, and the commands that may import it."""
    with reading(f'"{file}"', WAY_OUT):
        entries = entries_in(Path(file).expanduser(), nested=True)
        print(_contents(file, entries))
        if layout := known_layout(entries, has_time_step=False):
            _suggest_known(file, entries, layout)
            return []
        offers, decided = offers_of(entries, arrays)
    if decided:
        print("Its names and units leave one reading.")
    else:
        print(
            "The file does not say how to read it. Check these readings against what you know of "
            "it: none need be right.\nAdd --plot readings.png to draw their power delay profiles "
            "side by side."
        )
    if any("sample_rate" in offer.flags for offer in offers) and not decided:
        print("Each sample rate is an example. A link with tone_spacing_khz needs none.")
    for number, offer in enumerate(offers, 1):
        flags = offer.flags | {"out": Path(file).with_suffix(".taps.npz").name}
        words = [word for flag in flags for word in (f"--{flag.replace('_', '-')}", flags[flag])]
        print(f"{f'{number}. ' if offers[1:] else ''}{native.described(offer.taps)}")
        print(f"  {command_line(['linklevel', 'import', file, *words])}")
    return offers


def _suggest_known(file: str, entries: Entries, layout: dict[str, str]) -> None:
    words = ["linklevel", "import", file, "--out", Path(file).with_suffix(".taps.npz").name]
    program = "QuaDRiGa" if layout["arrays"].endswith("coeff") else "Sionna"
    print(f"Its names and shapes are those of {program}, with the axes {layout['axes']}.")
    print(f"  {command_line(words)}")
    if entries[layout["arrays"]].shape[-1] > 1:
        print("If the last axis is time, add --time-step with its step in seconds.")


def _contents(file: str, entries: Entries) -> str:
    lines = (
        f"  {name}  {f'cannot be read: {entry.problem}' if entry.problem else entry.shape}"
        for name, entry in entries.items()
    )
    return "\n".join([f'"{file}" holds:', *lines, *entries.notes])


def _usage(imported: dict[str, ImportedHop], target: Path | None) -> str:
    hops = {name: hop.taps for name, hop in imported.items()}
    first = imported["first_hop"]
    has_taps = _has_taps(first)
    prefix = (max(taps.shape[3] for taps in hops.values()) - 1) * has_taps
    antennas = native.antennas_of(hops)
    words = ["linklevel", "run", "--channel", str(target), "--antennas", antennas]
    words += (["--streams", "1"] if "1" in antennas else []) + (
        ["--prefix", str(prefix)] if prefix > 16 else []
    )
    words += (
        ["--block-length", str(min(1 << prefix.bit_length(), MAX_BLOCK_LENGTH))]
        if prefix > 63
        else []
    )
    if max(abs(native.mean_power_db(taps)) for taps in list(hops.values())[:2]) > native.FAR_DB:
        words.append("--normalize-channel")
    if not has_taps or (first.times > 1 and not first.rate):
        words += ["--tone-spacing-khz", "15", "--fft-size", "128"]
    then = f"Try: {command_line(words)}" if target else "Give `out` to save it."
    if not has_taps:
        last = max(hop.delays.max() for hop in imported.values() if hop.delays is not None)
        return f"The prefix needed is {1e9 * last:.4g} ns. {then}"
    return f"The prefix needed is {prefix} samples. {then}"
