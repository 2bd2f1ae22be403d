"""The user's own values, which reach their blocks and are columns of the results."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

from linklevel.study.ranges import MAX_POINTS, range_of
from linklevel.values import refuse, tidy

IsTaken = Callable[[str], bool]  # whether a name is that of another column
_NUMERIC = re.compile(r"[\d.e+\s-]*\d[\d.e+\s-]*")


def parameters_of(given: Any, is_taken: IsTaken) -> dict[str, Any]:
    """Return one clean value for each name."""
    return {name: _value(name, value) for name, value in _named(given, is_taken).items()}


def sweeps_of(given: Any, is_taken: IsTaken) -> dict[str, list[Any]]:
    """Return the clean values of each name, from one value, a list or a range."""
    sweeps = {}
    for name, values in _named(given, is_taken).items():
        many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        items = (
            list(islice(values, MAX_POINTS + 1))
            if many and getattr(values, "ndim", 1) > 0
            else [values]
        )
        spelt = [value for item in items for value in _spelt_out(name, item)]
        sweeps[name] = list(dict.fromkeys(_value(name, value) for value in spelt))
        if not sweeps[name]:
            refuse(name, values, "has no values")
    return sweeps


def _spelt_out(name: str, item: Any) -> list[Any]:
    parts = re.split("[:,]", tidy(item)) if isinstance(item, str) else []
    if len(parts) < 2 or not all(map(_NUMERIC.fullmatch, parts)):
        return [item]
    if "," in item:
        refuse(name, item, "has a comma: write a decimal point, or a list in [ ]")
    values = range_of(name, item)
    return values if re.search(r"\.|e", item) else [int(value) for value in values]


def _named(given: Any, is_taken: IsTaken) -> Mapping[str, Any]:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(f"parameters must map names to values, not be a {type(given).__name__}")
    for name in given:
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"the parameter {name!r} needs a name of letters, digits and _")
        if is_taken(name):
            raise ValueError(f"the parameter {name!r} needs another name: that is a column already")
    return given


def _value(name: str, value: Any) -> Any:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if value is None or isinstance(value, str | int):
        return value
    if not isinstance(value, numbers.Real | Decimal) or math.isnan(value):
        refuse(
            name, value, "must be a real number or text: let your block close over anything else"
        )
    return float(value)
