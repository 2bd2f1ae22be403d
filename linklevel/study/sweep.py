"""A study: every combination of its settings, for each of its curves."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from linklevel.custom import is_channel_file
from linklevel.link import SETTINGS, Link
from linklevel.study.file import read_table
from linklevel.study.options import OPTIONS, option
from linklevel.study.point import Request
from linklevel.study.ranges import MAX_POINTS, sweep_of
from linklevel.study.result import Result
from linklevel.study.runner import run
from linklevel.values import key_of

Table = dict[str, Any]
# The last one changes fastest, so that the rows of a curve stay together.
_ORDER = sorted(SETTINGS, key=lambda name: name == "ebn0_relay_db")


class Study:
    """Takes what a study file holds: settings, `frames`, `precision`, `seed`, `papr`, `curves`.

    A list or a range is a sweep. Each curve is a dict that overrides the rest, and may have a
    `label`. From Python, the study or a curve may also have a `swap`.

    >>> study = Study(ebn0_relay_db="0:4:8", curves=[{"chain": "ofdm"}, {"code": ["none", "conv"]}])
    >>> len(study.links)
    9
    """

    def __init__(self, **keys: Any) -> None:
        self._requests = _requests(*_parsed(keys, ("swap",)))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """The study in a TOML file. `overrides` win over the file, its curves included."""
        try:
            shared, curves = _parsed(read_table(Path(path)), ())
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        for table in (shared, *curves):
            if "channel" in table:
                table["channel"] = [_beside(Path(path), name) for name in table["channel"]]
        overrides = _table(overrides, ("swap",))
        for name in overrides:
            if any(name in curve and curve.get("label") for curve in curves):
                warnings.warn(f"{name} is overridden in labelled curves", stacklevel=2)
        study = cls.__new__(cls)
        study._requests = _requests(shared, [curve | overrides for curve in curves])
        return study

    @property
    def links(self) -> list[Link]:
        """The link of each point, in the order of the results."""
        return [request.link for request in self._requests]

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> list[Result]:
        """Simulate. With `out`, the counts are stored there as they arrive, and reused.

        `workers` is the number of processes, by default every core. `scheduler` is a Dask client
        or address. `progress` shows a bar on standard error.
        """
        return run(self._requests, out, workers, scheduler, progress)


def _beside(study: Path, channel: str) -> str:
    if not is_channel_file(channel):
        return channel
    return str(study.absolute().parent / Path(channel.replace("\\", "/")).expanduser())


def _parsed(given: Mapping[str, Any], extra: tuple[str, ...]) -> tuple[Table, list[Table]]:
    shared = _table(given, (*extra, "curves"))
    curves = shared.pop("curves", None)
    if curves is None:
        return shared, [{}]
    if not isinstance(curves, Sequence) or not all(isinstance(c, Mapping) for c in curves):
        raise ValueError("curves must be a list of tables: write [[curves]] above each one")
    tables = []
    for number, curve in enumerate(curves, 1):
        try:
            tables.append(_table(curve, extra))
        except ValueError as error:
            raise ValueError(f"curve {number}: {error}") from None
    return shared, tables or [{}]


def _table(given: Mapping[str, Any], extra: tuple[str, ...]) -> Table:
    """Clean keys, with a list of clean values for each setting."""
    table: Table = {}
    for typed, value in given.items():
        name = key_of(str(typed), [*SETTINGS, *OPTIONS, *extra])
        if name in table:
            raise ValueError(f"{name} is given twice")
        if name in SETTINGS:
            value = sweep_of(name, value)
        table[name] = option(name, value) if name in OPTIONS else value
    return table


def _requests(shared: Table, curves: list[Table]) -> list[Request]:
    tables = [shared | curve for curve in curves]
    sweeps = [{name: table[name] for name in _ORDER if name in table} for table in tables]
    size = sum(math.prod(map(len, sweep.values())) for sweep in sweeps)
    if size > MAX_POINTS:
        raise ValueError(f"the study has {size:,} points, but may have at most {MAX_POINTS:,}")
    return [
        Request.of(
            Link(**dict(zip(sweep, values, strict=True))),
            **{name: value for name, value in table.items() if name not in SETTINGS},
        )
        for table, sweep in zip(tables, sweeps, strict=True)
        for values in product(*sweep.values())
    ]
