"""Reusing what format 1 stored for a point with a swap.

Such a key holds the exact bytes of two trial frames, and their rounding has changed since. So a
stored point with the same settings and code is taken over if its first chunk gives the same counts.
"""

import math
from dataclasses import replace
from typing import Any

from linklevel.experiment.legacy.corrections import Run, corrections_of
from linklevel.experiment.point import LinkPoint
from linklevel.experiment.rows import link_of
from linklevel.metrics.link_tally import LinkTally
from linklevel.settings.essential import essential
from linklevel.study.folder import COUNTS, Store
from linklevel.study.journal import read_journal
from linklevel.study.record import Record


def adopted(points: list[LinkPoint], store: Store) -> list[LinkPoint]:
    if not any(point.own for point in points):
        return points
    aliases, old = dict[str, str](), list[Record]()
    for index in store.indexes():
        aliases |= {record.alias: record.key for record in index.records if record.alias}
        old += [record for record in index.records if record.swap and index.format == 1]
    known = (
        read_journal(store.folder / COUNTS, store.subject, {record.key for record in old})[0]
        if old
        else {}
    )
    firsts = {key: tally for (key, start, _), tally in known.items() if start == 0}
    for point in points:
        for record in old:
            wanted = point.record.key not in aliases and record.key in firsts
            if wanted and _repeats(point, record, firsts[record.key]):
                aliases[point.record.key] = record.key
    return [
        replace(point, record=replace(point.record, key=aliases[key], alias=key))
        if (key := point.record.key) in aliases
        else point
        for point in points
    ]


def _repeats(point: LinkPoint, old: Record, stored: Any) -> bool:
    new = point.record
    if (new.swap, new.seed, new.papr, new.parameters) != (old.swap, old.seed, old.papr, {}):
        return False
    corrected = corrections_of(Run(point.link, point.model, new.papr, new.measures))
    if corrected or new.measures or essential(link_of(old.settings)) != point.link:
        return False
    (tally,) = point.task([point], 0, stored.frames, remote=False).counts().values()
    assert isinstance(tally, LinkTally)
    same_mse = math.isclose(tally.mse_measured, stored.mse_measured, rel_tol=1e-7)
    return same_mse and abs(tally.bit_errors - stored.bit_errors) <= 1
