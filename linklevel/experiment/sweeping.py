"""The values that a link's setting sweeps: one value, a list, or a range."""

import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from linklevel.settings.choices import names_file
from linklevel.settings.declared import EVERY_SETTING
from linklevel.study.ranges import MAX_POINTS, range_of
from linklevel.values import Number, refuse, tidy


def split_flag(name: str, text: str) -> list[str]:
    """Return the items of a flag's value, where a comma always separates, unless it looks
    decimal.
    """
    if names_file(name, text) and Path(text).exists():
        return [text]
    if isinstance(EVERY_SETTING[name].parse, Number):
        clean = tidy(text)
        short_range = any(item.count(":") == 1 for item in clean.split(","))
        spaced = re.search(r",\s|;", clean)
        if re.search(r"\d,0\d", clean) or (re.search(r"\d,\d", clean) and (spaced or short_range)):
            refuse(name, text, "seems to have a decimal comma: write a decimal point")
    return _between_commas(text)


def _between_commas(text: str) -> list[str]:
    """Split a text at its commas, except those inside brackets."""
    return re.split(r",(?![^()]*\))", text)


def sweep_of(name: str, given: Any) -> list[Any]:
    """Return the clean values, each once."""
    parse = EVERY_SETTING[name].parse
    numeric = isinstance(parse, Number)
    values: dict[Any, None] = {}
    for item in _items(name, given, numeric):
        is_range = numeric and isinstance(item, str) and ":" in item
        for value in range_of(name, item) if is_range else [item]:
            values[parse(name, value)] = None
        if len(values) > MAX_POINTS:
            refuse(name, given, f"has more than {MAX_POINTS:,} values")
    if not values:
        refuse(name, given, "has no values")
    return list(values)


def _items(name: str, given: Any, numeric: bool) -> list[Any]:
    if isinstance(given, str):
        whole = (names_file(name, given) and (name != "code" or Path(given).exists())) or (
            numeric and re.search(r"\d,\d", given)
        )
        return [given] if whole else _between_commas(given)
    if name == "code" and getattr(given, "ndim", 1) > 1:
        return [given]
    if not isinstance(given, Iterable) or isinstance(given, dict) or getattr(given, "ndim", 1) == 0:
        return [given]
    items = list(islice(given, MAX_POINTS + 1))
    if len(items) > MAX_POINTS:
        refuse(name, given, f"has more than {MAX_POINTS:,} values")
    is_constellation = name == "modulation" and any(isinstance(item, complex) for item in items)
    return [items] if is_constellation else items
