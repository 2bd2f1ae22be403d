"""Of results that differ in one setting, the best at each point."""

from collections.abc import Sequence
from copy import copy
from typing import Any

from linklevel.settings.declared import DECIDED
from linklevel.study.results.columns import Row, inputs_of

_MORE_IS_BETTER = "throughput", "capacity", "sinr_db", "information", "gain_", "aclr"


def best_rows(rows: Sequence[Row], setting: str, column: str) -> list[Row]:
    """They all get the first row's value of the setting, and so make one curve."""
    inputs = [*inputs_of(rows), "label", "swap", "seed"]
    if setting not in inputs:
        raise ValueError(f"best_of = {setting!r} must be a setting or a parameter")
    standard = all(row.get("standard") == "nr" for row in rows)
    free = [setting, *DECIDED * (standard and setting in ("mcs", "mcs_table", "resource_blocks"))]
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        if row.get(column) is not None:
            groups.setdefault(tuple(row.get(n) for n in inputs if n not in free), []).append(row)
    choose, best = max if column.startswith(_MORE_IS_BETTER) else min, list[Any]()
    for own in groups.values():
        best.append(copy(choose(own, key=lambda row: row[column])))
        best[-1].update({name: rows[0].get(name) for name in free})
    return best or list(rows)
