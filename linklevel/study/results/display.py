"""Results as a table, for a terminal or a notebook."""

import html
from collections.abc import Sequence

from linklevel.study.results.columns import (
    CHANNEL_GAIN,
    Row,
    column_of,
    inputs_of,
    level_of,
    varying,
)

_WIDTH = 100
_OUTCOME = (
    *("frames", "frame_errors", "ber", "ber_low", "ber_high", "fer", "fer_limit"),
    *("outage", "outage_low", "outage_high"),
    *("transmissions_used", "throughput_share", "throughput_mbps", "capacity"),
    *("papr_source_db", "papr_relay_db", "aclr_source_db", "aclr_relay_db", "stopped"),
    *("required_db", "required_low_db", "required_high_db", "gain_low_db", "gain_high_db"),
)
_SPARED = "capacity", "frame_errors", "stopped", "frames", "ber_low", "ber_high"  # until it fits


def table(rows: Sequence[Row]) -> str:
    """The settings that tell the points apart, and the main results."""
    cells = _cells(rows)
    widths = {name: max(map(len, column)) for name, column in cells.items()}
    for name in _SPARED[: None if {"outage", "throughput_share"} & cells.keys() else 4]:
        if sum(widths.values()) + 2 * (len(widths) - 1) > _WIDTH:
            widths.pop(name, None)
    columns = []
    for name, width in widths.items():
        align = str.ljust if isinstance(rows[0].get(name), str) else str.rjust
        columns.append([align(cell, width) for cell in cells[name]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def html_table(rows: Sequence[Row]) -> str:
    lines = []
    for n, line in enumerate(zip(*_cells(rows).values(), strict=True)):
        tag = "td" if n else "th"
        lines.append(f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in line)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def cell(name: str, value: object, row: Row) -> str:
    column = column_of(name, row) or column_of(name.removesuffix("_low").removesuffix("_high"), row)
    if value is None or isinstance(value, bool):
        return "-" if column else str(value).lower()
    return format(value, (column and column.form) or ("g" if isinstance(value, float) else ""))


def _cells(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Each column, under its name."""
    inputs = ["label", *inputs_of(rows), "swap", "seed"]
    shown = {"chain", *varying(rows, inputs)}
    if "over" not in rows[0]:
        shown.add(level_of(rows))
    if any(row["estimator"] != "count" for row in rows):
        shown.add("estimator")
    hidden = {
        "fer": all(row["code"] == "none" for row in rows),
        **dict.fromkeys(
            ("transmissions_used", "throughput_share"),
            not any("throughput_share_low" in row for row in rows),
        ),
        "stopped": all(row.get("stopped") == "frames" for row in rows),
    }
    names = [name for name in inputs if name in shown]
    names += [name for name in _OUTCOME if any(name in r for r in rows) and not hidden.get(name)]
    names += dict.fromkeys(
        n for row in rows for n in row if f"{n}_low" in row and n not in _OUTCOME
    )
    if CHANNEL_GAIN in rows[0]:
        names.insert(names.index("gain_low_db"), "gain_db")
    return {
        name: [name, *(cell(name, row[name], row) if name in row else "-" for row in rows)]
        for name in names
    }
