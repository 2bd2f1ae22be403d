"""A study: every combination of its settings, for each of its curves."""

import os
from pathlib import Path
from typing import Any

from linklevel.link import Link
from linklevel.settings.custom import is_channel_file
from linklevel.settings.declared import CHANNELS
from linklevel.study.describing.combinations import (
    OWN,
    Table,
    merged,
    parsed,
    requests_of,
    table_of,
)
from linklevel.study.describing.file import read_table
from linklevel.study.results.result import Result
from linklevel.study.running.runner import run
from linklevel.study.searching.search import Search
from linklevel.warning import warn


class Study:
    """Takes what a study file holds: settings, `frames`, `precision`, `seed`, `papr`, `curves`.

    A list or a range is a sweep. Each curve is a dict that overrides the rest, and may have a
    `label`. From Python, the study or a curve may also have `swap` and `after`, as `simulate` has,
    `parameters`, which sweep as settings do, and functions among its `measure`.

    >>> Study(ebn0_relay_db="0:4:8", curves=[{"chain": "ofdm"}, {"code": ["none", "conv"]}])
    Study(9 points: ebn0_relay_db=[0, 4, 8], chain=['ofdm'], code=['none', 'conv'])
    """

    def __init__(self, **keys: Any) -> None:
        self._set(*parsed(keys, OWN))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """The study in a TOML file. `overrides` win over the file, its curves included."""
        try:
            shared, curves = parsed(read_table(Path(path)), ())
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        for table in (shared, *curves):
            for setting in [name for name in table if name in CHANNELS]:
                table[setting] = [_beside(Path(path), name) for name in table[setting]]
        overrides = table_of(overrides, OWN)
        for name in overrides:
            if any(name in curve and curve.get("label") for curve in curves):
                warn(f"{name} is overridden in labelled curves")
        study = cls.__new__(cls)
        study._set(shared, [merged(curve, overrides) for curve in curves])
        return study

    def _set(self, shared: Table, curves: list[Table]) -> None:
        self._tables = [merged(shared, curve) for curve in curves]
        self._requests = requests_of(self._tables)

    def __repr__(self) -> str:
        given: dict[str, dict[str, None]] = {}
        for table in self._tables:
            own = {name: values for name, values in table.items() if isinstance(values, list)}
            for name, values in (own | table.get("parameters", {})).items():
                texts = (f"{v:g}" if isinstance(v, float) else repr(v) for v in values)
                given.setdefault(name, {}).update(dict.fromkeys(texts))
        lists = {n: [*v] if len(v) <= 6 else [*[*v][:2], "...", [*v][-1]] for n, v in given.items()}
        sweeps = ", ".join(f"{name}=[{', '.join(texts)}]" for name, texts in lists.items())
        count = len(self._requests)
        return f"Study({count} point{'s' * (count > 1)}: {sweeps or 'defaults'})"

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
        progress: bool | None = None,
        memory_gb: float | None = None,
    ) -> list[Result]:
        """Simulate. With `out`, the counts are stored there as they arrive, and reused.

        `workers` is the number of processes, by default every core. `scheduler` is a Dask client
        or address. `progress` shows a bar on standard error, as long runs in notebooks do.
        `memory_gb` is the most that each worker may take, by default 1.
        """
        return run(self._requests, out, workers, scheduler, progress, memory_gb=memory_gb)

    def find(
        self,
        ber: float | None = None,
        *,
        fer: float | None = None,
        outage: float | None = None,
        throughput_share: float | None = None,
        gain: bool = False,
        over: str | None = None,
        tolerance_db: float | None = None,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool | None = None,
        memory_gb: float | None = None,
    ) -> list[Result]:
        """For each curve, the value of the setting `over` at which it meets a target rate.

        `over` is by default the relay's Eb/N0 or SNR, or the source's without a relay. A row has
        `required_db` and its 95% interval, `required_low_db` to `required_high_db`, which is at
        most twice `tolerance_db` (default 0.1) wide. Where the target cannot be met they are None,
        and `reason` says why. With `gain`, `gain_db` and its interval tell by how much each curve
        is better than the first. The other arguments are those of `run`.
        """
        targets = {"ber": ber, "fer": fer, "outage": outage, "throughput_share": throughput_share}
        search = Search(self._requests, self._tables, targets, over, tolerance_db, gain)
        return search.run(out, workers, scheduler, progress, memory_gb=memory_gb)


def _beside(study: Path, channel: str) -> str:
    if not is_channel_file(channel):
        return channel
    return str(study.absolute().parent / Path(channel.replace("\\", "/")).expanduser())
