"""What the columns of another program's table of error rates mean, told from their names."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from linklevel.plots.text_table import TextRow, TextTable, is_number
from linklevel.values import suggestion

ANY_LEVEL = "level_db"
ANY_RATE = "error_rate"
SNR_SETTINGS = ("ebn0_db", "snr_db", ANY_LEVEL)
RATES = ("ber", "fer", ANY_RATE)
COUNTS = "frames", "frame_errors"
# For each kind of column, its whole name, in lower case and without units and punctuation
_NAMES = {
    "ebn0_db": "ebn[0o]",
    "snr_db": "snr|esn[0o]",
    "ber": "ber|biterror(rate|ratio|probability)",
    "fer": "fer|bler|per|wer|(frame|block|packet|word)error(rate|ratio|probability)",
    "frames": "fra|trials0|(n|num|numberof|total)?(frames|blocks|packets)",
    "frame_errors": "fe|err0|(n|num|numberof)?(frame|block|packet)errors",
    "mcs": "mcs",
}
_UNIT = r"\s*[(\[]\s*(?:db|%|percent|linear)\s*[)\]]|(?:[\s_]+in)?[\s_]*(?:db|%)$"
_NO_LEVEL = r"ep|p|pe|eps|epsilon|sigma|.*(prob|erasure|crossover|linear|variance).*"
_NO_RATE = r"\b(low|high|lower|upper|min|max|std|ci|conf\w*|err)\b"
Named = str | int | None  # a column's name, or its number counted from 1


class CurveColumn(NamedTuple):
    """A column's name, what it holds, and the curve that it belongs to."""

    name: str
    kind: str  # one of the keys of `_NAMES`, or "" for a column that is not used
    curve: str = ""  # what tells this error rate from others of its kind


def columns_of(table: TextTable, row: TextRow, x: Named, y: Named) -> list[CurveColumn]:
    """Return the columns of a row, by the nearest line above it that names them."""
    columns = list(map(_column, _names_above(table, row, x, y)))
    if {"chain", "swap"} <= {column.name for column in columns}:
        raise ValueError("holds linklevel's own results: give its folder")
    columns = _with_level(columns, table, row, x)
    return _with_rates(columns, row, y)


def _names_above(table: TextTable, row: TextRow, x: Named, y: Named) -> list[str]:
    count = len(row.cells)
    headings = list(row.headings)
    units = table.cells_of(headings[-1].lstrip("# ")) if headings[1:] else []
    if units and all(re.fullmatch(r"[(\[]?(db|%|-|)[)\]]?", u.lower()) for u in units):
        names = _names_above(table, row._replace(headings=tuple(headings[:-1])), x, y)
        units = [unit.strip("()[]-") for unit in units]
        return [
            f"{n} ({unit})" if unit else n for n, unit in zip_longest(names, units, fillvalue="")
        ]
    unfit = []
    for age, line in enumerate(reversed(headings)):
        for names in _splittings(table, line.strip(" ").lstrip("#% ")):
            is_known = any(_column(name).kind or name in (x, y) for name in names)
            has_gaps = len(names) > count and table.separator != " "
            if len(names) == count or (is_known and has_gaps):
                if is_known or (age == 0 and not line.lstrip().startswith(("#", "%"))):
                    return names
            elif is_known and len(names) > 1:
                unfit.append(names)
    if unfit and not (isinstance(x, int) and isinstance(y, int)):
        raise ValueError(
            f"cannot be used: line {row.number} has {count} values under {len(unfit[0])} names. "
            "Put names of several words in quotes, or give the columns' numbers, as in "
            "load_curve(path, x=1, y=2)"
        )
    return [""] * count


def _splittings(table: TextTable, line: str) -> Iterator[list[str]]:
    """Yield the ways to split a line into names. Between blanks, a name may have several words."""
    if table.separator != " ":
        yield table.cells_of(line)
        return
    yield [name.strip("\"'") for name in re.split(r"\s{2,}|\t", line.strip())]
    words: list[str] = []
    for word in table.cells_of(line):
        if words and re.fullmatch(_UNIT, word, re.IGNORECASE):
            words[-1] += f" {word}"
        else:
            words.append(word)
    yield words
    names: list[str] = []
    for n, word in enumerate(words):
        starts = (" ".join(words[n:end]) for end in range(n + 1, n + 4))
        is_continued = names and not _whole_kind(names[-1]) and _whole_kind(f"{names[-1]} {word}")
        if not names or (any(map(_whole_kind, starts)) and not is_continued):
            names.append(word)
        else:
            names[-1] += f" {word}"
    yield names


def _whole_kind(name: str) -> str:
    bare = re.sub("[^a-z0-9]", "", re.sub(_UNIT, "", name.lower()))
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, bare)), "")


