"""Error rates that other programs have saved."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scipy.special import betaincinv

from linklevel.plots.curve_columns import (
    COUNTS,
    RATES,
    SNR_SETTINGS,
    CurveColumn,
    Named,
    columns_of,
)
from linklevel.plots.text_table import TextRow, TextTable, is_number, table_in
from linklevel.study.result import Result
from linklevel.text import decoded

FILE = "curve_file"
_MOST_BYTES = 1 << 22
_GROUPED = r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*"


class _Point(NamedTuple):
    line: int
    curve: str  # the name of its error rate's column, where there are several
    words: tuple[str, ...]  # the row's text, such as a scheme's name
    values: dict[str, float]


def load_curve(
    path: str | os.PathLike[str], x: str | int | None = None, y: str | int | None = None
) -> list[Result]:
    """Return the points of an AFF3CT trace, of OpenAirInterface's counts, or of a plain table.

    Add them to your own results, and `plot` lays them over those. A row has `ebn0_db`, `snr_db`
    (also for an Es/N0) or both, and `ber`, `fer` or both. Where the file does not say what its
    numbers are, they are `level_db` and `error_rate`.

    `x` and `y` choose the columns of the level and of the error rate, by name or by their number
    from 1. Without `y`, a table of several curves gives each its own `label`.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise ValueError(f"is larger than the {_MOST_BYTES:,} bytes that a curve may have")
        text = re.sub(r"\x1b\[[\d;]*m", "", decoded(data)[0])  # a terminal's colours
        title = re.search(r"^title *= *(\S.*)", text, re.MULTILINE)
        points = list(_points(table_in(text), x, y))
        labels = _labels(points, title[1].strip() if title else Path(path).stem)
    except OSError as error:
        raise ValueError(f'"{path}" cannot be read: {error.strerror}') from None
    except ValueError as error:
        raise ValueError(f'"{path}" {error}') from None
    rows = [
        Result(
            {level: point.values[level] for level in SNR_SETTINGS if level in point.values},
            label=label,
            **{FILE: str(path)},
            **_rates(point.values),
        )
        for point, label in zip(points, labels, strict=True)
    ]
    return [row for label in dict.fromkeys(labels) for row in rows if row.label == label]


def _points(table: TextTable, x: Named, y: Named) -> Iterator[_Point]:
    """Yield a point for each row and curve. An empty cell is a point that its curve lacks."""
    known: dict[Any, list[CurveColumn]] = {}
    for row in table.rows:
        if (row.headings, len(row.cells)) not in known:
            known[row.headings, len(row.cells)] = columns_of(table, row, x, y)
        columns = known[row.headings, len(row.cells)]
        try:
            values = _values(row, columns, _decimal_marks(table.rows[0], row, columns))
        except ValueError as error:
            raise ValueError(f"cannot be used: line {row.number} {error}") from None
        pairs = zip(columns, row.cells, strict=False)
        words = tuple(cell for column, cell in pairs if not column.kind and not is_number(cell))
        shared = {c.kind: value for c, value in values.items() if c.kind in (*SNR_SETTINGS, "mcs")}
        for curve in dict.fromkeys(c.curve for c in values if c.kind in (*RATES, *COUNTS)):
            of_curve = {
                column.kind: value for column, value in values.items() if column.curve == curve
            }
            if of_curve.keys() & set(RATES) or of_curve.keys() >= set(COUNTS):
                yield _Point(row.number, curve, words, shared | of_curve)


def _decimal_marks(first: TextRow, row: TextRow, columns: list[CurveColumn]) -> set[str]:
    """Return the decimal separators of the levels and error rates, in this row and the first."""
    pairs = (pair for each in (first, row) for pair in zip(columns, each.cells, strict=False))
    cells = [cell for column, cell in pairs if column.kind in (*SNR_SETTINGS, *RATES)]
    return {mark for mark in ".," if any(mark in cell for cell in cells)}


