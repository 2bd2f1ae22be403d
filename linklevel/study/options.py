"""What every study takes besides its subject's settings."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from linklevel.values import Number, refuse

DEFAULT_FRAMES = 10_000
DEFAULT_CAP = 1_000_000


class Option(NamedTuple):
    """An option's default, its parser and its help text."""

    default: Any
    parse: Callable[[str, Any], Any]
    meaning: str


def _label(name: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > 200 or any(char < " " for char in value):
        refuse(name, value, "must be one line of text, of at most 200 characters")
    return value


OPTIONS = {
    "frames": Option(
        None,
        Number(1, 10**12, whole=True),
        f"frames a point (default {DEFAULT_FRAMES}); with a precision, the cap ({DEFAULT_CAP})",
    ),
    "precision": Option(
        None,
        Number(1e-6, 1, optional=True),
        "stop a point once its interval's half-width is this fraction of its BER, or of its outage",
    ),
    "seed": Option(1, Number(0, 2**128, whole=True), "seed of all random numbers (default 1)"),
    "label": Option("", _label, "the curve's name"),
}
WORKERS = Number(1, 1024, whole=True)
MEMORY = Number(0.3, 1e6)  # in GB, of each worker


def option(name: str, value: Any, among: Mapping[str, Option] = OPTIONS) -> Any:
    """Return the clean value of an option. None means its default."""
    return among[name].default if value is None else among[name].parse(name, value)


def most_frames(frames: int | None, precision: float | None) -> int:
    return frames or (DEFAULT_CAP if precision else DEFAULT_FRAMES)