def _column(name: str) -> CurveColumn:
    if kind := _whole_kind(name):
        return CurveColumn(name, kind)
    words = re.findall(r"[^\W_]+", name.lower())
    # "per" is also a plain word, so it counts only in capitals.
    kinds = {_whole_kind(word) for word in words if word != "per" or "PER" in name} & {*RATES}
    if len(kinds) == 1 and not re.search(_NO_RATE, " ".join(words)):
        return CurveColumn(name, kinds.pop(), curve=name)
    return CurveColumn(name, "")


def _with_level(
    columns: list[CurveColumn], table: TextTable, row: TextRow, x: Named
) -> list[CurveColumn]:
    """Mark the SNR columns.

    Without `x`, they are those that are named so, or else the first number.
    """
    places = [n for n, column in enumerate(columns) if column.kind in SNR_SETTINGS]
    if x is not None:
        places = [_place_of(columns, "x", x)]
    elif not places:
        places = [next(n for n, cell in enumerate(row.cells) if is_number(cell))]
        name = columns[places[0]].name
        if columns[places[0]].kind:
            raise ValueError(f"has no column named Eb/N0, Es/N0 or SNR: {_way_out(columns)}")
        if name and "db" not in name.lower() and _has_only_fractions(table, places[0]):
            raise ValueError(
                f"has the column {name!r} where a level belongs, but that seems to be a "
                "probability, and no Eb/N0 or SNR. If it is in dB, add (dB) to its name"
            )
    for name in (columns[n].name for n in places):
        if re.fullmatch(_NO_LEVEL, name.lower()):
            raise ValueError(f"has the column {name!r} where an Eb/N0 or SNR in dB belongs")
    levels = {n: columns[n].kind if columns[n].kind in SNR_SETTINGS else ANY_LEVEL for n in places}
    if len(set(levels.values())) < len(levels):
        raise ValueError(f"has a column of levels for each curve: {_way_out(columns)}")
    return [
        column._replace(kind=levels.get(n, "" if column.kind in SNR_SETTINGS else column.kind))
        for n, column in enumerate(columns)
    ]


def _has_only_fractions(table: TextTable, place: int) -> bool:
    cells = (cell for row in table.rows for cell in row.cells[place : place + 1])
    return all(re.fullmatch(r"0?[.,]\d*[1-9]\d*|[\d.,]+[eE]-\d+", cell) for cell in cells)


def _with_rates(columns: list[CurveColumn], row: TextRow, y: Named) -> list[CurveColumn]:
    """Mark the error rates.

    Without `y`, they are those that are named so, or else all other numbers.
    """
    if y is not None:
        chosen = columns[place := _place_of(columns, "y", y)]
        if chosen.kind and chosen.kind not in RATES:
            raise ValueError(f"has no error rate in the column {chosen.name!r}, which y names")
        unused = RATES if chosen.kind == "fer" and not chosen.curve else (*RATES, *COUNTS)
        columns = [c._replace(kind="") if c.kind in unused else c for c in columns]
        columns[place] = chosen._replace(kind=chosen.kind or ANY_RATE)
        return columns
    kinds = [column.kind for column in columns]
    if any(kind in RATES for kind in kinds) or set(COUNTS) <= set(kinds):
        plain = [(c.kind, c.curve) for c in columns if c.kind]
        if len(set(plain)) < len(plain):
            raise ValueError(f"has two columns that mean the same: {_way_out(columns)}")
        return columns
    others = [n for n, cell in enumerate(row.cells) if is_number(cell) and not kinds[n]]
    others += range(len(row.cells), len(columns))
    if len(others) != 1 and not (others and all(columns[n].name for n in others)):
        raise ValueError(
            f"cannot be used: line {row.number} needs two values, or names such as Eb/N0 and BER "
            f"above its {len(row.cells)}. Or else, {_way_out(columns)}"
        )
    for n in others:
        columns[n] = CurveColumn(columns[n].name, ANY_RATE, columns[n].name if others[1:] else "")
    return columns


def _place_of(columns: list[CurveColumn], argument: str, given: str | int) -> int:
    if isinstance(given, int):
        if not 1 <= given <= len(columns):
            raise ValueError(f"has the columns 1 to {len(columns)}, but {argument} = {given}")
        return given - 1

    def plain(name: str) -> str:
        return " ".join(re.sub(_UNIT, "", name.lower()).split())

    places = [n for n, column in enumerate(columns) if column.name == given]
    places = places or [n for n, column in enumerate(columns) if plain(column.name) == plain(given)]
    if len(places) > 1:
        raise ValueError(f"has several columns named {given!r}: give {argument} a number, from 1")
    if not places:
        names = [column.name for column in columns if column.name]
        hint = suggestion(given, names) if names else f"give {argument} a number, from 1"
        raise ValueError(f"has no column {given!r}: {hint}")
    return places[0]


def _way_out(columns: list[CurveColumn]) -> str:
    names = ", ".join(repr(column.name) for column in columns if column.name)
    among = f"among {names}, or by their numbers" if names else "by their numbers from 1"
    return f"choose the columns with load_curve(path, x=..., y=...), {among}"
