"""counts.jsonl: a line for each chunk, with a checksum."""

import json
import zlib
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from linklevel.measure.importance import MOST_WEIGHT
from linklevel.measure.summary import Summary
from linklevel.measure.tally import Events, Tally
from linklevel.study.results.progress import Chunk


def line_of(chunk: Chunk, tally: Tally) -> bytes:
    sums = vars(tally) | {"summaries": {name: vars(own) for name, own in tally.summaries.items()}}
    content = {
        "chunk": chunk,
        "tally": {n: v for n, v in sums.items() if v not in ([], {}, Events())},
    }
    return json.dumps(content | {"crc": _checksum(content)}, separators=(",", ":")).encode() + b"\n"


def read_journal(path: Path, keys: Collection[str]) -> tuple[dict[Chunk, Tally], int, int]:
    """The sound records of these points, the end of the last whole line, and the damaged lines."""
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
                known[tuple(content["chunk"])] = _tally(content["tally"])
    return known, end, damaged


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _tally(sums: dict[str, Any]) -> Tally:
    for name in ("papr_source", "papr_relay"):
        sums[name] = Counter({int(bin_): n for bin_, n in sums.get(name, {}).items()})
    if "most_lost" not in sums:  # format 1: take the most that the weights can have been
        most = min(sums["lost_frames"], MOST_WEIGHT)
        sums |= {"most_lost": most, "squared_lost": most * sums["lost_frames"]}
    sums |= {name: Events(*sums[name]) for name in ("outages", "beyond_limit") if name in sums}
    for name, own in sums.get("summaries", {}).items():
        bins = {int(bin_): weight for bin_, weight in own["bins"].items()}
        sums["summaries"][name] = Summary(**own | {"sums": tuple(own["sums"]), "bins": bins})
    sums.pop("loose", None)  # format 2 kept these for the interval of its bound
    return Tally(**sums)
