"""What a file holds, and the command that probably imports it, with what is in doubt."""

import math
import re
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Reals, Samples
from linklevel.channels.files import layouts, sweeps, units
from linklevel.channels.files.entries import DELAY_NAME, Entries, numbers_in
from linklevel.channels.files.native import decays
from linklevel.settings.values import MAX_ANTENNAS

_PHASE = re.compile(r"(?<!in)(?<!in_)phase|(^|[\W_])(ph|phi|arg)($|[\W_])", re.IGNORECASE)
_FREQUENCY = re.compile(r"freq|hz|tone|subcarrier|^f$", re.IGNORECASE)
_GAIN = re.compile(r"gain|power|amp|mag|loss|coef|csi|cir|cfr|chan|(^|\.)h", re.IGNORECASE)


def likely_arrays(entries: Entries, sure: bool = False) -> list[str]:
    """The arrays that hold the channel, as far as their names and sizes tell."""
    if "G" in entries:
        return ["G", "H", "F"][: 1 + ("H" in entries) * (1 + ("F" in entries))]
    if "response" in entries:
        return ["response"]
    whole = [name for name, entry in entries.items() if not (entry.problem or entry.half_of)]
    if not whole:
        causes = "; ".join(f"{name}: {entry.problem}" for name, entry in entries.items())
        raise ValueError(f"it holds no arrays of numbers{f' ({causes})' if causes else ''}")
    sizes = {name: math.prod(entries[name].shape) for name in whole if not _is_beside(name)}
    for name in [name for name in sizes if _FREQUENCY.search(name)]:  # the axis of another
        if any(size >= sizes[name] for other, size in sizes.items() if other != name):
            del sizes[name]
    if sure and sum(size > 1 for size in sizes.values()) != 1 and len(entries) > 1:
        raise ValueError(f"say with `arrays` which of these hold the channel: {', '.join(whole)}")
    return [max(sizes or whole, key=lambda name: (sizes.get(name, 0), bool(_GAIN.search(name))))]


def _is_beside(name: str) -> bool:
    return bool(DELAY_NAME.search(name) or _PHASE.search(name))


def phases_beside(entries: Entries, name: str) -> str | None:
    """The array that holds the phases of these magnitudes."""
    alike = [n for n, entry in entries.items() if n != name and entry.shape == entries[name].shape]
    found = next((other for other in alike if _PHASE.search(other)), None)
    return found if found and not np.iscomplexobj(numbers_in(entries, name, gaps=True)) else None


def suggestion(file: str, entries: Entries, chosen: list[str]) -> str:
    names = [name for name in chosen if name in entries] or likely_arrays(entries)
    names = list(dict.fromkeys(entries[name].half_of or name for name in names))
    flags, doubts = {"arrays": ",".join(names), "axes": ""}, list[str]()
    axes = list(entries[names[0]].axes) or _axes_of_shape(entries[names[0]].shape)
    with suppress(ValueError):  # the conversion will say why
        _look_inside(entries, names[0], axes, flags, doubts)
    flags["axes"] = ",".join(axes)
    flags["out"] = re.sub(r"(\.\w+)?$", ".taps.npz", Path(file).name, count=1)
    words = [word for flag, value in flags.items() for word in (f"--{flag}", value)]
    return "\n".join(
        [
            f'"{file}" holds:',
            *(
                f"  {name}  {f'cannot be read: {entry.problem}' if entry.problem else entry.shape}"
                for name, entry in entries.items()
            ),
            *entries.notes,
            *doubts,
            "Name each axis as draws, receive, transmit, taps, tones or parts. Check this guess:",
            f"  {shlex.join(['linklevel', 'import', file, *words])}",
        ]
    )


