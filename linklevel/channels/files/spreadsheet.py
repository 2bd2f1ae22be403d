"""Responses in a text or CSV file, as people and spreadsheets save it."""

import csv
import re
from itertools import zip_longest
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.channels.files.entries import Entries, held, join_halves, pairs_among
from linklevel.text import FAILED_CELL, decoded
from linklevel.values import tidy

MAX_BYTES = 1 << 24
_PARTS = r"(re|real|i|in.?phase)\b", r"(im|imag|imaginary|q|quadrature)\b"
EXAMPLE_HEADER = "delay,real,imag"
_HEADER = f"name the columns in a first line, such as {EXAMPLE_HEADER}"
_NO_VALUE = rf'(?:{FAILED_CELL}|n/?a|null|none|-+)(?=[\s,;"]|$)'  # as spreadsheets put it
_COMMENT = rf'(?!{_NO_VALUE})#|^%|^"?!|%(?! *(?:[,;\t"]|$))'  # and not the % of a percentage
_BRACKETED = re.compile(r"\( *[-+]?[\d.,]+(e[+-]?\d+)? *\)")
_UNIT = re.compile(
    r"\(?([pnu\u00b5\u03bcm]?(s|sec|v|w)|[kmg]?hz|db[mw]?|deg(rees?)?|\u00b0|rad(ians?)?|"
    r"lin(ear)?|a\.?u\.?|v/[mv]|seconds?|volts?|samples?)\)?"
)
_MARKER = (
    r'"?sep=.?"?|[\s,;"]*(begin \w+|end)[\s,;"]*'  # of a spreadsheet, or around an analyser's data
)
_NOTES = "(note|comment|remark|description|label)s?"
Lines = list[tuple[int, str]]


def columns_in(path: Path) -> Entries:
    """Return the columns of a text file.

    One row or column, or real and imaginary ones, are `response`. Others keep their name.
    """
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it has more than the {MAX_BYTES:,} bytes that a text file may have")
    entries = Entries()
    lines, comment = _lines(decoded(path.read_bytes())[0])
    separator = _separator(lines)
    rows = [_cells(line, separator) for _, line in lines]
    header = _cells(comment, separator)
    units = list[str]()
    while len(rows) > 1 and len(rows[0]) == 1 and _are_words(rows[0] + rows[1]):  # a title
        if all(map(_UNIT.fullmatch, rows[1])):
            break
        rows = rows[1:]
        lines = lines[1:]
    if named := bool(rows) and _are_words(rows[0]):
        header = rows[0]
        rows = rows[1:]
        lines = lines[1:]
        if rows and _are_units(rows[0]):
            entries.notes.append(f"Line {lines[0][0]} is a row of units, and was passed over.")
            units = rows[0]
            rows = rows[1:]
            lines = lines[1:]
    if not rows:
        raise ValueError("it holds no numbers")
    if not (named or (len(header) == len(rows[0]) and _pairs(_names(header)))):
        header = []
    halves = all(re.fullmatch(r"-?\d+(,\d+(e[+-]?\d+)?)?", line) for _, line in lines)
    if separator == "," and halves and not header:
        raise ValueError(f"its commas may be decimal or part columns: use points, or {_HEADER}")

    remarks = _remarks(rows, header)
    for n in remarks:
        name = f" ({header[n]})" if n < len(header) else ""
        entries.notes.append(f"Column {n + 1}{name} holds notes, and was passed over.")
    header, units, *rows = (
        [cell for n, cell in enumerate(row) if n not in remarks] for row in (header, units, *rows)
    )
    table = _table(lines, _signed(lines, rows, entries.notes))
    if header[1:] and len(header) != table.shape[1]:
        if _pairs(_names(header)) or len(table) > 1 < table.shape[1]:
            raise ValueError(f"it names {len(header)} columns, but has {table.shape[1]}")
        header = []
    _name_columns(entries, table, header, units)
    return entries


def _separator(lines: Lines) -> str | None:
    """Return the separator.

    One that is in every line of numbers wins, since a note may hold any.
    """
    data = [re.sub('"[^"]*"', "", line) for _, line in lines[1:] or lines]
    numeric = [line for line in data if re.search(r"\d", line)] or data
    for test, among in ((all, numeric), (any, data)):
        for separator in ";\t,":
            if among and test(separator in line for line in among):
                return separator
    return None


def _lines(text: str) -> tuple[Lines, str]:
    """Return the numbered lines that hold something, and the last comment before them."""
    lines = Lines()
    comment = ""
    for number, line in enumerate(text.split("\n"), 1):
        content, *remark = re.split(_COMMENT, tidy(line), maxsplit=1)
        if content.strip(',;\t "') and not re.fullmatch(_MARKER, content):
            lines.append((number, content.strip()))
        elif remark and not lines:
            comment = remark[0]
    return lines, comment


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"(?<=[\d.]) +([+-]) +(?=[\d.])", r"\1", line)  # MATLAB's 1 + 2i
    parted = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    cells = [cell.strip(" \"'[]") for cell in parted]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    if not re.search(r"\d|nan|inf", cell) or "_" in cell:
        return None
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", cell.replace(",", ".")))
    except ValueError:
        return None


