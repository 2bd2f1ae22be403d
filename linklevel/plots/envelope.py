"""Of results that differ in one setting, the best at each point."""

from collections.abc import Sequence
from copy import copy
from typing import Any

from linklevel.study.columns import Row
from linklevel.study.presentation import presentation_of

_MORE_IS_BETTER = "throughput", "capacity", "sinr_db", "information", "mutual_", "gain_", "aclr"


def best_rows(rows: Sequence[Row], setting: str, column: str) -> list[Row]:
    """Return the best row at each point.

    All get one value of the setting, and so make one curve.
    """
    looks = presentation_of(rows)
    inputs = [*looks.inputs_of(rows), "label", looks.code, "seed"]
    if setting not in inputs:
        raise ValueError(f"best_of = {setting!r} must be a setting or a parameter")
    free = [setting, *looks.decided_by(rows, setting)]
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        if row.get(column) is not None:
            groups.setdefault(tuple(row.get(n) for n in inputs if n not in free), []).append(row)
    choose = max if column.startswith(_MORE_IS_BETTER) else min
    best = list[Any]()
    for group in groups.values():
        best.append(copy(choose(group, key=lambda row: row[column])))
        best[-1].update({name: rows[0].get(name) for name in free})
    return best or list(rows)
