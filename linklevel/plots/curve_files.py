"""Error rates that other programs have saved."""

import math
import os
import re
from pathlib import Path
from typing import Any

from scipy.special import betaincinv

from linklevel.study.result import Result
from linklevel.text import FAILED_CELL, decoded

FILE, ANY_LEVEL, ANY_RATE = "curve_file", "level_db", "error_rate"
LEVELS, RATES = ("ebn0_db", "snr_db", ANY_LEVEL), ("ber", "fer", ANY_RATE)
_MOST_BYTES = 1 << 22
# Each column under the names that it has in files, without case, units and punctuation
_NAMES = {
    "ebn0_db": "ebn0 ebno",
    "snr_db": "snr esn0 esno",
    "ber": "ber biterrorrate",
    "fer": "fer bler per wer frameerrorrate blockerrorrate",
    "frames": "fra frames trials0",
    "frame_errors": "fe frameerrors err0",
    "mcs": "mcs",
}
_COLUMNS = {word: name for name, words in _NAMES.items() for word in words.split()}


def load_curve(path: str | os.PathLike[str]) -> list[Result]:
    """The points of an AFF3CT trace, of OpenAirInterface's counts, or of a plain table.

    Add them to your own results, and `plot` lays them over those. A row has `ebn0_db`, `snr_db`
    (also for an Es/N0) or both, and `ber`, `fer` or both. Where the file does not say what its
    numbers are, they are `level_db` and `error_rate`.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise ValueError(f"is larger than the {_MOST_BYTES:,} bytes that a curve may have")
        text = re.sub(r"\x1b\[[\d;]*m", "", decoded(data)[0])  # a terminal's colours
        points = _points(text.split("\n"))
    except OSError as error:
        raise ValueError(f'"{path}" cannot be read: {error.strerror}') from None
    except ValueError as error:
        raise ValueError(f'"{path}" {error}') from None
    title = re.search(r"^title *= *(\S.*)", text, re.MULTILINE)
    name, schemes = title[1].strip() if title else Path(path).stem, {p.get("mcs") for p in points}
    return [
        Result(
            {level: point[level] for level in LEVELS if level in point},
            label=f"{name}, MCS {point['mcs']:g}" if len(schemes) > 1 else name,
            **{FILE: str(path)},
            **_rates(point),
        )
        for point in points
    ]


def _points(lines: list[str]) -> list[dict[str, float]]:
    points, header, places = list[dict[str, float]](), list[str](), set[Any]()
    for number, line in enumerate(lines, 1):
        if failed := re.match(rf"\s*({FAILED_CELL})\s*[,;\t]", line, re.IGNORECASE):
            raise ValueError(f"has a spreadsheet's {failed[1]} in line {number}, for a level")
        cells = _cells(line.strip().lstrip("#% "))
        if not cells or _number(cells[0]) is None:
            names = [re.sub(r"(in)?db$", "", re.sub("[^a-z0-9]", "", c.lower())) for c in cells]
            if {"chain", "swap"} <= {*names}:
                raise ValueError("holds linklevel's own results: give its folder")
            named = [_COLUMNS.get(name, "") for name in names]
            header = named if len(named) > 1 and any(named) else header
            numbers = header and any(_number(cell) is not None for cell in cells)
            if cells and (points or numbers) and not any(named) and line.strip()[0] not in "#%[":
                raise ValueError(f"has {cells[0][:20]!r} in line {number}, where a level belongs")
        elif line.strip()[0] not in "#%":
            try:
                points.append(point := _point(header, cells))
            except ValueError as error:
                raise ValueError(f"cannot be used: line {number} {error}") from None
            if (place := tuple(point.get(name) for name in (*LEVELS, "mcs"))) in places:
                raise ValueError(f"repeats a level in line {number}: give each curve its own file")
            places.add(place)
    if not points:
        raise ValueError("holds no curve: it needs lines with a level in dB and an error rate")
    return points


def _cells(line: str) -> list[str]:
    line = re.sub(r"\s*[(\[]\s*db\s*[)\]]", "", line, flags=re.IGNORECASE)
    spaced = re.fullmatch(r"\S*\d\s+\S*\d", line)
    mark = next((mark for mark in "|;\t," if mark in line and not spaced), None)
    cells = [cell.strip(" \t\"'") for cell in line.replace("||", "|").split(mark)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None


def _point(header: list[str], cells: list[str]) -> dict[str, float]:
    names = list(header or ["", ""])
    if len(cells) != len(names):
        if header:
            raise ValueError(f"has {len(cells)} values under {len(names)} names")
        raise ValueError(f"needs two values, or names such as Eb/N0 and BER above its {len(cells)}")
    if not {*names} & {*LEVELS} and not names[0]:
        names[0] = ANY_LEVEL
    if names[1:] == [""]:
        names[1] = ANY_RATE
    counted = {"frames", "frame_errors"} <= {*names}
    if not ({*names} & {*LEVELS} and (counted or {*names} & {*RATES})):
        raise ValueError("needs names above it: Eb/N0, Es/N0 or SNR, and BER or FER")
    point = {}
    for name, cell in ((name, cell) for name, cell in zip(names, cells, strict=True) if name):
        if name in point:
            raise ValueError(f"has two columns for {name}: give each curve its own file")
        if (value := _number(cell)) is None or not math.isfinite(value):
            raise ValueError(f"has {cell[:20]!r} for {name}, which is no number")
        if name in RATES and not 0 <= value <= 1:
            raise ValueError(f"has {cell} for {name}, which must be from 0 to 1")
        point[name] = value
    if counted and not (point["frames"] >= 1 and 0 <= point["frame_errors"] <= point["frames"]):
        raise ValueError(f"has {point['frame_errors']:g} errors in {point['frames']:g} frames")
    return point


def _rates(point: dict[str, float]) -> dict[str, Any]:
    """Counts give the FER its Clopper-Pearson interval."""
    rates = {name: point[name] for name in RATES if name in point}
    if not {"frames", "frame_errors"} <= point.keys():
        return rates
    frames, lost = int(point["frames"]), int(point["frame_errors"])
    low = float(betaincinv(lost, frames - lost + 1, 0.025)) if lost else 0.0
    high = float(betaincinv(lost + 1, frames - lost, 0.975)) if lost < frames else 1.0
    counts = {"frames": frames, "frame_errors": lost}
    return counts | rates | {"fer": lost / frames, "fer_low": low, "fer_high": high}
