"""The public functions that run, load and plot studies."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from linklevel.experiment.labels import LABELS
from linklevel.experiment.links import LINKS
from linklevel.experiment.setup import Setup
from linklevel.experiment.study_file import tables_in
from linklevel.link import Link
from linklevel.link.user_code import Builders
from linklevel.settings.declared import EVERY_SETTING
from linklevel.study import folder as folders
from linklevel.study.columns import Row
from linklevel.study.combinations import merged, parsed, requests_of
from linklevel.study.function import FUNCTIONS
from linklevel.study.objective import Objective
from linklevel.study.optimization import Optimization
from linklevel.study.options import option
from linklevel.study.presentation import PLAIN
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, presented
from linklevel.study.runner import run
from linklevel.study.search import Search
from linklevel.study.subject import Request, Subject, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUBJECTS = LINKS, FUNCTIONS


class Study:
    """A sweep.

    It takes what a study file holds: settings, `frames`, `precision`, `seed`, `papr`, `curves`.

    A list or a range is a sweep. Each curve is a dict that overrides the rest, and may have a
    `label`. From Python, the study or a curve may also have `swap` and `after`, as `simulate` has,
    `parameters`, which sweep as settings do, and functions among its `measure`.

    With `experiment`, it studies your function in place of a link. That takes a batch with
    `frames`, a `generator` and your `parameters`, and returns (sent, decided) bits, each (frames,
    bits), or a dict of such flows. It gets `batch_size` frames at once, by default 240.

    >>> Study(ebn0_relay_db="0:4:8", curves=[{"chain": "ofdm"}, {"code": ["none", "conv"]}])
    Study(9 points: ebn0_relay_db=[0, 4, 8], chain=['ofdm'], code=['none', 'conv'])
    """

    def __init__(self, **keys: Any) -> None:
        subject = _subject_of(keys)
        self._set(subject, *parsed(subject, keys))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """Return the study in a TOML file. `overrides` win over the file, its curves included."""
        study = cls.__new__(cls)
        subject = FUNCTIONS if "experiment" in overrides else LINKS
        study._set(subject, *tables_in(Path(path), overrides, subject))
        return study

    def _set(self, subject: Subject, shared: Table, curves: list[Table]) -> None:
        self._tables = [merged(shared, curve) for curve in curves]
        self._subject = subject
        self._recipe = Recipe(subject, shared, curves)
        self._requests = requests_of(subject, self._tables)

    def __repr__(self) -> str:
        given: dict[str, dict[str, None]] = {}
        for table in self._tables:
            swept = {name: values for name, values in table.items() if isinstance(values, list)}
            for name, values in (swept | table.get("parameters", {})).items():
                texts = (f"{v:g}" if isinstance(v, float) else repr(v) for v in values)
                given.setdefault(name, {}).update(dict.fromkeys(texts))
        lists = {n: [*v] if len(v) <= 6 else [*[*v][:2], "...", [*v][-1]] for n, v in given.items()}
        sweeps = ", ".join(f"{name}=[{', '.join(texts)}]" for name, texts in lists.items())
        count = len(self._requests)
        return f"Study({count} point{'s' if count > 1 else ''}: {sweeps or 'defaults'})"

    @property
    def links(self) -> list[Link]:
        """Return the link of each point, in the order of the results."""
        return [r.experiment.link for r in self._requests if isinstance(r.experiment, Setup)]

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
        machines = workers, scheduler, progress
        return run(self._subject, self._requests, out, *machines, None, memory_gb, self._recipe)

    def find(
        self,
        ber: float | None = None,
        *,
        fer: float | None = None,
        outage: float | None = None,
        throughput_share: float | None = None,
        gain: bool = False,
        flow: str | None = None,
        best_of: Sequence[str] | None = None,
        over: str | None = None,
        tolerance_db: float | None = None,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool | None = None,
        memory_gb: float | None = None,
    ) -> list[Result]:
        """Find, for each curve, the value of the setting `over` at which it meets a target rate.

        `over` is by default the relay's Eb/N0 or SNR, or the source's without a relay. A row has
        `required_db` and its 95% confidence interval, `required_low_db` to `required_high_db`,
        which is at most twice `tolerance_db` (default 0.1) wide. Where the target cannot be met
        they are None, and `reason` says why. With `gain`, `gain_db` and its interval tell by how
        much each curve is better than the first. `flow` aims at one user, as in "user2", or at the
        "worst". `best_of` names swept settings of which each curve gets the best values, and `ties`
        then lists those that cannot be told from them. The other arguments are those of `run`.
        """
        targets = {"ber": ber, "fer": fer, "outage": outage, "throughput_share": throughput_share}
        question = targets, over, tolerance_db, gain, flow, best_of
        search = Search(self._subject, self._requests, self._tables, *question)
        recipe = self._recipe._replace(command="find", flags=search.flags)
        return search.run(out, workers, scheduler, progress, memory_gb=memory_gb, recipe=recipe)

    def optimize(
        self,
        over: str | Sequence[str],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        ber: float | None = None,
        fer: float | None = None,
        outage: float | None = None,
        throughput_share: float | None = None,
        tolerance_db: float | None = None,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool | None = None,
        memory_gb: float | None = None,
    ) -> list[Result]:
        """Find, for each curve, the best values of up to three numeric settings or parameters.

        The least and the greatest value that the study gives each name in `over` are its range. A
        share, such as `energy_share`, needs none. `minimize` or `maximize` names a column of the
        results. With a target as for `find`, such as `fer`, `minimize="required_db"` seeks the
        least SNR or Eb/N0 that meets it.

        A row has the best values in their own columns, and the results there, from frames that took
        no part in the choice. The values from `NAME_low` to `NAME_high` cannot be told from the
        best. With `out`, the folder gets optimum.csv, objective.csv and objective.png. The other
        arguments are those of `run`.
        """
        from linklevel.plots.objective import draw

        targets = {"ber": ber, "fer": fer, "outage": outage, "throughput_share": throughput_share}
        objective = Objective.of(minimize, maximize, targets, tolerance_db)
        optimization = Optimization(self._subject, self._requests, self._tables, over, objective)
        recipe = self._recipe._replace(command="optimize", flags=optimization.flags)
        return optimization.run(out, workers, scheduler, progress, memory_gb, recipe, draw)


def simulate(
    link: Link,
    frames: int | None = None,
    seed: int = 1,
    *,
    workers: int | None = None,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    precision: float | None = None,
    papr: bool = False,
    scheduler: Any = None,
    measure: Any = None,
    memory_gb: float | None = None,
) -> Result:
    """Run exactly `frames` frames (default 10,000), or stop earlier at a `precision`.

    `workers` is the number of processes, by default every core; `scheduler` is a Dask client or
    address. Neither changes the result. `swap` maps a block's name to a function that builds its
    replacement from the `Batch`, and `after` to one that builds a block to follow it. They find
    your `parameters` in the batch. `papr` adds the peak-to-average power ratios. `measure`
    maps names to functions that give one number a frame from the batch, or names built-in ones.
    `memory_gb` is the most that each worker may take, by default 1.

    >>> result = simulate(Link(ebn0_source_db=60, ebn0_relay_db=60), frames=10)
    >>> result.bits, result.bit_errors
    (2560, 0)
    """
    rule: Any = {"frames": frames, "seed": seed, "precision": precision}
    rule = {name: option(name, value) for name, value in rule.items()}
    setup = Setup.of(
        link, swap=swap, after=after, parameters=parameters, measure=measure, papr=papr
    )
    return run(LINKS, [Request(setup, **rule)], None, workers, scheduler, memory_gb=memory_gb)[0]


def load(folder: str | os.PathLike[str]) -> list[Result]:
    """Return the results of the study in a folder, without simulating. Unfinished points say so."""
    return folders.load(folder, SUBJECTS)


def plot(
    results: Sequence[Row],
    path: str | os.PathLike[str] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: "Axes | None" = None,
    panels: str | None = None,
    size: str = "screen",
    error_free: bool = False,
    cdf: str | None = None,
    log: bool | str = False,
    best_of: str | None = None,
    flow: str | None = None,
    title: str | None = None,
) -> "Figure":
    """Draw `y` against `x`, and save it if given a .png, .pdf, .svg or .tex path.

    `cdf` draws the distribution of that measure instead, and `log` its "lower" (or True) or "upper"
    tail on a logarithmic axis.

    Bars are 95% confidence intervals. By default `y` is the BER, or what a search found, and `x`
    the swept setting. Text on `x` gives a dot plot. `ax` is your own matplotlib axes to draw on.
    `panels` names a setting to split by, which more than 12 curves do anyway. `size = "column"`
    fits a journal's column of 3.5 inches. `error_free` draws the points without errors, at the
    upper end of their interval. `best_of` names a setting of which only the best value is drawn at
    each point: for mcs, that is the best fixed MCS at each SNR. `flow` draws one user, as in
    "user2", each of "all", or the "worst". `title` stands in place of the settings, and "" drops it
    and the footnote. The settings stay in the file's metadata. Rows from `load_curve` among the
    results are laid over the others.
    """
    from linklevel.plots.plotting import plot  # slow

    given: Any = [results] if isinstance(results, dict) else results
    return plot(
        [_copied(row) for row in given], path, x=x, y=y, ax=ax, panels=panels, size=size,
        error_free=error_free, cdf=cdf, log=log, best_of=best_of, flow=flow, title=title,
    )  # fmt: skip


def _copied(row: Row) -> Result:
    """Copy a row.

    A plain dict, as from pandas, counts as a link's row if it has a link's columns.
    """
    copy = presented(row, LABELS if {"chain", "relay", "swap"} <= row.keys() else PLAIN)
    vars(copy).update({n: v for n, v in getattr(row, "__dict__", {}).items() if n == "_tally"})
    return copy


def _subject_of(keys: Mapping[str, Any]) -> Subject:
    curves = keys["curves"] if isinstance(keys.get("curves"), Sequence) else []
    names = [name for table in (keys, *curves) if isinstance(table, Mapping) for name in table]
    if "experiment" not in names:
        return LINKS
    if settings := [name for name in names if name in EVERY_SETTING]:
        raise ValueError(
            f"{settings[0]} is a setting of a link, but this study has an experiment of your own: "
            f"give it as parameters={{{settings[0]!r}: ...}}"
        )
    return FUNCTIONS
