"""What stands in for the paper's defaults where an NR link cannot have them."""

from collections.abc import Collection
from typing import Any

from linklevel.settings.system import System


def pusch_defaults(link: System, given: Collection[str]) -> dict[str, Any]:
    """Return the values that a PUSCH has, for settings that the user has not `given`.

    They apply only to a link that is refused with the paper's defaults, so that every link which
    runs with those keeps its meaning.
    """
    if link.standard != "nr":
        return {}
    defaults: dict[str, Any] = {}
    if "precoding" not in given and (link.estimates or link.layers > 1):
        defaults["precoding"] = "naive"
    has_one_antenna = min(filter(None, link.antenna_counts)) == 1
    has_transform_precoding = link.chain in ("sc-le", "sc-turbo")
    if "streams" not in given and (has_one_antenna or has_transform_precoding):
        defaults["streams"] = 1
    return defaults
