"""A column as an axis: its label, its scale, and where its values lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator

from linklevel.study.columns import RATES, TARGETS, Column, Row, is_rate
from linklevel.study.presentation import Presentation, presentation_of
from linklevel.values import is_number, refuse, suggestion

_MOST_TICKS = 9


@dataclass(frozen=True)
class Axis:
    """One axis of a plot: its column, its label and its scale."""

    column: str
    label: str
    log: bool
    values: list[Any]
    text: bool  # then the values stand at 0, 1, 2, ...
    rate: bool
    known: Column | None  # if it is a result
    looks: Presentation

    @classmethod
    def of(cls, which: str, typed: Any, rows: Sequence[Row]) -> "Axis":
        """Return the axis of the column that the user has named, or raise `ValueError`."""
        names = list(dict.fromkeys(name for row in rows for name in row))
        name = typed if typed in names else str(typed).strip().lower().replace("-", "_")
        if name not in names:
            refuse(which, typed, f"is not a column of these results: {suggestion(name, names)}")
        values = list(dict.fromkeys(row[name] for row in rows if row.get(name) is not None))
        text = not all(map(is_number, values))
        if which == "y" and text:
            refuse(which, typed, "must be a column of numbers")
        looks = presentation_of(rows)
        row = next(row for row in rows if name in row)
        known = looks.column_of(name, row)
        log = not text and (
            known.log
            if known and known.log
            else name not in looks.columns and _is_log(name, values)
        )
        return cls(
            name, _label(looks, name, rows), log, values, text, is_rate(name, row), known, looks
        )

    def place(self, row: Row) -> float | None:
        """Return a row's position on this axis, or None if it cannot be drawn."""
        value = row.get(self.column)
        if value is None or (self.log and not value > 0):
            return None
        return self.values.index(value) if self.text else value

    def dress(self, axes: Axes, which: str) -> None:
        """Set the label, the scale and the ticks of the x or the y axis."""
        axis = getattr(axes, f"{which}axis")
        axis.set_label_text(self.label)
        if self.log:
            getattr(axes, f"set_{which}scale")("log")
        if self.text:
            names = [
                self.looks.describe(self.column, v).removeprefix(f"{self.column} = ")
                for v in self.values
            ]
            crowded = len(names) * max(map(len, names)) > 45
            slant = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            axis.set_ticks(range(len(names)), names, parse_math=False, **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif self.log and not self.known and len(self.values) <= _MOST_TICKS:
            axis.set_ticks(self.values, [f"{value:g}" for value in self.values])
            axis.set_minor_locator(NullLocator())
        elif self.log and self.column.startswith(RATES):
            axis.set_minor_formatter(NullFormatter())
        elif not self.log and self.values and all(value % 1 == 0 for value in self.values):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))


def _label(looks: Presentation, name: str, rows: Sequence[Row]) -> str:
    if name == "required_db":
        overs = {row["over"] for row in rows}
        targets = {_target(row) for row in rows}
        what = _label(looks, min(overs), rows) if len(overs) == 1 else "Level (dB)"
        return f"{what} for {targets.pop() if len(targets) == 1 else 'the target'}"
    known = looks.column_of(name, rows[0]) or looks.settings.get(name) or looks.columns.get(name)
    plain = f"{name[:-3].replace('snr', 'SNR')} (dB)" if name.endswith("_db") else name
    return (known.axis or plain.replace("_", " ").capitalize()) if known else plain


def _target(row: Row) -> str:
    rate = next(name for name in TARGETS if name in row).removeprefix("target_")
    name = rate.upper() if len(rate) == 3 else rate.replace("_", " ")
    flow = f" ({row['flow']})" if "flow" in list(row)[list(row).index("over") :] else ""
    return f"{name} {row[f'target_{rate}']:.2g}{flow}"


def _is_log(name: str, values: list[Any]) -> bool:
    """Return whether values span a wide range in steps that are more alike as ratios."""
    if name.endswith("_db") or len(values) < 3 or not 0 < 8 * min(values) <= max(values):
        return False
    steps = np.diff(sorted(values))
    ratios = np.diff(np.log(sorted(values)))
    return bool(ratios.max() / ratios.min() < steps.max() / steps.min())
