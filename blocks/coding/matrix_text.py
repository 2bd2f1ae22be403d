"""Parity-check matrices as text: MacKay's alist, AFF3CT's .qc, plain tables and Octave's files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from charset_normalizer import from_bytes

from blocks.coding.matrix import Matrix, check_size, lifted_matrix, matrix_of, matrix_of_ones
from blocks.kernels.arrays import Array

MATRIX_NAMES = "H", "h", "pcm", "parity_check_matrix"  # These win where a file has several arrays.
_MOST_BYTES = 100_000_000


class _Line(NamedTuple):
    number: int
    values: list[int]

    def fault(self, problem: str) -> ValueError:
        return ValueError(f"line {self.number} {problem}")


def matrix_in_text(path: Path, lifting: int | None) -> Matrix:
    """Read a text file. Its layout is told from its first lines, or from the suffix .qc."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"it is larger than {_MOST_BYTES // 10**6} MB")
    encodings = ["ascii", "utf_8", "utf_16", "cp1252"]
    text = str(from_bytes(path.read_bytes(), cp_isolation=encodings, threshold=1).best() or "")
    if re.search(r"^# name: .*\s+# type: ", text, re.MULTILINE):
        return _of_table(_octave(text), lifting)
    lines = _lines(text)
    widths = [len(line.values) for line in lines]
    is_table = len(set(widths)) == 1 and widths[0] > 2
    if path.suffix.lower() == ".qc" and widths[:1] == [3] and lifting is None:
        is_table = False  # Its first line has the three sizes.
    if is_table or (widths[1:] and widths[0] > 3 and widths[0] == widths[1]):
        return _of_table(_table(lines), lifting)
    is_quasi_cyclic = path.suffix.lower() == ".qc" or (
        path.suffix.lower() != ".alist" and widths[:1] == [3]
    )
    if lifting is not None and not (is_quasi_cyclic and lines and lifting in lines[0].values[2:]):
        raise ValueError("lifting is for a bare table of shifts, but the file states its own sizes")
    return _quasi_cyclic(iter(lines)) if is_quasi_cyclic else _alist(iter(lines))


def _of_table(table: Any, lifting: int | None) -> Matrix:
    return matrix_of(table) if lifting is None else lifted_matrix(table, lifting)


def _lines(text: str) -> list[_Line]:
    """Return the lines of numbers. Text may stand above and below them, and after #, % or //."""
    lines: list[_Line] = []
    remark = None
    for number, line in enumerate(re.split("\r\n?|\n", text), 1):
        is_failed_cell = re.match(r"#[A-Z/0]+[!?]?[,;\t]-?\d", line)  # as a spreadsheet puts it
        content = line if is_failed_cell else re.split("[#%]|//", line, maxsplit=1)[0]
        content = content.replace("\u2212", "-")
        words = re.sub(r'^\s*\w+\s*=\s*\[|[\[\],;"]', " ", content).split()
        if len(words) == 1 and re.fullmatch("[01]{4,}", words[0]):  # a row without separators
            words = list(words[0])
        try:
            values = list(map(_whole_number, words))
        except ValueError:
            fault = ValueError(f"line {number} must be whole numbers, not {line.strip()[:40]!r}")
            numbers = sum(bool(re.fullmatch(r"-?[\d.]+", word)) for word in words)
            if re.match(r"[-\d]", words[0]) or 2 * numbers > len(words):  # It is no remark.
                raise fault from None
            remark = remark or (fault if lines else None)
            continue
        if values and remark:
            raise remark
        if values:
            lines.append(_Line(number, values))
    return lines


def _whole_number(word: str) -> int:
    """Return the value of one entry.

    MATLAB and numpy save even zeros and ones as floats. Some tables have "-" for -1.
    """
    if word.isdecimal():
        return int(word)
    if not (value := -1.0 if word == "-" else float(word)).is_integer():
        raise ValueError(word)
    return int(value)


def _table(lines: list[_Line]) -> Array:
    for line in lines:
        if len(line.values) != len(lines[0].values):
            raise line.fault(
                f"has {len(line.values)} values, but the first has {len(lines[0].values)}"
            )
    return np.array([line.values for line in lines])


def _octave(text: str) -> Any:
    """Return the one matrix in a file of Octave's `save`, which may be dense or sparse."""
    import scipy.sparse

    parts = re.split(r"^# name: (.*?)\s*$", text, flags=re.MULTILINE)[1:]
    variables = dict(zip(parts[::2], parts[1::2], strict=True))
    names = [name for name, body in variables.items() if re.search("# type: .*matrix", body)]
    if len(names := [name for name in names if name in MATRIX_NAMES] or names) != 1:
        raise ValueError(
            f"it must hold one matrix, or one named H, but holds {', '.join(variables)}"
        )
    body = variables[names[0]]
    header = dict(re.findall(r"^# (\w+): (.*?)\s*$", body, re.MULTILINE))
    lines = _lines(body)
    if "ndims" in header:  # The sizes come first, and then the values column by column.
        values = [value for line in lines[1:] for value in line.values]
        return np.reshape(values, lines[0].values, order="F")
    shape = int(header["rows"]), int(header["columns"])
    check_size(*shape)
    table = _table(lines)
    if "sparse" in header["type"]:
        return scipy.sparse.coo_array((table[:, 2], table[:, :2].T - 1), shape)
    if table.shape != shape:
        raise ValueError(f"it says that {names[0]} has the shape {shape}, but holds {table.shape}")
    return table


def _check_size_on(line: _Line, *sizes: int) -> None:
    try:
        check_size(*sizes)
    except ValueError as error:
        raise line.fault(f"says that {error}") from None


def _next(lines: Iterator[_Line], what: str, count: int | None = None) -> _Line:
    """Return the next line, or with a `count` so many numbers, which may run over several lines."""
    if (line := next(lines, None)) is None:
        raise ValueError(f"it ends before {what}")
    while count and len(line.values) < count and (more := next(lines, None)):
        line.values.extend(more.values)
    if count and len(line.values) != count:
        raise line.fault(f"must be {what}, which are {count} numbers")
    return line


def _alist(lines: Iterator[_Line]) -> Matrix:
    """Read MacKay's format, which CommPy's design files have too.

    A list may be padded with zeros.
    """
    head = _next(lines, "the counts of columns and rows", 2)
    columns, rows = head.values
    _check_size_on(head, rows, columns)
    _next(lines, "the greatest weights of a column and a row", 2)
    sizes = {"column": columns, "row": rows}
    weights = {kind: _next(lines, f"the {kind}s' weights", size) for kind, size in sizes.items()}
    for line in weights.values():
        _check_size_on(line, rows, columns, sum(line.values))
    by_column = _lists(lines, "column", weights["column"].values, rows)
    rest = [line for line in lines if any(line.values)]
    if not rest:  # The lists of the rows only repeat those of the columns.
        places = _ones(by_column, 1, columns)
        if np.bincount(places // columns, minlength=rows).tolist() != weights["row"].values:
            raise weights["row"].fault(
                "has weights of the rows that the columns' lists do not give"
            )
        return matrix_of_ones(places, columns)
    lines = iter(rest)
    by_row = _lists(lines, "row", weights["row"].values, columns)
    if extra := next((line for line in lines if any(line.values)), None):
        raise extra.fault(f"follows the last of {rows} rows")
    ones = _ones(by_row, columns, 1), _ones(by_column, 1, columns)
    if not np.array_equal(*ones):
        row, column = divmod(int(np.setxor1d(*ones)[0]), columns)
        in_row = by_row[row]
        in_column = by_column[column]
        raise ValueError(
            f"line {in_column.number} for column {column + 1} and line {in_row.number} for row "
            f"{row + 1} disagree on whether the two meet"
        )
    return matrix_of_ones(ones[0], columns)


def _lists(lines: Iterator[_Line], kind: str, weights: list[int], most: int) -> list[_Line]:
    """Return the index lists. One of weight 0 is a blank line, or only padding."""
    lists = list[_Line]()
    filled = (line for line in lines if any(line.values))
    for n, weight in enumerate(weights, 1):
        line = (
            _next(filled, f"the list of {kind} {n}")
            if weight
            else _Line(lists[-1].number if lists else 0, [])
        )
        places = [value for value in line.values if value]
        if wrong := [value for value in places if not 0 < value <= most]:
            raise line.fault(f"has the index {wrong[0]}, but they run from 1 to {most}")
        if len(set(places)) != len(places):
            raise line.fault("has an index twice")
        if len(places) != weight:
            raise line.fault(
                f"lists {len(places)} ones counted from 1, but {kind} {n} has the weight {weight}"
            )
        lists.append(_Line(line.number, places))
    return lists


def _ones(lists: list[_Line], own_step: int, listed_step: int) -> Array:
    """Return the places of the ones along the rows, in rising order."""
    owners = np.arange(len(lists)).repeat([len(line.values) for line in lists])
    listed = np.fromiter((value for line in lists for value in line.values), np.int64) - 1
    return np.sort(owners * own_step + listed * listed_step)


def _quasi_cyclic(lines: Iterator[_Line]) -> Matrix:
    """Read a .qc file: columns, rows and lifting size, the shifts, and the transmitted columns."""
    head = _next(lines, "the counts of columns and rows, and the lifting size", 3)
    if min(head.values) < 1:
        raise head.fault("must be three sizes above 0")
    columns, rows, size = head.values
    table = list[list[int]]()
    _check_size_on(head, rows * size, columns * size)
    for row in range(1, rows + 1):
        line = _next(lines, f"row {row} of {rows}")
        if len(line.values) != columns:
            raise line.fault(f"has {len(line.values)} shifts, but there are {columns} columns")
        if wrong := [shift for shift in line.values if not -1 <= shift < 2**31]:
            raise line.fault(
                f"has the shift {wrong[0]}, but -1 is the least and stands for no block"
            )
        table.append(line.values)
    sent = next(lines, None) or _Line(0, [1] * columns)
    if len(sent.values) != columns or not {*sent.values} <= {0, 1}:
        raise sent.fault(
            f"follows the {rows} rows, so must say by 1 or 0 which of {columns} columns are sent"
        )
    if extra := next(lines, None):
        raise extra.fault("follows the line that says which columns are sent")
    return lifted_matrix(table, size)._replace(sent=np.repeat(sent.values, size) > 0)
