"""A batch's channel realizations, and what the nodes know of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, in_a_row
from linklevel.channels.models import Hops, Model
from linklevel.channels.pulses import as_taps

HOPS_FIELDS = "true", "estimated", "old", "old_estimated", "moving"


@dataclass(frozen=True, eq=False)
class ChannelRealizations:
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

    @classmethod
    def exact(cls, hops: Hops, frames: int, model: Model, samples: int) -> "ChannelRealizations":
        """Return channels that every node knows exactly. A time-varying hop has all its moments."""
        moving = {name: taps for name, taps in hops.items() if model.sources[name].motion}
        first = model.at_first(hops)
        return cls(first, first, first, first, np.ones(frames), moving, model, samples)

    def __getattr__(self, name: str) -> Samples | None:
        hop = name.removesuffix("_estimate")
        if not hop.endswith("_hop"):
            raise AttributeError(f"the channels have no {name!r}")
        if hop != name and not self.estimated:
            raise ValueError("there are no estimates until all hops have been sounded")
        return self.shown(self.true if hop == name else self.estimated).get(hop)

    def shown(self, hops: Hops) -> Hops:
        """Return the hops with taps that are a sample apart."""
        return {
            h: as_taps(paths, self.model.sources[h].delays, self.samples)
            for h, paths in hops.items()
        }

    def changed(self, change: Callable[[Hops], Hops]) -> "ChannelRealizations":
        """Apply a function to all taps.

        Those that stand in several places are changed only once.
        """
        made: dict[int, Hops] = {}
        for name in HOPS_FIELDS:
            if id(hops := getattr(self, name)) not in made:
                made[id(hops)] = change(hops)
        fields: dict[str, Any] = {name: made[id(getattr(self, name))] for name in HOPS_FIELDS}
        return replace(self, **fields)


def joined_rows(batches: list[Array], first_frames: int) -> Array:
    """Join batches of frames, of which the first has `first_frames`, keeping users together."""
    users = len(batches[0]) // first_frames
    if users == 1:
        return in_a_row(batches)
    by_user = zip(*(np.split(batch, users) for batch in batches), strict=True)
    return in_a_row(rows for of_user in by_user for rows in of_user)


def joined_channels(batches: list[ChannelRealizations]) -> ChannelRealizations:
    """Return the channels of several batches as those of one."""
    made: dict[int, Hops] = {}  # The same taps may stand in several fields.
    fields: dict[str, Any] = {}
    for name in HOPS_FIELDS:
        each = [getattr(channels, name) for channels in batches]
        if id(each[0]) not in made:
            made[id(each[0])] = {
                hop: joined_rows([hops[hop] for hops in each], len(batches[0].weights))
                for hop in each[0]
            }
        fields[name] = made[id(each[0])]
    return replace(batches[0], weights=in_a_row(batch.weights for batch in batches), **fields)
