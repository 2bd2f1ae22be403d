"""One response in a text or CSV file, as people and spreadsheets save it."""

import re
from pathlib import Path

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.settings.text import decoded
from linklevel.settings.values import tidy

MAX_BYTES = 1 << 24
_PARTS = r"(re|real|i|in.?phase)\b", r"(im|imag|imaginary|q|quadrature)\b"
_HEADER = "name the columns in a first line, such as delay,real,imag"
_NO_VALUE = r'(?:#[\w/¡¿]+[!?]|#n/?[abdv]|n/?a|null|none|-+)(?=[\s,;"]|$)'  # as spreadsheets put it
_COMMENT = rf'(?!{_NO_VALUE})#|^%|%(?! *(?:[,;\t"]|$))'  # and not the % of a percentage
Lines = list[tuple[int, str]]


def columns_in(path: Path) -> dict[str, Array]:
    """One row or column, or a real and an imaginary one, is `response`. Others keep their name."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it has more than the {MAX_BYTES:,} bytes that a text file may have")
    lines, comment = _lines(decoded(path.read_bytes())[0])
    separator = next((s for s in ";\t," if any(s in line for _, line in lines[1:] or lines)), None)
    rows = [_cells(line, separator) for _, line in lines]
    if not rows:
        raise ValueError("it holds no numbers")
    header = _cells(comment, separator)
    while len(rows) > 1 and len(rows[0]) == 1 and _are_words(rows[0] + rows[1]):  # a title
        rows, lines = rows[1:], lines[1:]
    if named := _are_words(rows[0]):
        header, rows, lines = rows[0], rows[1:], lines[1:]
    if not rows:
        raise ValueError("it holds no numbers")
    if len(header) != len(rows[0]) or not (named or _parts(header)):
        header = []
    halves = all(re.fullmatch(r"-?\d+(,\d+(e[+-]?\d+)?)?", line) for _, line in lines)
    if separator == "," and halves and not header:
        raise ValueError(f"its commas may be decimal or part columns: use points, or {_HEADER}")
    return _named(_table(lines, rows), header)


def _lines(text: str) -> tuple[Lines, str]:
    """The numbered lines that hold something, and the last comment before them."""
    lines, comment = Lines(), ""
    for number, line in enumerate(text.split("\n"), 1):
        content, *remark = re.split(_COMMENT, tidy(line), maxsplit=1)
        if content.strip(',;\t "') and not re.fullmatch('"?sep=.?"?', content):
            lines.append((number, content.strip()))
        elif remark and not lines:
            comment = remark[0]
    return lines, comment


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"(?<=[\d.]) +([+-]) +(?=[\d.])", r"\1", line)  # MATLAB's 1 + 2i
    parted = re.split(
        rf'{separator or " +"}(?=[^"]*(?:"[^"]*"[^"]*)*$)' if '"' in line else separator or " +",
        line,
    )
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
    """Neither numbers, nor numbers that are spoilt or missing."""
    return all(_number(c) is None and not re.match(rf"[-+]?\.?\d|{_NO_VALUE}", c) for c in cells)


def _table(lines: Lines, rows: list[list[str]]) -> Array:
    for (number, line), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} values, but the first has {len(rows[0])}"
            )
        if any(_number(cell) is None for cell in row):
            raise ValueError(f"line {number}, {line[:60]!r}, must hold only numbers")
    table = np.array([[_number(cell) for cell in row] for row in rows])
    return table if table.imag.any() else table.real


def _parts(header: list[str]) -> list[int]:
    """The columns of the real and the imaginary part, if there are such."""
    words = [name.replace("_", " ") for name in header]
    found = [
        [n for n, name in enumerate(words) if re.search(rf"\b{part}", name)] for part in _PARTS
    ]
    return [own[0] for own in found] if [len(own) for own in found] == [1, 1] else []


def _named(table: Array, header: list[str]) -> dict[str, Array]:
    if header[1:]:
        names = [
            re.sub(r"\W+", "_", name).strip("_") or f"column{n}" for n, name in enumerate(header, 1)
        ]
        if len(set(names)) < len(names):
            raise ValueError("two of its columns have one name")
        parts = _parts(header)
        joined = {"response": table[:, parts[0]] + 1j * table[:, parts[1]]} if parts else {}
        return joined | {name: table[:, n] for n, name in enumerate(names) if n not in parts}
    if 1 in table.shape:
        return {"response": table.ravel()}
    rising = table[0, 0].real >= 0 and (np.diff(table[:, 0].real) > 0).all()
    if table.shape[1] > 2 or np.iscomplexobj(table) or rising:
        raise ValueError(f"it is unclear what its {table.shape[1]} columns are: {_HEADER}")
    return {"response": table[:, 0] + 1j * table[:, 1]}
