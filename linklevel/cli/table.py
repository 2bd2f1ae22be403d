"""The table that `linklevel run` prints."""

from collections.abc import Sequence

from linklevel.link import SETTINGS
from linklevel.plots.curves import varying
from linklevel.plots.style import Row

_FORMATS = {
    "frames": "d",
    "frame_errors": "d",
    "ber": ".3e",
    "ber_low": ".2e",
    "ber_high": ".2e",
    "capacity": ".3f",
    "papr_source_db": ".2f",
    "papr_relay_db": ".2f",
}


def table(rows: Sequence[Row]) -> str:
    """The settings that tell the points apart, and the main results."""
    shown = {"chain", "ebn0_relay_db", *varying(rows, ["label", *SETTINGS, "seed"])}
    names = [name for name in ("label", *SETTINGS, "seed") if name in shown]
    names += [name for name in _FORMATS if any(name in row for row in rows)]
    names += ["stopped"] * any(row["stopped"] != "frames" for row in rows)
    columns = []
    for name in names:
        cells = [name, *(_cell(name, row.get(name)) for row in rows)]
        align = str.ljust if isinstance(rows[0].get(name), str) else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(name: str, value: object) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return format(value, _FORMATS.get(name, "g" if isinstance(value, float) else ""))