def _axes_of_shape(shape: tuple[int, ...]) -> list[str]:
    """The first two short axes in a row are antennas. The last of the other long ones is taps."""
    if len([length for length in shape if length > 1]) <= 1:
        return ["taps"]
    axes = ["draws"] * len(shape)
    pairs = [n for n in range(len(shape) - 1) if max(shape[n : n + 2]) <= MAX_ANTENNAS]
    if pairs and len(shape) > 2:
        first = min(pairs, key=lambda n: max(shape[n : n + 2]))
        if pairs == [0, 1] and len(shape) == 4 and shape[3] > 2 * MAX_ANTENNAS:  # our own order
            first = 1 if shape[2] <= 4 else first
        axes[first : first + 2] = "receive", "transmit"
    rest = [n for n, axis in enumerate(axes) if axis == "draws"]
    axes[rest[0] if axes[0] == "receive" else rest[-1]] = "taps"
    return axes


def _look_inside(
    entries: Entries, name: str, axes: list[str], flags: dict[str, str], doubts: list[str]
) -> None:
    """Improve the guess by the values."""
    array = numbers_in(entries, name, gaps=True)
    timed = [other for other in entries if DELAY_NAME.search(other)]
    delays = max(timed, key=lambda other: math.prod(entries[other].shape), default=None)
    if scale := units.suspected_of(entries, name):
        flags["gains"] = scale
    if phases := phases_beside(entries, name):
        flags["phases"] = phases
    plain = not (np.iscomplexobj(array) or scale or phases or delays)
    if plain and array.ndim > 1 and array.shape[-1] == 2 < array.size:
        axes[:] = [*_axes_of_shape(array.shape[:-1]), "parts"]
        doubts.append(f"{name} is real, so its last axis may hold real and imaginary parts.")
    if delays:
        flags["delays"], flags["sample-rate"] = delays, "HZ"
        flags["sample-rate"] = _sample_rate(units.seconds(entries, delays)[0])
        doubts.append("The sample rate is only an example: give that of your system, in Hz.")
        return
    array = layouts.fitted(name, units.amplitudes(entries, name, scale or "linear"), axes, "")
    values = layouts.ordered(*layouts.whole_numbers(name, np.nan_to_num(array), axes))
    swept = any(
        _FREQUENCY.search(n) and math.prod(e.shape) == values.shape[3] for n, e in entries.items()
    )
    tones, doubt = (True, "") if swept else _are_tones(values)
    if tones:
        axes[axes.index("taps")] = "tones"
    if doubt:
        guess, other = ("tones", "taps") if tones else ("taps", "tones")
        doubts.append(f"It is unsure whether these are {guess} or {other}: {doubt}.")


def _are_tones(values: Samples) -> tuple[bool, str]:
    """Taps gather their power in a few places, and tones do so once transformed. With any doubt."""
    profile = sweeps.profile_of(values)
    if len(profile) < 8 or not profile.any():
        return False, ""
    if (spur := sweeps.spur_among(profile)) is not None:
        rest = values * (np.arange(len(profile)) != spur)
        tones = _spread(np.fft.ifft(rest)) < _spread(rest) / 2
        return tones, f"value {spur} is far stronger than all others, and the rest does not decay"
    ratio = _spread(np.fft.ifft(values)) / _spread(values)
    if decays(profile):
        return (
            ratio < 0.25,
            "" if ratio >= 1 else "the power decays, but so does that of the transform",
        )
    if ratio < 0.5:
        return True, ""
    return len(
        profile
    ) >= 32 and ratio < 2, "the power does not decay, nor clearly once transformed"


def _spread(values: Samples) -> float:
    """About how many places along the last axis share the power."""
    profile = sweeps.profile_of(values)
    return float(profile.sum() ** 2 / (profile**2).sum()) if profile.any() else 1.0


def _sample_rate(seconds: Reals) -> str:
    """A round one at which the paths fit into the default prefix."""
    known = seconds.real[np.isfinite(seconds)]
    if not known.size or not (span := np.ptp(known)):
        return "1e6"
    decade = math.floor(math.log10(16 / span))
    return f"{max(step for step in (1, 2, 5) if step * 10.0**decade * span <= 16.01)}e{decade}"