def _are_words(cells: list[str]) -> bool:
    """Return whether no cell is a number, nor a number that is spoilt or missing."""
    return all(_number(c) is None and not re.match(rf"[-+]?\.?\d|{_NO_VALUE}", c) for c in cells)


def _are_units(cells: list[str]) -> bool:
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    if cells and all(re.fullmatch(r"\(?-*\)?", cell) for cell in cells):
        return True
    return bool(known) and _are_words([cell for cell in cells if cell not in (*known, "-")])


def _remarks(rows: list[list[str]], header: list[str]) -> list[int]:
    """Return the columns that hold no number, or that are named as notes.

    A spoilt number is no note.
    """
    columns = list(zip_longest(header, *rows, fillvalue=""))
    found = []
    halves = {name for pair in _pairs(_names(header)).values() for name in pair}
    for n, (title, *cells) in enumerate(columns):
        numbers = any(_number(cell) is not None for cell in cells)
        words = any(cell and _are_words([cell]) for cell in cells) or (title and not any(cells))
        needed = n < len(header) and _names(header)[n] in halves
        if re.fullmatch(_NOTES, title) or (words and not numbers and not needed):
            found.append(n)
    return found if len(found) < len(columns) else []


def _signed(lines: Lines, rows: list[list[str]], notes: list[str]) -> list[list[str]]:
    """Return the rows with a minus sign in place of brackets.

    A spreadsheet may write -0.12 as (0.12). Python's (1+2j) is a complex number.
    """
    bracketed = [
        (number, cell)
        for (number, _), row in zip(lines, rows, strict=True)
        for cell in row
        if _BRACKETED.fullmatch(cell)
    ]
    if not bracketed:
        return rows
    number, first = bracketed[0]
    if any(cell.lstrip("( ").startswith("-") for row in rows for cell in row):
        raise ValueError(
            f"line {number} has {first}, but the file has minus signs too, so its sign is unclear: "
            "write negative numbers with a minus, and no brackets"
        )
    notes.append(f"Numbers in brackets are negative, as {first} in line {number}.")
    return [[f"-{c.strip('( )')}" if _BRACKETED.fullmatch(c) else c for c in row] for row in rows]


def _table(lines: Lines, rows: list[list[str]]) -> Array:
    for (number, line), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} values, but the first has {len(rows[0])}"
            )
        if not row or any(_number(cell) is None for cell in row):
            raise ValueError(f"line {number}, {line[:60]!r}, must hold only numbers")
    table = np.array([[_number(cell) for cell in row] for row in rows])
    return table if table.imag.any() else table.real


def _names(header: list[str]) -> list[str]:
    """Return the columns' names, with numbers on those that come again, as in re,im,re,im."""
    names = [re.sub(r"\W+", "_", t).strip("_") or f"column{n}" for n, t in enumerate(header, 1)]
    return [
        f"{name}_{names[: n + 1].count(name)}" if names.count(name) > 1 else name
        for n, name in enumerate(names)
    ]


def _pairs(names: list[str]) -> dict[str, tuple[str, str]]:
    """Return the pairs of real and imaginary columns.

    One real and one imaginary column belong together, however else their names differ.
    """
    real, imaginary = (
        [name for name in names if re.search(rf"\b{part}", name.replace("_", " "))]
        for part in _PARTS
    )
    lone = {"": (real[0], imaginary[0])} if len(real) == len(imaginary) == 1 else {}
    pairs = pairs_among(names)
    return pairs if len(pairs) > 1 else lone or pairs


def _name_columns(entries: Entries, table: Array, header: list[str], units: list[str]) -> None:
    names = _names(header)
    stated = [unit.strip("()") for unit in units] + [""] * (len(header) + 1)
    if header[1:]:
        for n, name in enumerate(names):
            entries[name] = held(table[:, n], "text", stated[n])
        _join_polar(entries)
        return join_halves(entries, _pairs(names))
    if 1 in table.shape:
        entries["response"] = held(table.ravel(), "text", stated[0] or "".join(names))
        return None
    rising = table[0, 0].real >= 0 and (np.diff(table[:, 0].real) > 0).all()
    if table.shape[1] > 2 or np.iscomplexobj(table) or rising:
        raise ValueError(f"it is unclear what its {table.shape[1]} columns are: {_HEADER}")
    entries["response"] = held(table[:, 0] + 1j * table[:, 1], "text")
    return None


def _join_polar(entries: Entries) -> None:
    """Join magnitudes and phases: a network analyser's S21(DB) and S21(DEG) become s21."""
    for name in list(entries):
        found = re.fullmatch(r"(.*s\d\d)_?(db|logmag|mag|lin)", name)
        ends = ("deg", "ang", "phase", "phase_deg", "rad") if found else ()
        angle = next((n for end in ends if found and (n := f"{found[1]}_{end}") in entries), None)
        if found and angle and found[1] not in entries:
            sizes = entries[name].unpack()
            phasors = entries[angle].unpack()
            sizes = 10 ** (sizes.clip(max=400) / 20) if found[2] in ("db", "logmag") else sizes
            phasors = phasors if angle.endswith("rad") else np.radians(phasors)
            entries[found[1]] = held(sizes * np.exp(1j * phasors), "text")
