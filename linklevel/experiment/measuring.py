"""What a study of links takes besides their settings. Nothing heavy is imported here."""

from collections.abc import Mapping
from typing import Any

from linklevel.study.options import Option
from linklevel.values import Choice, Switch, refuse

MEASURES = Choice(("capacity", "sinr_db", "information", "mutual_information"))


def _measures(name: str, value: Any) -> dict[str, Any]:
    """Return each name with the user's function, or with None for a built-in one."""
    if isinstance(value, str):
        return {MEASURES(name, word): None for word in value.split(",")}
    if isinstance(value, list | tuple):
        return {called: given for item in value for called, given in _measures(name, item).items()}
    if not isinstance(value, Mapping):
        refuse(name, value, 'must be built-in names, or map names to functions: {"name": function}')
    for called, function in value.items():
        if function is None and called in MEASURES.options:
            continue
        if not isinstance(called, str) or not called.isidentifier():
            raise ValueError(f"the measure {called!r} needs a name of letters, digits and _")
        if not callable(function):
            raise ValueError(f"the measure {called!r} must be a function of the batch")
    return dict(value)


LINK_OPTIONS = {
    "papr": Option(False, Switch(), "also measure the peak-to-average power ratios"),
    "measure": Option({}, _measures, f"also keep the distributions of: {MEASURES.hint}"),
}
