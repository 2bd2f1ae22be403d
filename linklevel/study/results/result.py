"""The result of a point, and results.csv."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from linklevel.measure.amplifiers import parted
from linklevel.measure.interval import transmissions, waste
from linklevel.measure.limits import empty_rates
from linklevel.measure.papr import exceeded
from linklevel.measure.summary import Summary
from linklevel.measure.tally import Tally
from linklevel.settings.declared import SETTINGS, changed_settings, settings_of
from linklevel.study.results.columns import (
    Column,
    align_hops,
    as_inputs,
    column_of,
    inputs_of,
    is_idle,
    link_of,
    parameters_in,
)
from linklevel.study.results.display import cell, html_table, table
from linklevel.study.results.progress import Progress
from linklevel.version import VERSION


class Result(dict[str, Any]):
    """One row of results.csv, or of required.csv. Each column is a key and an attribute.

    It prints only what differs from the defaults, and the outcome. `dict(result)` shows all.
    A list of results goes straight into `pandas.DataFrame`.
    """

    _tally: Tally
    _key: str

    def quantile(self, name: str, probability: Any) -> Any:
        """The value of a measure that this share of the frames do not exceed, to within 0.5%.

        `probability` is a number or an array of them.
        """
        chances = np.asarray(probability, float)
        if not ((chances >= 0) & (chances <= 1)).all():
            raise ValueError(f"probability = {probability} must be from 0 to 1")
        values = summary_of(self, name).quantile(chances)
        return values if chances.ndim else float(values)

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a result has no column {name!r}, only: {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        if not self.keys() >= {"label", "swap", "seed", "code"}:
            return super().__repr__()
        shown = changed_settings(settings_of(link_of(self)))
        shown.pop(self.get("over", ""), None)
        shown |= {name: self[name] for name in parameters_in(self)}
        shown |= {
            n: self[n]
            for n in ("label", "swap", "seed", "reason")
            if self.get(n) not in ("", 1, None)
        }
        parts = [f"{name}={value!r}" for name, value in shown.items()]
        parts += [f"over={self['over']!r}"] if "over" in self else []
        for name in list(self)[list(self).index("seed") :]:
            bounds = (column_of(name, self) or Column()).bounds
            if bounds and self[name] is not None and (name != "fer" or self["code"] != "none"):
                low, high = (cell(end, self.get(end), self) for end in bounds)
                parts.append(f"{name}={cell(name, self[name], self)} [{low}, {high}]")
        parts += [f"frames={self['frames']}"] if "frames" in self else []
        return f"Result({', '.join(parts)})"


def summary_of(result: Mapping[str, Any], name: str) -> Summary:
    summaries = getattr(result, "_tally", Tally()).summaries
    if name not in summaries:
        known = f"only {', '.join(summaries)}" if summaries else "and nothing else either"
        raise ValueError(f"{name!r} was not measured, {known}: give it as `measure` to the run")
    return summaries[name]


class Results(list[Result]):
    """A list that shows as a table."""

    @classmethod
    def of(cls, rows: Iterable[Result]) -> "Results":
        align_hops(results := cls(rows))
        return results

    def __repr__(self) -> str:
        return table(self) if self else "[]"

    def _repr_html_(self) -> str | None:
        return html_table(self) if self else None


def result_of(progress: Progress, version: str = VERSION) -> Result:
    record, tally = progress.record, progress.tally
    link = link_of(record.settings)
    nodes = ["source", "relay"][: 1 + bool(link.network.relays)]
    papr = {node: getattr(tally, f"papr_{node}") for node in nodes if record.papr}
    amplified = {n: parted(sums)[0] for n in nodes if (sums := getattr(tally, f"amplifier_{n}"))}
    rates: dict[str, Any] = progress.rate("ber") | progress.rate("fer")
    if record.settings["outage_rate"] is not None:
        rates |= progress.rate("outage")
    if "information" in record.measures and record.settings["code"] != "none":
        rates |= progress.rate("fer_limit")
    empty = empty_rates(link, record.measures)
    rates |= {f"{name}{end}": None for name in empty for end in ("", "_low", "_high")}
    used, wasted = transmissions(tally), [rates[f"fer{end}"] for end in ("", "_low", "_high")]
    share, high, low = (1 - own for own in (waste(tally) if tally.repeats else wasted))
    throughput = record.information_bits * share / record.channel_uses
    carried = {"throughput": throughput}
    carried |= (
        {"throughput_mbps": throughput * link.uses_a_second / 1e6} if link.uses_a_second else {}
    )
    carried |= {"transmissions_used": used, "throughput_share": share}
    carried |= {"throughput_share_low": low, "throughput_share_high": high} if tally.repeats else {}
    carried = {name: value for name, value in carried.items() if name not in record.parameters}
    result = Result(
        **as_inputs(record.settings | dict.fromkeys(record.idle), record.parameters),
        label=record.label,
        swap=record.swap,
        seed=record.seed,
        frames=tally.frames,
        bits=tally.frames * record.information_bits,
        bit_errors=tally.bit_errors,
        frame_errors=tally.frame_errors,
        **rates,
        **carried,
        capacity=tally.capacity / tally.weight,
        mse_predicted=tally.mse_predicted / tally.weight,
        mse_measured=tally.mse_measured / tally.weight,
        **{f"papr_{node}_db": exceeded(histogram) for node, histogram in papr.items()},
        **{f"aclr_{node}_db": sums.aclr_db for node, sums in amplified.items()},
        **{f"evm_{node}": sums.evm for node, sums in amplified.items()},
    )
    for name in record.measures:
        ends = (summary := tally.summaries[name]).interval(tally.groups or tally.frames)
        result[name] = result.get(name, summary.mean)
        result |= zip((f"{name}_low", f"{name}_high"), ends, strict=True)
    if empty:
        result["reason"] = "; ".join(empty.values())
    result |= {"stopped": progress.stopped or "interrupted", "version": version}
    result._tally, result._key = tally, record.key
    return result


def as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Floats keep every digit. Text that a spreadsheet would run as a formula gets a leading '."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if "label" in columns:  # what only some rows have still stands on its side of the label
        inputs = {*inputs_of(rows), *SETTINGS}
        columns.sort(key=lambda column: column not in inputs)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        empty = {name for name in row if row[name] is None and _is_number(name, row)}
        writer.writerow("" if name in empty else _cell(row.get(name, "")) for name in columns)
    return text.getvalue().encode(errors="backslashreplace")


def _is_number(name: str, row: Mapping[str, Any]) -> bool:
    """Whether no value is an empty cell. For a setting that may be off, it is "none"."""
    gain = name == "gain_db" and "gain_low_db" in row
    return (
        gain
        or is_idle(name, row)
        or f"{name}_low" in row
        or name.startswith(("required", "gain_low", "gain_high"))
        or name.endswith(("_low", "_high"))
    )


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
