"""The result of a point, and results.csv."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from linklevel.study.columns import Column
from linklevel.study.display import cell, html_table, table
from linklevel.study.presentation import PLAIN, Presentation, presentation_of
from linklevel.study.progress import Progress
from linklevel.study.summary import Summary
from linklevel.study.tally import Tally
from linklevel.terms import name_for
from linklevel.version import VERSION


class Result(dict[str, Any]):
    """One row of results.csv, or of required.csv. Each column is a key and an attribute.

    It prints only what differs from the defaults, and the outcome. `dict(result)` shows all.
    A list of results goes straight into `pandas.DataFrame`.
    """

    _tally: Tally
    _key: str
    _presentation: Presentation = PLAIN

    def quantile(self, name: str, probability: Any) -> Any:
        """Return the value of a measure that this share of the frames do not exceed, to within
        0.5%.

        `probability` is a number or an array of them.
        """
        chances = np.asarray(probability, float)
        if not ((chances >= 0) & (chances <= 1)).all():
            raise ValueError(f"probability = {probability} must be from 0 to 1")
        values = summary_of(self, name).quantile(chances)
        return values if chances.ndim else float(values)

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            meant = name_for(name, self)
            hint = f": did you mean {meant}?" if meant else f", only: {', '.join(self)}"
            raise AttributeError(f"a result has no column {name!r}{hint}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        looks = self._presentation
        if not self.keys() >= {"label", looks.code, "seed"}:
            return super().__repr__()
        shown = looks.changed_in(self)
        for name in ("label", looks.code, "seed", "reason", "over"):
            if self.get(name) not in ("", 1, None):
                shown[name] = self[name]
        parts = [f"{name}={value!r}" for name, value in shown.items()]
        hidden = looks.hidden([self])
        for name in list(self)[list(self).index("seed") :]:
            bounds = (looks.column_of(name, self) or Column()).bounds
            if bounds and self[name] is not None and name not in hidden:
                low, high = (cell(end, self.get(end), self) for end in bounds)
                parts.append(f"{name}={cell(name, self[name], self)} [{low}, {high}]")
        parts += [f"frames={self['frames']}"] if "frames" in self else []
        return f"Result({', '.join(parts)})"


def presented(columns: Mapping[str, Any], presentation: Presentation) -> Result:
    """Return a result with these columns."""
    result = Result(columns)
    result._presentation = presentation
    return result


def insert_before(row: Result, name: str, columns: Mapping[str, Any]) -> None:
    """Add columns to a row, in front of the one with this name."""
    names = list(row)
    tail = {later: row.pop(later) for later in names[names.index(name) :]}
    row.update({**columns, **tail})


def summary_of(result: Mapping[str, Any], name: str) -> Summary:
    """Return a measure's distribution, or raise `ValueError` if it was not measured."""
    summaries = getattr(result, "_tally", Tally()).summaries
    if name not in summaries:
        known = f"only {', '.join(summaries)}" if summaries else "and nothing else either"
        raise ValueError(f"{name!r} was not measured, {known}: give it as `measure` to the run")
    return summaries[name]


class Results(list[Result]):
    """A list that shows as a table."""

    @classmethod
    def of(cls, rows: Iterable[Result]) -> "Results":
        """Return these rows as a table in which all have the same inputs."""
        results = cls(rows)
        presentation_of(results).align(results)
        return results

    def __repr__(self) -> str:
        return table(self) if self else "[]"

    def _repr_html_(self) -> str | None:
        return html_table(self) if self else None


def result_of(progress: Progress, version: str = VERSION) -> Result:
    """Return the result of a point so far."""
    subject = progress.subject
    record = progress.record
    ending = {"stopped": progress.stopped or "interrupted", "version": version}
    result = presented(subject.row(record, progress.tally) | ending, subject.presentation)
    result._tally = progress.tally
    result._key = record.key
    return result


def as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Return the rows as a CSV file.

    Floats keep every digit. Text that a spreadsheet would run as a formula gets a leading '.
    """
    columns = list(dict.fromkeys(name for row in rows for name in row))
    looks = presentation_of(rows)
    inputs = set(PLAIN.inputs_of(list({tuple(row): row for row in rows}.values())))
    # What only some rows have still stands on its side of the label.
    columns.sort(key=lambda name: name not in inputs)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        # An input that is None is switched off, and reads "none". A result has no value.
        nones = (name for name in row if row[name] is None)
        empty = {n for n in nones if (inputs and n not in inputs) or looks.is_idle(n, row)}
        writer.writerow("" if name in empty else _cell(row.get(name, "")) for name in columns)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
