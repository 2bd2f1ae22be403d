"""A point as the user asks for it."""

from dataclasses import dataclass, replace
from typing import Any

from linklevel.batches.own import Own, own_of
from linklevel.link import Link
from linklevel.settings.declared import EVERY_SETTING, changed_settings, settings_of
from linklevel.study.describing.options import option
from linklevel.study.describing.parameters import parameters_of
from linklevel.study.results.columns import COLUMNS

_ENDS = "", "_low", "_high"


@dataclass(frozen=True)
class Request:
    """`frames` is None where they left it open."""

    link: Link
    frames: int | None
    precision: float | None
    seed: int
    papr: bool
    label: str
    own: Own

    @classmethod
    def of(
        cls, link: Link, swap: Any = None, after: Any = None, parameters: Any = None, **options: Any
    ) -> "Request":
        if not isinstance(link, Link):
            raise ValueError(f"link must be a Link, not a {type(link).__name__}")
        frames, precision, seed, papr, label = (
            option(name, options.get(name))
            for name in ("frames", "precision", "seed", "papr", "label")
        )
        if papr and link.estimator in ("importance", "bound") and link.network.fades:
            raise ValueError('papr needs channels as they come: set estimator = "count"')
        own = own_of(link, swap, after, parameters_of(parameters))
        own = replace(own, measure=option("measure", options.get("measure")))
        _check_columns(link, own)
        return cls(link, frames, precision, seed, papr, label, own)


def _check_columns(link: Link, own: Own) -> None:
    """No two things may claim one column."""
    rates = ["outage"] * (link.outage_rate is not None) + ["fer_limit"] * (
        "information" in own.measure
    )
    claimed = {f"{name}{end}" for name in rates for end in _ENDS}
    for name, function in own.measure.items():
        columns = {f"{name}{end}" for end in _ENDS}
        taken = columns & (claimed | COLUMNS.keys() | EVERY_SETTING.keys() | own.parameters.keys())
        if function and taken:
            raise ValueError(
                f"the measure {name!r} needs another name: {min(taken)} is a column already"
            )
        claimed |= columns
    for name in own.parameters:
        if name in claimed or name in changed_settings(settings_of(link), 3):
            raise ValueError(f"the parameter {name!r} needs another name: that is a column already")
