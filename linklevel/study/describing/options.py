"""What a run takes besides the link's settings."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from linklevel.settings.values import Choice, Number, Switch, refuse

DEFAULT_FRAMES = 10_000
DEFAULT_CAP = 1_000_000
MEASURES = Choice(("capacity", "sinr_db", "information"))


class Option(NamedTuple):
    default: Any
    parse: Callable[[str, Any], Any]
    meaning: str


def _label(name: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > 200 or any(char < " " for char in value):
        refuse(name, value, "must be one line of text, of at most 200 characters")
    return value


def _measures(name: str, value: Any) -> dict[str, Any]:
    """Each name with the user's function, or with None for a built-in one."""
    if isinstance(value, str):
        return {MEASURES(name, word): None for word in value.split(",")}
    if isinstance(value, list | tuple):
        return {own: given for item in value for own, given in _measures(name, item).items()}
    if not isinstance(value, Mapping):
        refuse(name, value, 'must be built-in names, or map names to functions: {"name": function}')
    for own, function in value.items():
        if function is None and own in MEASURES.options:
            continue
        if not isinstance(own, str) or not own.isidentifier():
            raise ValueError(f"the measure {own!r} needs a name of letters, digits and _")
        if not callable(function):
            raise ValueError(f"the measure {own!r} must be a function of the batch")
    return dict(value)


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
    "papr": Option(False, Switch(), "also measure the peak-to-average power ratios"),
    "measure": Option({}, _measures, f"also keep the distributions of: {MEASURES.hint}"),
    "label": Option("", _label, "the curve's name"),
}
WORKERS = Number(1, 1024, whole=True)
MEMORY = Number(0.3, 1e6)  # in GB, of each worker


def option(name: str, value: Any) -> Any:
    """The clean value of an option. None means its default."""
    return OPTIONS[name].default if value is None else OPTIONS[name].parse(name, value)
