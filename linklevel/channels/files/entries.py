"""An array in a file, and arrays that are the two halves of complex numbers."""

import math
import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.values import FEW_ANTENNAS

MAX_VALUES = 250_000_000  # in one array: 4 GB
DELAY_NAME = re.compile(r"tau|delay|dly|toa\b", re.IGNORECASE)
FREQUENCY_NAME = re.compile(r"freq|hz|tone|subcarrier|stimulus|^f$", re.IGNORECASE)
_SPELLINGS = (
    *(("real", imaginary) for imaginary in ("imag", "imaginary", "img", "im")),
    *((real, "quadrature") for real in ("in_phase", "inphase")),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
)


class Entry(NamedTuple):
    """One array of a file, which is unpacked only when it is needed."""

    shape: tuple[int, ...]  # as the program that wrote it shows it
    unpack: Callable[[], Array]
    origin: str = "numpy"  # or MATLAB, HDF5 or text
    unit: str = ""  # as the file states it
    axes: tuple[str, ...] = ()  # where the file tells them
    problem: str = ""  # why it cannot be read
    half_of: str = ""  # the entry that has it as its real or imaginary part


class Entries(dict[str, Entry]):
    """A file's arrays under their names.

    `notes` say what was passed over or taken for something else.
    """

    def __init__(self) -> None:
        self.notes: list[str] = []


def held(array: Array, origin: str, unit: str = "") -> Entry:
    return Entry(array.shape, lambda: array, origin, unit)


def unreadable(problem: str) -> Entry:
    return Entry((), lambda: np.empty(0), problem=problem)


def listing(entries: dict[str, Entry]) -> str:
    return ", ".join(f"{name} {entry.shape}" for name, entry in entries.items()) or "nothing"


def numbers_in(entries: Entries, name: str, gaps: bool = False) -> Array:
    """Return one of the arrays, if it holds finite numbers.

    With `gaps`, NaN and -infinity pass too.
    """
    if name not in entries:
        raise ValueError(f"it has no array {name}, only: {listing(entries)}")
    if entries[name].problem:
        raise ValueError(f"{name} cannot be read: {entries[name].problem}")
    if math.prod(shape := entries[name].shape) > MAX_VALUES:
        raise ValueError(f"{name} has shape {shape}: more than {MAX_VALUES:,} values")
    try:
        array = np.asarray(entries[name].unpack())
    except ValueError as error:
        pickled = (
            "is a pickled object, which is never loaded" if "allow_pickle" in str(error) else ""
        )
        raise ValueError(f"{name} {pickled or f'cannot be read ({error})'}") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}, and so no values")
    refuse_gaps(name, np.isinf(array) & (array != -np.inf) if gaps else ~np.isfinite(array))
    return array


def refuse_gaps(name: str, gaps: Array) -> None:
    """Raise `ValueError` at the first value that is marked as missing."""
    if gaps.any():
        index = np.argwhere(gaps)[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity, first at {index}, counting from 0")


def pairs_among(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """Return the names that differ only as `real` does from `imag`, under what they have
    in common.
    """
    typed = {name.lower(): name for name in names}
    pairs = {}
    used = set[str]()
    for real, imaginary in _SPELLINGS:
        for lower, name in typed.items():
            for found in re.finditer(real, lower):
                start, end = found.span()
                other = typed.get(lower[:start] + imaginary + lower[end:])
                if other and not used & {name, other}:
                    stem = re.sub("_+", "_", name[:start] + name[end:]).strip("_.")
                    pairs[name] = stem, other
                    used |= {name, other}
    return {pairs[name][0]: (name, pairs[name][1]) for name in names if name in pairs}


def join_halves(entries: Entries, pairs: dict[str, tuple[str, str]]) -> None:
    """Add each pair as one array. A table's pairs together are its `response`."""
    whole = {}
    for stem, names in pairs.items():
        real, imaginary = (entries[name] for name in names)
        if real.shape == imaginary.shape and not (real.problem or imaginary.problem):
            name = "response" if real.origin == "text" and len(pairs) == 1 else stem or "response"
            name = f"h{name}" if name.isdigit() else name
            name += "_complex" if name in entries else ""
            whole[name] = real._replace(unpack=_joiner(real, imaginary))
            entries.update({half: entries[half]._replace(half_of=name) for half in names})
    entries.update(whole)
    if len(whole) > 1 and all(entry.origin == "text" for entry in whole.values()):
        entries["response"] = _stacked(whole)
        entries.notes.append(f"The pairs of columns {', '.join(whole)} together are response.")


def _joiner(real: Entry, imaginary: Entry) -> Callable[[], Array]:
    return lambda: real.unpack() + 1j * imaginary.unpack()


def _stacked(columns: dict[str, Entry]) -> Entry:
    """Stack the columns.

    Names such as h12 or rx0_tx1 fill a matrix, and others a row of antennas.
    """
    names = sorted(columns, key=lambda name: [int(n) for n in re.findall(r"\d+", name)])
    table = np.array([columns[name].unpack() for name in names])
    places = [tuple(re.findall(r"\d", name)) for name in names]
    sides = [len(set(side)) for side in zip(*places, strict=False)]
    axes: tuple[str, ...] = ("transmit" if re.search("tx", names[0]) else "receive",)
    if set(map(len, places)) == {2} and math.prod(sides) == len(set(places)) == len(names):
        table = table.reshape(*sides, -1)
        axes = ("transmit", "receive") if re.search("tx.*rx", names[0]) else ("receive", "transmit")
    if max(table.shape[:-1]) > FEW_ANTENNAS:
        axes = ("draws",) * len(axes)
    return held(table, "text")._replace(axes=(*axes, "taps"))
