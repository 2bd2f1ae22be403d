"""The link that a user's block sees, in which every node's SNR has its value."""

import math
from typing import Any

from linklevel.link import Link


class _Derived(float):
    """An SNR that follows from other settings. A copy of the link has the `stated` one again."""

    stated: float | None = None


class _WithLevels(Link):
    _plain: Link

    def __new__(cls, **settings: Any) -> Any:
        return Link(**{n: v.stated if type(v) is _Derived else v for n, v in settings.items()})

    def __eq__(self, other: object) -> bool:
        return self._plain == getattr(other, "_plain", other)

    def __hash__(self) -> int:
        return hash(self._plain)

    def __repr__(self) -> str:
        return repr(self._plain)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _same, (self._plain,)


def with_levels(link: Link) -> Link:
    """Return the link with each node's SNR, however its power was given.

    `snr_db` is the source's.
    """
    snrs = {
        f"snr_{node.role}_db": 10 * math.log10(link.budget_of(node) / link.grid.subcarriers)
        for node in link.network.transmitters
        if link.snr_db_of(node.role) is None or link.energy_share is not None
    }
    snrs["snr_db"] = snrs.get("snr_source_db", link.snr_db_of("source") or 0)
    seen = object.__new__(_WithLevels)
    derived = {name: _Derived(db) for name, db in snrs.items()}
    for name, value in derived.items():
        value.stated = getattr(link, name)
    vars(seen).update(vars(link), _plain=link, **derived)
    return seen


def _same(link: Link) -> Link:
    return link
