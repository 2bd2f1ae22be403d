"""An amplifier's AM/AM and AM/PM table, from a text file."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Reals
from blocks.radio.measured_amplifier import AmplifierCurve
from linklevel.channels.files.entries import Entries, numbers_in
from linklevel.channels.files.readers import reading
from linklevel.channels.files.spreadsheet import EXAMPLE_HEADER, columns_in
from linklevel.channels.files.units import words_of

_EXAMPLE = "pin_dbm,pout_dbm,phase_deg"
# In the order in which a name is tried, so that "output phase" is a phase
_ROLES = {
    "phase": r"phase\w*|pm|ampm|phi",
    "gain": r"gain\w*",
    "output": r"[pv]?out(put)?\w*|amam",
    "input": r"[pv]?in(put\w*)?|pin\w+",
}
# For each unit: the dB of a factor of ten, or 0 if it is in dB, and its level in dB
_LEVELS = {"dbm": (0, 0), "dbw": (0, 30), "db": (0, 0), "mw": (10, 0), "w": (10, 30)}
_LEVELS |= dict.fromkeys(("v", "mv", "volt", "volts", "amplitude", "magnitude"), (20, 0))
_LEAST_ROWS = 3


def curve_in(file: str) -> AmplifierCurve:
    """Return a file's curve, or raise `ValueError` with what is wrong with it."""
    path = Path(file).expanduser()
    with reading(f'amplifier = "{file}"'):
        state = path.stat()
        return _read(path.resolve(), state.st_size, state.st_mtime_ns, state.st_ctime_ns)


@lru_cache(maxsize=16)
def _read(path: Path, *version: int) -> AmplifierCurve:
    try:
        entries = columns_in(path)
    except ValueError as error:
        raise ValueError(str(error).replace(EXAMPLE_HEADER, _EXAMPLE)) from None
    names = _names_of_roles(entries)
    given = [names["input"], names.get("output") or names["gain"]]
    if len(numbers_in(entries, given[0])) < _LEAST_ROWS:
        raise ValueError(f"it needs at least {_LEAST_ROWS} rows")
    steps = np.diff(numbers_in(entries, given[0]).real)
    if not ((steps > 0).all() or (steps < 0).all()):
        row = int(np.argmax(steps * (steps[0] or 1) <= 0)) + 2
        raise ValueError(f"its input, {given[0]}, is not monotonic: see row {row} of its numbers")
    inputs_db, outputs_db = (_in_db(entries, name) for name in given)
    if "output" not in names:
        outputs_db = outputs_db + inputs_db
    phases = _radians(entries, names["phase"]) if "phase" in names else np.zeros(len(inputs_db))
    # A row for an input of 0 tells no gain.
    rows = [row for row in np.argsort(inputs_db) if np.isfinite(inputs_db[row])]
    if not np.isfinite(outputs_db[rows]).all():
        raise ValueError(f"{given[1]} is 0 for an input that is not")
    columns = inputs_db[rows], outputs_db[rows], np.unwrap(phases[rows])
    return AmplifierCurve(*(tuple(column.tolist()) for column in columns))


def _names_of_roles(entries: Entries) -> dict[str, str]:
    names: dict[str, str] = {}
    for name in (name for name, entry in entries.items() if name != "response"):
        words = words_of(entries, name) | {re.sub(r"[\W_]+", "", name)[:4]}
        roles = (r for r, pattern in _ROLES.items() if any(re.fullmatch(pattern, w) for w in words))
        if (role := next(roles, None)) and names.setdefault(role, name) != name:
            raise ValueError(f"both {names[role]} and {name} may be its {role}: keep one")
    if "input" not in names or not names.keys() & {"output", "gain"}:
        raise ValueError(
            "its units are unclear: name its input, its output or gain, and any phase in a first "
            f"line, with their units, as in {_EXAMPLE}"
        )
    return names


def _in_db(entries: Entries, name: str) -> Reals:
    values = numbers_in(entries, name).real.astype(float)
    words = words_of(entries, name)
    words |= {"dbm"} if any(word.endswith("dbm") for word in words) else set()
    if not (unit := next((unit for unit in _LEVELS if unit in words), None)):
        raise ValueError(
            f"the unit of {name} is unclear: say dBm, dB, mW, W or, for amplitudes, V, as in "
            f"{_EXAMPLE}"
        )
    per_decade, level_db = _LEVELS[unit]
    if not per_decade:
        return values + level_db
    if values.min() < 0:
        raise ValueError(f"{name} has negative values, which cannot be in {unit}: are they in dB?")
    with np.errstate(divide="ignore"):
        return per_decade * np.log10(values) + level_db


def _radians(entries: Entries, name: str) -> Reals:
    values = numbers_in(entries, name).real.astype(float)
    words = " ".join(words_of(entries, name))
    if re.search(r"deg", words) or entries[name].unit == "\u00b0":
        return np.radians(values)
    if not re.search(r"\brad", words):
        raise ValueError(f"the unit of {name} is unclear: say deg or rad, as in {_EXAMPLE}")
    return values
