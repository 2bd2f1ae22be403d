"""The result folder. docs/studies.md describes its format."""

import json
import os
import shlex
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from linklevel.chains.tally import Tally
from linklevel.link import SETTINGS
from linklevel.study.point import Record
from linklevel.study.progress import Chunk, Progress
from linklevel.study.result import Result, as_csv, result_of
from linklevel.version import FORMAT, VERSION

STUDY, COUNTS, RESULTS, EARLIER = "study.json", "counts.jsonl", "results.csv", "earlier"
_DERIVED = (RESULTS, "papr.csv", "ber.png", "papr.png")
_HISTOGRAMS = ("papr_source", "papr_relay")


class Store:
    """An open folder. `known` holds the counts of the study's points that are already there."""

    def __init__(self, folder: Path, known: dict[Chunk, Tally], journal: BinaryIO) -> None:
        self.folder, self.known, self._journal = folder, known, journal

    def append(self, counts: dict[Chunk, Tally]) -> None:
        data = b"".join(_line(chunk, tally) for chunk, tally in counts.items())
        while data:
            data = data[self._journal.write(data) :]

    def write_results(self, results: list[Result]) -> None:
        write_whole(self.folder / RESULTS, as_csv(results))


@contextmanager
def open_store(out: str | os.PathLike[str], records: list[Record]) -> Iterator[Store]:
    """Lock the folder, set aside the files of another study, and read what can be reused."""
    folder = make_folder(out)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise ValueError(f'out = "{folder}" is in use by another run') from None
        if not _covers(records, folder):
            _set_aside(folder)
        study = {
            "format": FORMAT,
            "version": VERSION,
            "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
            "points": [asdict(record) for record in records],
        }
        write_whole(folder / STUDY, json.dumps(study, indent=1).encode())
        journal = stack.enter_context((folder / COUNTS).open("ab", buffering=0))
        known, end = _read_counts(folder / COUNTS, {record.key for record in records})
        if end < journal.tell():
            journal.truncate(end)
        yield Store(folder, known, journal)


def load(folder: str | os.PathLike[str]) -> list[Result]:
    """The results of the study in a folder, without simulating. Unfinished points say so."""
    path = Path(folder)
    if not (path / STUDY).is_file():
        raise ValueError(f'"{path}" is not a result folder: it has no {STUDY}')
    study = _read_study(path)
    if study is None:
        raise ValueError(f'"{path / STUDY}" is damaged: run the study again to restore it')
    version, records = study
    home = path.resolve().parent.parent if path.resolve().parent.name == EARLIER else path
    counts = path / COUNTS if (path / COUNTS).exists() else home / COUNTS
    known = _read_counts(counts, {record.key for record in records})[0] if counts.exists() else {}
    points = [Progress(record).advance(known) for record in records]
    if unfinished := sum(not point.stopped for point in points):
        warnings.warn(
            f'{unfinished} of {len(points)} points in "{path}" are unfinished', stacklevel=2
        )
    return [result_of(point, version) for point in points if point.tally.frames]


def make_folder(out: str | os.PathLike[str]) -> Path:
    """The folder `out`, made if need be, and known to be writable."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = "it is a file" if folder.is_file() else error.strerror
        raise ValueError(f'out = "{folder}" cannot be used as a folder: {problem}') from None
    return folder


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file at once or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read_study(folder: Path) -> tuple[str, list[Record]] | None:
    """The package version and the points, or None if the file is missing or damaged."""
    try:
        study = json.loads((folder / STUDY).read_bytes())
        if study["format"] <= FORMAT:
            # A setting that is newer than the folder had its default then.
            defaults = {name: setting.default for name, setting in SETTINGS.items()}
            return study["version"], [
                Record(**point | {"settings": defaults | point["settings"]})
                for point in study["points"]
            ]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    raise ValueError(
        f'"{folder}" has format {study["format"]}, but linklevel {VERSION} reads only up to '
        f"{FORMAT}: upgrade linklevel"
    )


def _covers(records: list[Record], folder: Path) -> bool:
    """Whether these points repeat every point of the folder's study, and run at least as long."""
    study = _read_study(folder)
    if study is None:
        return False
    rules: dict[tuple[Any, ...], list[Record]] = {}
    for new in records:
        rules.setdefault((new.key, new.label, *new.settings.values()), []).append(new)
    return all(
        any(
            new.frames >= old.frames and (new.precision or 0) <= (old.precision or 0)
            for new in rules.get((old.key, old.label, *old.settings.values()), [])
        )
        for old in study[1]
    )


def _set_aside(folder: Path) -> None:
    # study.json goes last, so that a move that is cut short is taken up again.
    files = [folder / name for name in (*_DERIVED, STUDY) if (folder / name).exists()]
    if files:
        target = next(p for n in count(1) if not (p := folder / EARLIER / str(n)).exists())
        target.mkdir(parents=True)
        for file in files:
            file.rename(target / file.name)
        warnings.warn(
            f'"{folder}" held another study: its files are now in "{target}"', stacklevel=2
        )


def _line(chunk: Chunk, tally: Tally) -> bytes:
    content = {"chunk": chunk, "tally": vars(tally)}
    return json.dumps(content | {"crc": _checksum(content)}, separators=(",", ":")).encode() + b"\n"


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _read_counts(path: Path, keys: Collection[str]) -> tuple[dict[Chunk, Tally], int]:
    """The sound records of these points, and where the last whole line ends."""
    known, end, damaged = {}, 0, 0
    with path.open("rb") as journal:
        for line in journal:
            if not line.endswith(b"\n"):
                break
            end += len(line)
            try:
                content = json.loads(line)
                sound = content.pop("crc") == _checksum(content)
            except (ValueError, KeyError, TypeError, AttributeError):
                sound = False
            damaged += not sound
            if sound and content["chunk"][0] in keys:
                tally = content["tally"]
                for name in _HISTOGRAMS:
                    tally[name] = Counter({int(bin_): n for bin_, n in tally[name].items()})
                known[tuple(content["chunk"])] = Tally(**tally)
    if damaged:
        warnings.warn(f'skipped {damaged} damaged record(s) in "{path}"', stacklevel=2)
    return known, end
