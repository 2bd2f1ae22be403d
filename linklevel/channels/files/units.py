"""Gains, phases and delays in the units that files have them in."""

import re

import numpy as np

from blocks.kernels.arrays import Array, Reals
from linklevel.channels.files.entries import Entries, numbers_in
from linklevel.values import Choice

GAINS = Choice(("linear", "db", "loss-db"))
DELAY_UNITS = Choice(("s", "us", "ns", "samples"))
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3}
_SECONDS |= {"s": 1, "sec": 1, "seconds": 1}


def words_of(entries: Entries, name: str) -> set[str]:
    """Return the words of an array's name and unit: delayNs, delay_ns and "delay (ns)" all
    have ns.
    """
    return set(
        re.split(
            r"[\W_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", "_", f"{name} {entries[name].unit}").lower()
        )
    )


def scale_suspected(array: Array, words: set[str] | None = None) -> str | None:
    """Return the value of `gains` that these look like, if that is not linear."""
    values = array[np.isfinite(array) & (array != 0)]
    if np.iscomplexobj(array) or not values.size:
        return None
    if values.min() > 0 and any("loss" in word for word in words or ()):
        return "loss-db"
    named = any(re.search("db[mw]?$", word) for word in words or ())
    return "db" if named or (values.max() < 0 and values.min() <= -3) else None


def suspected_of(entries: Entries, name: str) -> str | None:
    return scale_suspected(numbers_in(entries, name, gaps=True), words_of(entries, name))


def amplitudes(entries: Entries, name: str, gains: str | None) -> Array:
    """Return an array's linear amplitudes, with NaN where there is no value."""
    array = numbers_in(entries, name, gaps=True)
    if gains is None and (scale := scale_suspected(array, words_of(entries, name))):
        values = array[np.isfinite(array)]
        raise ValueError(
            f"{name} runs from {values.min():g} to {values.max():g}, and looks like values in dB: "
            f"say --gains {scale}, or --gains linear if they are amplitudes"
        )
    if gains in (None, "linear"):
        return np.where(np.isinf(array), np.nan, array)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex, so it cannot be in dB")
    return 10 ** (np.minimum(array * (-1.0 if gains == "loss-db" else 1.0), 400) / 20)


def delay_unit_of(entries: Entries, name: str) -> str | None:
    """Return the unit that an array's name or its row of units states, or None."""
    words = words_of(entries, name)
    if words & {"samp", "sample", "samples"}:
        return "samples"
    return next((unit for unit in _SECONDS if unit in words), None)


def seconds(
    entries: Entries, name: str, unit: str | None, rate: float | None
) -> tuple[Array, list[str]]:
    """Return the delays in seconds, and a note of their unit.

    Without a rate, a sample counts as a second.
    """
    delays = numbers_in(entries, name, gaps=True)
    unit = unit or delay_unit_of(entries, name) or "s"
    each = 1 / (rate or 1) if unit == "samples" else _SECONDS[unit]
    return delays * each, [] if each == 1 else [f"the delays are in {unit}"]


def radians(entries: Entries, name: str) -> tuple[Reals, list[str]]:
    """Return the phases in radians, and a note.

    Without a stated unit, those beyond 2 pi are degrees.
    """
    phases = numbers_in(entries, name, gaps=True)
    words = " ".join(words_of(entries, name))
    if np.iscomplexobj(phases):
        raise ValueError(f"the phases {name} must be real")
    degrees = bool((np.abs(phases) > 6.3).any()) and not re.search(r"\brad", words)
    if degrees or re.search(r"\bdeg", words) or entries[name].unit == "\u00b0":
        return np.radians(phases), [f"its phases are {name}, in degrees"]
    return phases, [f"its phases are {name}, in radians"]