def _values(row: TextRow, columns: list[CurveColumn], marks: set[str]) -> dict[CurveColumn, float]:
    values = {}
    for column, cell in zip(columns, row.cells, strict=False):
        name = column.name or column.kind
        if not column.kind or (column.kind in RATES and cell in ("", "-")):
            continue
        if not is_number(cell):
            fault = (
                ", where a level belongs" if column.kind in SNR_SETTINGS else ", which is no number"
            )
            raise ValueError(f"has {cell[:20]!r} for {name}{fault}")
        value = _count(cell, name, marks) if column.kind in COUNTS else _number(cell, name)
        if column.kind in RATES:
            value /= 100 if re.search("%|percent", column.name.lower() + cell) else 1
            if not 0 <= value <= 1:
                raise ValueError(
                    f"has {cell} for {name}, which must be from 0 to 1, or have % in its name"
                )
        values[column] = value
    counts = {column.kind: value for column, value in values.items() if column.kind in COUNTS}
    frames = counts.get("frames", 1)
    errors = counts.get("frame_errors", 0)
    if len(counts) == 2 and not (frames >= 1 and 0 <= errors <= frames):
        raise ValueError(f"has {errors:g} errors in {frames:g} frames")
    return values


def _number(cell: str, name: str) -> float:
    try:
        return float(cell.rstrip("% ").replace("\u2212", "-").replace(",", "."))
    except ValueError:
        raise ValueError(f"has {cell[:20]!r} for {name}, which is no number") from None


def _count(cell: str, name: str, decimal_marks: set[str]) -> float:
    """Return a whole number, which may have thousands separators."""
    grouped = re.fullmatch(_GROUPED, cell)
    if grouped and (grouped[2] or grouped[1] not in decimal_marks):
        if grouped[1] == "." and not (grouped[2] or decimal_marks) and cell.endswith(".000"):
            raise ValueError(f"has {cell} for {name}, which is ambiguous: write a plain number")
        return float(re.sub(r"\D", "", cell))
    if not (value := _number(cell, name)).is_integer():
        raise ValueError(f"has {cell} for {name}, which must be a whole number")
    return value


def _labels(points: list[_Point], name: str) -> list[str]:
    """Return each point's label. Text in its row joins that only if curves need telling apart."""
    if not points:
        raise ValueError("holds no curve: it needs lines with a level in dB and an error rate")
    has_schemes = len({point.values.get("mcs") for point in points}) > 1
    parts = [
        [name, point.curve, f"MCS {point.values['mcs']:g}" if has_schemes else ""]
        for point in points
    ]
    levels = [tuple(map(point.values.get, SNR_SETTINGS)) for point in points]
    if len({(*part, level) for part, level in zip(parts, levels, strict=True)}) < len(points):
        parts = [[*part, *point.words] for part, point in zip(parts, points, strict=True)]
    labels = [", ".join(filter(None, part)) for part in parts]
    seen = set()
    for point, *place in zip(points, labels, levels, strict=True):
        if tuple(place) in seen:
            raise ValueError(
                f"repeats a level in line {point.line}: give each curve its own column or file"
            )
        seen.add(tuple(place))
    return labels


def _rates(point: dict[str, float]) -> dict[str, Any]:
    """Return a point's error rates. Counts give the FER its Clopper-Pearson interval."""
    rates = {name: point[name] for name in RATES if name in point}
    if not set(COUNTS) <= point.keys():
        return rates
    frames = int(point["frames"])
    lost = int(point["frame_errors"])
    low = float(betaincinv(lost, frames - lost + 1, 0.025)) if lost else 0.0
    high = float(betaincinv(lost + 1, frames - lost, 0.975)) if lost < frames else 1.0
    counts = {"frames": frames, "frame_errors": lost}
    return counts | rates | {"fer": lost / frames, "fer_low": low, "fer_high": high}
