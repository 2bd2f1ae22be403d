"""The result folder. docs/studies.md describes its format."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from linklevel.study.columns import Row, sort_key
from linklevel.study.index import STUDY, DamagedError, Index, read_index, write_index
from linklevel.study.journal import line_of, read_journal
from linklevel.study.lock import locked
from linklevel.study.progress import SO_FAR, Progress
from linklevel.study.recipe import RECIPE, SOURCE, is_ours
from linklevel.study.record import Record
from linklevel.study.result import Result, Results, as_csv, presented, result_of
from linklevel.study.subject import Counts, Subject
from linklevel.study.tally import Tally
from linklevel.warning import warn
from linklevel.writing import make_folder, write_whole

COUNTS = "counts.jsonl"
RESULTS = "results.csv"
REQUIRED = "required.csv"
EARLIER = "earlier"
SUMMARIES = "summaries"
_DERIVED = (
    RESULTS,
    REQUIRED,
    "papr.csv",
    "ber.png",
    "outage.png",
    "papr.png",
    "spectrum.png",
    "spectrum.csv",
    "required.png",
    "optimum.csv",
    "objective.csv",
    "objective.png",
    SOURCE,
)


class Store:
    """A locked folder. Under a `search`, each round adds its points to those of the last."""

    def __init__(
        self, folder: Path, subject: Subject, journal: BinaryIO, search: str | None
    ) -> None:
        self.subject = subject
        self.folder = folder
        self._journal = journal
        self._search = search
        self._records: list[Record] = []
        self._ranks: dict[Any, list[tuple[str, Any]]] = {}  # by which a search sorts its points
        self._keys: set[str] = set()  # whose counts have been read
        self._passing: dict[str, Path] = {}
        self._lasting: set[Path] = set()

    def begin(self, records: list[Record], listed: bool = True) -> Counts:
        """Set aside the files of another study, and read what these points can reuse."""
        first = not self._keys
        keys = {record.key for record in records} - self._keys
        self._keys |= keys
        if first and not self._continues(records):
            _set_aside(self.folder)
        if self._search:
            rounds = sorted(
                [*self._records, *records * listed], key=lambda r: (not r.precision, r.frames)
            )
            longest = {self.subject.name_of(record): record for record in rounds}
            for name in longest.keys() - self._ranks.keys():
                self._ranks[name] = _by_inputs(self.subject, longest[name])
            self._records = [longest[name] for name in sorted(longest, key=self._ranks.__getitem__)]
        else:
            self._records = records
        if listed or first:
            write_index(self.folder, self.subject, self._records, self._search)
        known, end = _read_counts(self.folder / COUNTS, self.subject, keys, first)
        if end < self._journal.seek(0, os.SEEK_END):
            self._journal.truncate(end)
        return known

    def counts_of(self, key: str) -> Counts:
        """Return all that the folder has counted under a key."""
        return _read_counts(self.folder / COUNTS, self.subject, [key], say=False)[0]

    def append(self, counts: Counts) -> None:
        """Add finished chunks to the journal."""
        data = b"".join(
            line_of(chunk, replace(tally, summaries={})) for chunk, tally in counts.items()
        )
        while data:
            data = data[self._journal.write(data) :]

    def keep_summaries(self, state: Progress) -> None:
        """Store a point's distributions in place of the last that this run wrote, so the folder
        stays small.

        A longer run carries on from the last whole chunk, so that is kept beside a shorter one.
        """
        record = state.record
        end = state.tally.frames
        path = self.folder / SUMMARIES / f"{record.key}-{end}.jsonl"
        if path.exists() and read_journal(path, self.subject, [record.key])[0]:
            self._lasting |= {path} if state.stopped else set()
            return
        path.parent.mkdir(exist_ok=True)
        write_whole(
            path, line_of((record.key, SO_FAR, end), Tally(summaries=state.tally.summaries))
        )
        if end == record.frames:
            self._lasting |= {path, self._passing.get(record.key, path)}
        elif state.stopped:
            self._lasting.add(path)
        before = self._passing.get(record.key)
        self._passing[record.key] = path
        if before and before not in self._lasting:
            before.unlink(missing_ok=True)

    def keep_copies(self, files: dict[str, Path]) -> None:
        """Copy these files into the folder, unless it has them."""
        for name, path in files.items():
            if not (copy := self.folder / name).exists():
                copy.parent.mkdir(exist_ok=True)
                write_whole(copy, path.read_bytes())

    def write(self, name: str, rows: Sequence[Row]) -> None:
        """Write a table of results as a CSV file."""
        write_whole(self.folder / name, as_csv(rows))
        if name == REQUIRED:
            write_index(self.folder, self.subject, self._records, self._search, list(rows))

    def indexes(self) -> Iterator[Index]:
        """Yield the index of the folder's study, and of those that it has replaced."""
        for folder in (self.folder, *sorted(self.folder.glob(f"{EARLIER}/*"))):
            with suppress(DamagedError, NotADirectoryError):
                yield read_index(folder, [self.subject])

    def _continues(self, records: list[Record]) -> bool:
        """Return whether these points repeat all of the folder's study, and run at least
        as long.
        """
        try:
            index = read_index(self.folder, [self.subject])
        except DamagedError:
            return False
        if self._search or index.search:
            return self._search == index.search
        rules: dict[tuple[Any, ...], list[Record]] = {}
        for new in records:
            rules.setdefault(self.subject.name_of(new), []).append(new)
        return all(
            any(
                new.frames >= old.frames and (new.precision or 0) <= (old.precision or 0)
                for new in rules.get(self.subject.name_of(old), [])
            )
            for old in index.records
        )


