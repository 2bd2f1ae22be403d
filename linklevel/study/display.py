"""Results as a table, for a terminal or a notebook."""

import html
from collections.abc import Sequence

from linklevel.study.columns import RATES, Row, chosen_in, is_rate, varying
from linklevel.study.presentation import presentation_of

WIDTH = 100
_LONGEST = 60
_FOUND = "required_db", "required_low_db", "required_high_db", "gain_low_db", "gain_high_db"
_SPARED = "capacity", "frame_errors", "stopped", "frames", "ber_low", "ber_high"  # until it fits


def table(rows: Sequence[Row]) -> str:
    """Return the settings that tell the points apart, and the main results.

    What cannot be spared and still does not fit follows in a second table.
    """
    cells = _cells(rows)
    widths = {name: max(map(len, column)) for name, column in cells.items()}
    of_flows = [n for n in cells if n not in RATES and any(is_rate(n, row) for row in rows)]
    spared = [_redundant(rows, cells)]
    spared += [[n for n in of_flows if n.startswith(rate)] for rate in ("outage", "fer", "ber")]
    spared += [[n] for n in _SPARED[: None if {"outage", "throughput_share"} & cells.keys() else 4]]
    for names in spared:
        if sum(widths.values()) + 2 * (len(widths) - 1) > WIDTH:
            widths = {name: width for name, width in widths.items() if name not in names}
    tables: list[list[list[str]]] = [[]]
    for name, width in widths.items():
        align = str.ljust if isinstance(rows[0].get(name), str) else str.rjust
        if tables[-1] and sum(len(column[0]) + 2 for column in tables[-1]) + width > WIDTH:
            tables.append([])
        tables[-1].append([align(cell, width) for cell in cells[name]])
    lines = ((("  ".join(line).rstrip()) for line in zip(*each, strict=True)) for each in tables)
    return "\n\n".join(map("\n".join, lines))


def _redundant(rows: Sequence[Row], cells: dict[str, list[str]]) -> list[str]:
    """Return the inputs without which the others still tell the rows apart."""
    looks = presentation_of(rows)
    inputs = [name for name in ("label", *looks.inputs_of(rows), looks.code) if name in cells]
    wanted = {"label", looks.level_of(rows), *looks.always_shown(rows), *chosen_in(rows)}
    wanted |= set() if all(row.get("label") for row in rows) else {looks.lead}

    def count(names: list[str]) -> int:
        return len(set(zip(*(cells[name] for name in names), strict=True)))

    kept = list(inputs)
    apart = count(inputs)
    for name in reversed(sorted(inputs, key=lambda name: not name.endswith("_db"))):  # noqa: C413
        others = [other for other in kept if other != name]
        kept = others if name not in wanted and count(others) == apart else kept
    return [name for name in inputs if name not in kept]


def html_table(rows: Sequence[Row]) -> str:
    """Return the table as HTML, for a notebook."""
    lines = []
    for n, line in enumerate(zip(*_cells(rows).values(), strict=True)):
        tag = "td" if n else "th"
        lines.append(f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in line)}</tr>")
    return f"<table>{''.join(lines)}</table>"


def cell(name: str, value: object, row: Row) -> str:
    """Return one value as text, in its column's format."""
    column_of = presentation_of([row]).column_of
    column = column_of(name, row) or column_of(name.removesuffix("_low").removesuffix("_high"), row)
    if value is None or isinstance(value, bool):
        return "-" if column else str(value).lower()
    return format(value, (column and column.form) or ("g" if isinstance(value, float) else ""))


def _cells(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return each column, under its name."""
    looks = presentation_of(rows)
    inputs = ["label", *looks.inputs_of(rows), looks.code, "seed"]
    shown = {looks.lead, *varying(rows, inputs), *looks.always_shown(rows), *chosen_in(rows)}
    if "over" not in rows[0]:
        shown.add(looks.level_of(rows))
    hidden = looks.hidden(rows)
    outcome = (*looks.outcome, *_FOUND)
    if all(row.get("stopped") == "frames" for row in rows):
        hidden.add("stopped")
    names = [name for name in inputs if name in shown]
    names += [name for name in outcome if any(name in r for r in rows) and name not in hidden]
    names += dict.fromkeys(n for row in rows for n in row if f"{n}_low" in row and n not in outcome)
    if "gain_low_db" in names:
        names.insert(names.index("gain_low_db"), "gain_db")
    level = looks.level_of(rows)
    cells = {name: [name] for name in names}
    kept = {level, *looks.always_shown(rows)}
    for row in rows:
        unused = looks.unused([row], level) - kept
        for name in names:
            text = cell(name, row[name], row) if name in row and name not in unused else "-"
            cells[name].append(
                text if len(text) <= _LONGEST else f"{text[: _LONGEST - 23]}...{text[-20:]}"
            )
    return cells
