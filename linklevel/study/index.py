"""study.json: which points a folder holds."""

import json
import platform
import sys
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from linklevel.shell import command_line
from linklevel.study.record import Record
from linklevel.study.subject import Subject
from linklevel.version import FORMAT, VERSION
from linklevel.writing import write_whole

STUDY = "study.json"
_TYPES: dict[str, tuple[type, ...]] = {
    "settings": (dict,),
    "parameters": (dict,),
    "measures": (list,),
    "idle": (list,),
    "flows": (dict,),
    "notes": (dict,),
    "papr": (bool,),
    "seed": (int,),
    "precision": (float, int, type(None)),
    "channel_uses": (float, int),
}
_LIBRARIES = "numpy", "scipy", "numba", "llvmlite", "scikit-commpy", "matplotlib"
_SIZES = "frames", "least_frames", "batch_size", "information_bits"
_PLAIN = str, int, float, bool, type(None)


class Index(NamedTuple):
    """The contents of study.json."""

    subject: Subject
    format: int
    version: str
    records: list[Record]
    search: str | None  # names the search that chose these points, if one did
    required: list[dict[str, Any]]  # what it found


class DamagedError(ValueError):
    pass


def write_index(
    folder: Path,
    subject: Subject,
    records: list[Record],
    search: str | None,
    required: list[Any] | None = None,
) -> None:
    """Write study.json, with the command and the version that ran the study."""
    study = {
        "format": FORMAT,
        "version": VERSION,
        "subject": subject.name,
        "command": command_line([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "environment": _environment(),
        "points": [vars(record) for record in records],
    }
    found = {"search": search, "required": required or []} if search else {}
    entries = (
        f" {json.dumps(name)}: {_by_lines(value)}" for name, value in (study | found).items()
    )
    write_whole(folder / STUDY, ("{\n" + ",\n".join(entries) + "\n}\n").encode())


@cache
def _environment() -> dict[str, str]:
    """Return the versions of Python and of the libraries that compute, and the processor."""
    from llvmlite.binding import get_host_cpu_name

    return {
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
        "system": platform.system(),
        "processor": f"{platform.machine()} {get_host_cpu_name()}",
    }


def _by_lines(value: Any) -> str:
    """Return JSON with a point on each line. json's own `indent` takes five times as long."""
    if not (isinstance(value, list) and value):
        return json.dumps(value)
    return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"


def read_index(folder: Path, subjects: Sequence[Subject]) -> Index:
    """Read study.json. A study that names no subject is of the first."""
    try:
        study = json.loads((folder / STUDY).read_bytes())
        if _typed("format", study["format"], int) <= FORMAT:
            named = {subject.name: subject for subject in subjects}
            subject = named[study.get("subject", subjects[0].name)]
            records = [_record(subject, point) for point in _typed("points", study["points"], list)]
            required = [_plain(row) for row in _typed("required", study.get("required", []), list)]
            version = _typed("version", study["version"], str)
            return Index(subject, study["format"], version, records, study.get("search"), required)
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DamagedError(
            f'"{folder / STUDY}" is damaged ({cause}): run the study again to restore it'
        ) from None
    raise ValueError(
        f'"{folder}" has format {study["format"]}, but linklevel {VERSION} reads only up to '
        f"{FORMAT}: upgrade linklevel"
    )


def _record(subject: Subject, point: Any) -> Record:
    _plain(_typed("a point", point, dict)["settings"])
    record = subject.record(point)
    for name in (entry.name for entry in fields(Record)):
        value = _typed(
            name, getattr(record, name), *_TYPES.get(name, (int if name in _SIZES else str,))
        )
        if name in (*_SIZES, "channel_uses") and not value >= 1:
            raise ValueError(f"{name} is {value}")
    for name in (*record.measures, *record.idle):
        _typed("a name", name, str)
    for count in (*record.flows.values(), *record.notes.values()):
        _typed("a count", count, int)
    if any(map(subject.is_taken, _plain(record.parameters))):
        raise ValueError("a parameter has the name of a column")
    return record


def _plain(table: Any) -> dict[str, Any]:
    return {name: _typed(name, v, *_PLAIN) for name, v in _typed("a table", table, dict).items()}


def _typed(name: str, value: Any, *types: type) -> Any:
    if type(value) not in types:
        raise TypeError(f"{name} is {value!r:.40}, which has the wrong type")
    return value
