"""`linklevel import`: a channel file in any layout, brought into our own."""

import io
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Samples
from linklevel.channels.files import native
from linklevel.channels.files.converting import Names, Reading, converted
from linklevel.channels.files.entries import Entries
from linklevel.channels.files.native import ARRAY_NAMES
from linklevel.channels.files.readers import entries_in, reading
from linklevel.channels.files.readings import Offer, offers_of
from linklevel.channels.maxima import MAX_BLOCK_LENGTH
from linklevel.channels.models import Hops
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
) -> dict[str, Samples]:
    """Convert a channel file, print what was understood, and save it as the .npz file `out`.

    `arrays` names the first hop, then the second and the direct one. `axes` names each of their
    axes: draws, receive, transmit, taps or tones (subcarriers), and parts. With `delays` and a
    `sample_rate` in Hz, the taps are paths; `delay_unit` is s, us, ns or samples. `gains` is
    linear, db or loss-db, and `phases` names the arrays that go with such magnitudes. `tones`, such
    as "1-26,38-63", are those to fit the taps to. `taps` is how many to keep, in place of those
    above the noise. Without `axes`, the file's arrays and its likely readings are only listed.

    Returns G, H and any F, each (draws, receive, transmit, taps).
    """
    path = Path(file).expanduser()
    target = None if out is None else Path(out).expanduser()
    if target and target.suffix.lower() != ".npz":
        raise ValueError(f'out = "{target}" must end in .npz')
    if target and target.exists() and path.exists() and target.samefile(path):
        raise ValueError(f'out = "{target}" would replace the file that is imported')
    wanted = Reading.of(
        arrays=arrays, axes=axes, delays=delays, sample_rate=sample_rate, gains=gains,
        phases=phases, taps=taps, delay_unit=delay_unit, tones=tones,
    )  # fmt: skip
    if not wanted.axes:
        list_readings(str(file), wanted.arrays)
        if target:
            raise ValueError(f'"{target}" was not written: give the axes')
        return {}
    with reading(f'"{file}"', WAY_OUT):
        entries = entries_in(path, nested=True)
        hops, notes = converted(entries, wanted)
    named = {ARRAY_NAMES[hop]: taps for hop, taps in hops.items()}
    if target:
        data = io.BytesIO()
        np.savez(data, **named)  # type: ignore[arg-type]
        with zipfile.ZipFile(data, "a") as archive:
            archive.comment = native.IMPORTED
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, data.getvalue())
    summary = (f"{name}: {native.described(taps)}" for name, taps in named.items())
    print("\n".join([*summary, *entries.notes, *notes, _usage(hops, target)]))
    return named


def list_readings(file: str, arrays: list[str]) -> list[Offer]:
    """Print what a file holds, and the commands that may import it."""
    with reading(f'"{file}"', WAY_OUT):
        entries = entries_in(Path(file).expanduser(), nested=True)
        print(_contents(file, entries))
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
        print("Each sample rate is an example: give that of your system, in Hz.")
    for number, offer in enumerate(offers, 1):
        flags = offer.flags | {"out": Path(file).with_suffix(".taps.npz").name}
        words = [word for flag in flags for word in (f"--{flag.replace('_', '-')}", flags[flag])]
        print(f"{f'{number}. ' if offers[1:] else ''}{native.described(offer.taps)}")
        print(f"  {command_line(['linklevel', 'import', file, *words])}")
    return offers


def _contents(file: str, entries: Entries) -> str:
    lines = (
        f"  {name}  {f'cannot be read: {entry.problem}' if entry.problem else entry.shape}"
        for name, entry in entries.items()
    )
    return "\n".join([f'"{file}" holds:', *lines, *entries.notes])


def _usage(hops: Hops, target: Path | None) -> str:
    prefix = max(taps.shape[3] for taps in hops.values()) - 1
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
    then = f"Try: {command_line(words)}" if target else "Give `out` to save it."
    return f"The prefix needed is {prefix} samples. {then}"
