"""counts.jsonl: a line for each chunk, with a checksum."""

import json
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from linklevel.study.subject import Chunk, Counts, Subject
from linklevel.study.tally import Events, Tally

_KEY = slice(len('{"chunk":["'), len('{"chunk":["') + 24)  # of a line


def line_of(chunk: Chunk, tally: Tally) -> bytes:
    """Return a chunk's line of the journal, without its empty fields."""
    sums = vars(tally) | {"summaries": {name: vars(kept) for name, kept in tally.summaries.items()}}
    content = {
        "chunk": chunk,
        "tally": {n: v for n, v in sums.items() if v not in ([], {}, Events())},
    }
    return json.dumps(content | {"crc": _checksum(content)}, separators=(",", ":")).encode() + b"\n"


def read_journal(
    path: Path, subject: Subject, keys: Collection[str], check_all: bool = True
) -> tuple[Counts, int, int]:
    """Return the sound records of these points, the end of the last whole line, and the damaged
    lines.
    """
    known = {}
    end = 0
    damaged = 0
    with path.open("rb") as journal:
        for line in journal:
            if not line.endswith(b"\n"):
                break
            end += len(line)
            if not check_all and line[_KEY].decode(errors="replace") not in keys:
                continue
            try:
                content = json.loads(line)
                sound = content.pop("crc") == _checksum(content)
            except (ValueError, KeyError, TypeError, AttributeError):
                sound = False
            damaged += not sound
            if sound and content["chunk"][0] in keys:
                known[tuple(content["chunk"])] = subject.tally(content["tally"])
    return known, end, damaged


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())
