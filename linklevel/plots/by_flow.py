"""Rows in which a flow's results stand in place of the pooled ones."""

from collections.abc import Sequence
from typing import Any

from linklevel.study.columns import Row, is_rate
from linklevel.study.interval import worst_of
from linklevel.study.presentation import presentation_of
from linklevel.study.result import presented
from linklevel.study.target import WORST, flow_among

_ALL = "all"
_ENDS = ("", "_low", "_high")


def rows_by_flow(rows: Sequence[Row], typed: Any, y: str) -> list[Row]:
    """Return rows for one flow, for each of `all`, or for the `worst`.

    A row with a single flow stays.
    """
    names = (name for row in rows for name in _flows_in(row))
    wanted = flow_among(typed, list(dict.fromkeys(names)), (_ALL, WORST))
    looks = presentation_of(rows)
    shown = list[Row]()
    for row in rows:
        flows = _flows_in(row)
        ends = _ENDS if is_rate(y, row) else _ENDS[:1]
        if flows and f"{y}_{flows[0]}" not in row:
            raise ValueError(f"y = {y!r} is known only for all flows together: leave out flow")
        values: dict[str, Any] = {f: [row[f"{y}_{f}{end}"] for end in ends] for f in flows}
        if wanted == WORST and flows and wanted not in flows:
            each = list(values.values())
            values = {
                WORST: each[0] if None in each[0] else worst_of(each) if ends[1:] else min(each)
            }
        shown += [] if flows else [row]
        for flow in (flow for flow in values if wanted in (flow, _ALL)):
            changed = dict(zip((y + end for end in ends), values[flow], strict=True))
            label = ", ".join(filter(None, [row["label"], flow]))
            shown.append(presented({**row, **changed, "label": label}, looks))
    return shown


def _flows_in(row: Row) -> list[str]:
    return [name[4:] for name in row if name.startswith("ber_") and is_rate(name, row)]