@contextmanager
def open_store(
    out: str | os.PathLike[str], subject: Subject, search: str | None = None
) -> Iterator[Store]:
    """Make and lock a result folder, for as long as the context lasts."""
    folder = make_folder(out)
    with locked(folder), (folder / COUNTS).open("ab", buffering=0) as journal:
        yield Store(folder, subject, journal, search)


def load(folder: str | os.PathLike[str], subjects: Sequence[Subject]) -> Results:
    """Return the results of the study in a folder, without simulating. Unfinished points say so."""
    path = Path(folder)
    index = _index_of(path, subjects)
    subject = index.subject
    keys = {record.key for record in index.records}
    home = path.resolve().parent.parent if path.resolve().parent.name == EARLIER else path
    counts = path / COUNTS if (path / COUNTS).exists() else home / COUNTS
    known = _read_counts(counts, subject, keys)[0] if counts.exists() else {}
    points = [Progress(subject, record).advance(known) for record in index.records]
    if unfinished := sum(not point.stopped for point in points):
        warn(f'{unfinished} of {len(points)} points in "{path}" are unfinished')
    corrected = (list(subject.corrected(p.record, p.tally, index.format)) for p in points)
    if wrong := [texts for texts in corrected if texts]:
        kinds = "; ".join(dict.fromkeys(text for texts in wrong for text in texts))
        warn(
            f'{len(wrong)} of {len(points)} points in "{path}" have results that linklevel '
            f"{index.version} got wrong ({kinds}): run the study again to correct them"
        )
    return Results.of(result_of(point, index.version) for point in points if point.tally.frames)


def load_required(folder: Path, subjects: Sequence[Subject]) -> list[Result]:
    """Return the rows of the finished search in a folder."""
    if not (index := _index_of(folder, subjects)).required:
        raise ValueError(f'"{folder}" holds no finished search: run `linklevel find`')
    return Results(presented(row, index.subject.presentation) for row in index.required)


def _by_inputs(subject: Subject, record: Record) -> list[tuple[str, Any]]:
    values = (
        record.label,
        *(record.settings.get(name) for name in subject.settings),
        *record.parameters.values(),
    )
    return sort_key(values)


def _index_of(folder: Path, subjects: Sequence[Subject]) -> Index:
    if not (folder / STUDY).is_file():
        raise ValueError(f'"{folder}" is not a result folder: it has no {STUDY}')
    return read_index(folder, subjects)


def _set_aside(folder: Path) -> None:
    # study.json goes last, so that a move that is cut short is taken up again.
    files = [folder / name for name in (*_DERIVED, STUDY) if (folder / name).exists()]
    if files:
        files[:0] = [folder / RECIPE] * is_ours(folder / RECIPE)
        target = next(p for n in count(1) if not (p := folder / EARLIER / str(n)).exists())
        target.mkdir(parents=True)
        for file in files:
            file.rename(target / file.name)
        warn(f'"{folder}" held another study: its files are now in "{target}"')


def _read_counts(
    path: Path, subject: Subject, keys: Collection[str], say: bool = True
) -> tuple[Counts, int]:
    known, end, damaged = read_journal(path, subject, keys, check_all=say)
    if damaged and say:
        warn(f'skipped {damaged} damaged record(s) in "{path}"')
    for file in path.parent.glob(f"{SUMMARIES}/*.jsonl"):
        known |= read_journal(file, subject, keys)[0] if file.name.partition("-")[0] in keys else {}
    return known, end
