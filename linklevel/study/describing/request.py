"""A point as the user asks for it."""

from dataclasses import dataclass
from typing import Any

from linklevel.batches.own import Own, own_of
from linklevel.link import Link
from linklevel.settings.declared import changed_settings, settings_of
from linklevel.study.describing.options import option
from linklevel.study.describing.parameters import parameters_of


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
        for name in changed_settings(settings_of(link), 3) if own.parameters else ():
            if name in own.parameters:
                raise ValueError(f"the parameter {name!r} needs another name: that is a setting")
        return cls(link, frames, precision, seed, papr, label, own)
