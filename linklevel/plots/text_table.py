"""A table of numbers in a text file, with the line of names above it."""

import csv
import re
import unicodedata
from typing import NamedTuple

from linklevel.text import FAILED_CELL

_NUMBER = r"[-+\u2212]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+\u2212]?\d+)?"
_SEPARATORS = "|;\t,"  # Where several would fit, the first wins.
_SAMPLE_ROWS = 50


class TextRow(NamedTuple):
    """One row: its line number, its cells, and the lines of text above it."""

    number: int  # of its line
    cells: list[str]
    headings: tuple[str, ...]  # the lines of text above it, the nearest last


class TextTable(NamedTuple):
    """The rows of a table, and the separator between their cells."""

    rows: list[TextRow]
    separator: str  # A space stands for any run of blanks.

    def cells_of(self, line: str) -> list[str]:
        """Return a line's cells, without quotes and without empty ones at its end."""
        line = line.replace("||", "|").strip(" ")
        if self.separator == " ":
            line = " ".join(line.split())
        cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        cells = [cell.strip(" \t\"'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with any decimal or thousands separator, or a % sign."""
    return bool(re.fullmatch(rf"{_NUMBER}(?: \d{{3}})*\s*%?", cell, re.IGNORECASE))


def table_in(text: str) -> TextTable:
    """Return the rows of numbers in a text. Lines that start with # or % are never such rows."""
    lines = unicodedata.normalize("NFKC", text).split("\n")
    samples = [line for line in lines if re.match(rf"[\s\"']*{_NUMBER}[\"'\s|;,]", line, re.I)]
    samples = samples or [line for line in lines if re.search(r"\d\s*$", line)]
    table = TextTable([], _separator_of(samples[:_SAMPLE_ROWS]))
    headings: list[str] = []
    for number, line in enumerate(lines, 1):
        if failed := re.match(rf"\s*({FAILED_CELL})\s*[,;\t]", line, re.IGNORECASE):
            raise ValueError(f"has a spreadsheet's {failed[1]} in line {number}")
        cells = table.cells_of(line)
        if cells and not line.lstrip().startswith(("#", "%")) and _is_row(cells, table, headings):
            table.rows.append(TextRow(number, cells, tuple(headings[-10:])))
        elif cells:
            headings.append(line)
    return table


def _is_row(cells: list[str], table: TextTable, headings: list[str]) -> bool:
    """Return whether a line is a row of the table.

    Any line with a number is a row, except above the table, where a title may have one too.
    """
    numbers = list(map(is_number, cells))
    names = table.cells_of(headings[-1].lstrip("#% ")) if headings else []
    if table.rows or len(names) == len(cells) > 1:
        return any(numbers)
    return sum(numbers) > 1 and (numbers[0] or table.separator != " ")


def _separator_of(lines: list[str]) -> str:
    # Blanks between two numbers part columns, even where the numbers have decimal commas.
    sample = "\n".join(re.sub(r"(?<=[\d\"%]) +(?=[^\s|;,%])", "\t", s.strip()) for s in lines)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        separator = sniffer.sniff(sample, _SEPARATORS).delimiter
    except csv.Error:
        raise ValueError(
            "holds no curve: it needs lines with a level in dB and an error rate, and all of them "
            "must have the same columns and the same separator"
        ) from None
    return separator if all(separator in line for line in lines) else " "
