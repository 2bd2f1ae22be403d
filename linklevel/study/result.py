"""The result of a point, and results.csv."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from linklevel.chains.papr import Histogram, exceeded
from linklevel.study.progress import Progress
from linklevel.version import VERSION


class Result(dict[str, Any]):
    """One row of results.csv. Each column is a key and an attribute.

    A list of results goes straight into `pandas.DataFrame`.
    """

    _papr: dict[str, Histogram]

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a result has no column {name!r}, only: {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def result_of(progress: Progress, version: str = VERSION) -> Result:
    record, tally = progress.record, progress.tally
    low, high = progress.interval
    papr = {"source": tally.papr_source, "relay": tally.papr_relay} if record.papr else {}
    result = Result(
        **record.settings,
        label=record.label,
        swap=record.swap,
        seed=record.seed,
        frames=tally.frames,
        bits=tally.frames * record.information_bits,
        bit_errors=tally.bit_errors,
        frame_errors=tally.frame_errors,
        ber=progress.ber,
        ber_low=low,
        ber_high=high,
        fer=tally.lost_frames / tally.frames,
        capacity=tally.capacity / tally.weight,
        mse_predicted=tally.mse_predicted / tally.weight,
        mse_measured=tally.mse_measured / tally.weight,
        **{f"papr_{node}_db": exceeded(histogram) for node, histogram in papr.items()},
        stopped=progress.stopped or "interrupted",
        version=version,
    )
    result._papr = papr
    return result


def as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Floats keep every digit. Text that a spreadsheet would run as a formula gets a leading '."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
