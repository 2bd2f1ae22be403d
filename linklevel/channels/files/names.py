"""What the names in a file tell of its arrays."""

import math
import re

import numpy as np

from linklevel.channels.files.entries import DELAY_NAME, FREQUENCY_NAME, Entries, numbers_in
from linklevel.channels.files.units import words_of

_PHASE = re.compile(r"(?<!in)(?<!in_)phase|(^|[\W_])(ph|phi|arg)($|[\W_])", re.IGNORECASE)
_IN_TIME = {"cir", "fir", "ir", "impulse", "tap", "taps"}
_ON_TONES = {"cfr", "ctf", "csi", "sweep", "transfer"}
_CHANNEL = re.compile(r"gain|power|pwr|amp|mag|loss|coef|chan|response|^[gh]\d*$")
_OTHER = re.compile(
    r"pos(ition)?s?$|^(loc|coord|xyz|lat|lon|dist|angle|ao[ad]|zo[ad]|do[ad]|azi|elev|time|ind|idx)"
    r"|^(n[tr]x|id|order|columns|rssi|snr|speed|velocity)$"
)


def only_channel(entries: Entries) -> list[str]:
    """Return the arrays to import where the user names none."""
    if ours := our_arrays(entries):
        return ours
    if "response" in entries:
        return ["response"]
    whole = readable(entries)
    sizes = {
        name: math.prod(entries[name].shape) for name in whole if not _is_beside(entries, name)
    }
    if sum(size > 1 for size in sizes.values()) != 1 and len(entries) > 1:
        raise ValueError(f"say with `arrays` which of these hold the channel: {', '.join(whole)}")
    return [max(sizes or whole, key=lambda name: sizes.get(name, 0))]


def our_arrays(entries: Entries) -> list[str]:
    """Return the names G, H and F, as far as the file has them in turn."""
    names = "G", "H", "F"
    return [name for n, name in enumerate(names) if set(names[: n + 1]) <= entries.keys()]


def readable(entries: Entries) -> list[str]:
    """Return the names of the whole numeric arrays, or raise `ValueError` if there is none."""
    whole = [name for name, entry in entries.items() if not (entry.problem or entry.half_of)]
    if not whole:
        causes = "; ".join(f"{name}: {entry.problem}" for name, entry in entries.items())
        raise ValueError(f"it holds no arrays of numbers{f' ({causes})' if causes else ''}")
    return whole


def possible_channels(entries: Entries) -> list[str]:
    """Return all but those whose names say that they are something else, the largest first."""
    if ports := _transmissions(entries):
        return ports
    if "response" in entries:
        return ["response"]
    sizes = {name: math.prod(entries[name].shape) for name in readable(entries)}
    kept = (n for n in sizes if sizes[n] > 1 or len(sizes) == 1)
    return sorted((n for n in kept if not _is_other(entries, n)), key=lambda name: -sizes[name])


def says_channel(entries: Entries, name: str) -> bool:
    words = _stems(entries, name)
    return bool(words & (_IN_TIME | _ON_TONES)) or any(map(_CHANNEL.search, words))


def domain_of(entries: Entries, name: str) -> str | None:
    """Return "taps" or "tones" if the names say which the array holds, and otherwise None."""
    words = _stems(entries, name)
    shape = entries[name].shape
    swept = any(
        FREQUENCY_NAME.search(other) and other != name and 1 < math.prod(entry.shape) in shape
        for other, entry in entries.items()
    )
    in_time = bool(words & _IN_TIME)
    on_tones = bool(swept or words & _ON_TONES)
    return None if in_time == on_tones else "taps" if in_time else "tones"


def phases_beside(entries: Entries, name: str) -> str | None:
    """Return the array that holds the phases of these magnitudes."""
    alike = [n for n, entry in entries.items() if n != name and entry.shape == entries[name].shape]
    found = next((other for other in alike if _PHASE.search(other)), None)
    return found if found and not np.iscomplexobj(numbers_in(entries, name, gaps=True)) else None


def delays_in(entries: Entries) -> list[str]:
    whole = (name for name, entry in entries.items() if not entry.problem)
    return [n for n in whole if DELAY_NAME.search(n) and math.prod(entries[n].shape) > 1]


def stated_numbers(entries: Entries, pattern: str) -> set[float]:
    """Return the values of the fields that have such a name."""
    named = (n for n in entries if re.fullmatch(pattern, n.rpartition(".")[2], re.IGNORECASE))
    arrays = (np.asarray(entries[name].unpack()) for name in named if not entries[name].problem)
    return {float(v) for array in arrays if array.dtype.kind in "iuf" for v in np.unique(array)}


def stated_rates(entries: Entries) -> set[float]:
    return stated_numbers(entries, r"fs|sampl\w*_?(rate|freq)\w*")


def _transmissions(entries: Entries) -> list[str]:
    """Return a network analyser's S-parameters from one port to a later one, or else all."""
    found = {n: re.search(r"(?:^|_)s(\d\d?)_?(\d\d?)$", n.lower()) for n in readable(entries)}
    ports = {name: (int(match[1]), int(match[2])) for name, match in found.items() if match}
    forward = [name for name, (into, out_of) in ports.items() if into > out_of]
    return forward or [n for n, (into, out_of) in ports.items() if into != out_of] or list(ports)


def _stems(entries: Entries, name: str) -> set[str]:
    return {word.rstrip("0123456789") for word in words_of(entries, name)}


def _is_other(entries: Entries, name: str) -> bool:
    field = name.rpartition(".")[2]
    words = re.split(r"[\W_\d]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", field).lower())
    told = any(map(_OTHER.search, words)) and not set(words) & (_IN_TIME | _ON_TONES)
    aside = told or _is_beside(entries, name)
    return aside and not np.iscomplexobj(entries[name].unpack())


def _is_beside(entries: Entries, name: str) -> bool:
    """Return whether it describes another array's values: by their delays, phases or
    frequencies.
    """
    size = math.prod(entries[name].shape)
    others = (e for n, e in entries.items() if n != name and not (e.problem or e.half_of))
    axis = FREQUENCY_NAME.search(name) and any(math.prod(e.shape) >= size for e in others)
    return bool(axis or DELAY_NAME.search(name) or _PHASE.search(name))
