"""A batch's channels, and what the nodes know of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from blocks.kernels.arrays import Reals, Samples
from linklevel.channels.models import Hops, Model
from linklevel.channels.pulses import as_taps

HOPS_FIELDS = "true", "estimated", "old", "old_estimated", "moving"


@dataclass(frozen=True, eq=False)
class Channels:
    """Each hop's name is an attribute, also with `_estimate`: (frames, receive, transmit, taps).

    Those of a hop that moves are the first block's mean, and those of a hop that the link lacks are
    None.
    """

    true: Hops
    estimated: Hops  # what the receivers know; with pilots, empty until the hops are sounded
    old: Hops  # when the precoders were designed
    old_estimated: Hops  # what the transmitters know
    weights: Reals  # (frames,): 1, except under importance sampling
    moving: Hops  # those that do, at all their moments
    model: Model
    samples: int  # of a block

    def __getattr__(self, name: str) -> Samples | None:
        hop = name.removesuffix("_estimate")
        if not hop.endswith("_hop"):
            raise AttributeError(f"the channels have no {name!r}")
        if hop != name and not self.estimated:
            raise ValueError("there are no estimates until all hops have been sounded")
        return self.shown(self.true if hop == name else self.estimated).get(hop)

    def shown(self, hops: Hops) -> Hops:
        """With taps that are a sample apart."""
        return {
            h: as_taps(paths, self.model.sources[h].delays, self.samples)
            for h, paths in hops.items()
        }

    def changed(self, change: Callable[[Hops], Hops]) -> "Channels":
        """The same taps may stand in several places, and are changed only once."""
        made: dict[int, Hops] = {}
        for name in HOPS_FIELDS:
            if id(hops := getattr(self, name)) not in made:
                made[id(hops)] = change(hops)
        fields: dict[str, Any] = {name: made[id(getattr(self, name))] for name in HOPS_FIELDS}
        return replace(self, **fields)
