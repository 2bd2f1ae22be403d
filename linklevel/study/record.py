"""A point as it is stored."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Record:
    """All that it takes to turn a point's counts into a result.

    Points with the same `key` run the same frames, whatever their labels and stopping rules.
    """

    key: str
    label: str
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int
    swap: str  # the user's code: its names, and the start of its digest
    papr: bool = False
    frames: int
    precision: float | None
    least_frames: int = 1
    batch_size: int
    information_bits: int
    channel_uses: float = 1
    parameters: dict[str, Any] = field(default_factory=dict)
    measures: list[str] = field(default_factory=list)
    flows: dict[str, int] = field(default_factory=dict)  # the bits of each, if they have names
    notes: dict[str, int] = field(
        default_factory=dict
    )  # columns that follow from the user's files or code
    idle: list[str] = field(default_factory=list)  # settings that acted on no point of its study
    alias: str = ""  # Formats 2 to 4 noted here that a point had taken over an older key.


def key_of(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


def as_equal(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters as a key has them, in which 3 and 3.0 are one value."""
    return {
        n: int(v) if isinstance(v, float) and v.is_integer() else v for n, v in parameters.items()
    }
