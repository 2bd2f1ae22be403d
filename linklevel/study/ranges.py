"""A range of values, such as -4:2:12."""

from typing import Any

from linklevel.values import exact_number, refuse

MAX_POINTS = 100_000


def range_of(name: str, text: str) -> list[Any]:
    """Return the values of start:step:end, in decimal arithmetic, so that 0:0.1:0.3 ends at 0.3."""
    parts = text.split(":")
    if len(parts) != 3:
        refuse(name, text, "must be start:step:end, such as -4:2:12")
    start, step, end = (exact_number(name, part) for part in parts)
    if step == 0 or (end - start) / step < 0:
        refuse(name, text, "never gets to its end: a range is start:step:end")
    if (end - start) / step >= MAX_POINTS:
        refuse(name, text, f"has more than {MAX_POINTS:,} values")
    return [(start + n * step).normalize() for n in range(int((end - start) / step) + 1)]
