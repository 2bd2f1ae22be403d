"""A batch's whole design: the precoders in use, and the receivers that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks.kernels.algebra import adjoint, energy, power, product
from blocks.kernels.arrays import Reals, Samples
from linklevel.design.allocation import allocate
from linklevel.design.capacity import capacity_of
from linklevel.design.modes import strongest_modes
from linklevel.design.observation import Observation, observe
from linklevel.design.paths import Amplifications, Paths
from linklevel.design.precoders import (
    Known,
    Precoders,
    modes_of,
    planned,
    precoders_of,
    rotated,
    seen_along,
)
from linklevel.design.receiver import Receiver, receiver_of
from linklevel.system.network import RECEIVER, Hop, Node
from linklevel.system.system import System


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The hops as the transmitters know them, as the receivers do, and the latter's error."""

    transmitters: Known
    receivers: Known
    errors: Mapping[str, float]


class Design:
    """Filters are (frames, outputs, inputs, tones). Gains and powers are (frames, streams, tones).

    `equalizer`, `feedback`, `mse` and `error_covariance` are the destination's. Each sender has a
    `_precoder` and a `_power`, and each hop has `_gains`. What the link lacks is None.
    """

    def __init__(
        self, link: System, known: Knowledge, precoders: Precoders, amplifications: Amplifications
    ) -> None:
        self._link, self._known, self._precoders = link, known, precoders
        self.filters = {name: own.response for name, own in precoders.items()}
        self._paths = Paths(link, known.receivers, self.filters, known.errors, amplifications)
        for relay in link.network.relays:
            if relay.amplifies and (link.csi_age or amplifications):
                self.filters[relay.name] = self._within_budget(relay)
        self.receivers: dict[str, Receiver] = {
            ear: receiver_of(link, self._short_cut(hops) or self._observed(hops))
            for ear, hops in link.network.receptions.items()
        }
        last = self.receivers[RECEIVER]
        self.feedback, self.mse = last.feedback, last.mse

    def __getattr__(self, name: str) -> Any:
        owner, _, what = name.rpartition("_")
        if what == "gains" and owner.endswith("_hop"):
            hop = self._link.network.hops.get(owner)
            return hop and modes_of(self._link, self._known.transmitters, hop).gains
        if what in ("precoder", "power") and owner.endswith(("source", "relay")):
            node = next((own for own in self._link.network.senders if own.name == owner), None)
            return node and (self.filters[owner] if what == "precoder" else self._power(node))
        raise AttributeError(f"a design has no {name!r}")

    @property
    def equalizer(self) -> Samples:
        return self.receivers[RECEIVER].equalizer

    @property
    def error_covariance(self) -> Samples:
        return self.receivers[RECEIVER].error_covariance

    @cached_property
    def capacity(self) -> Reals:
        """In bit per channel use: (frames,)."""
        return capacity_of(self._link.network, self.receivers)

    @cached_property
    def _plan(self) -> Paths:
        return planned(self._link, self._known.transmitters, self._precoders)

    def _power(self, node: Node) -> Reals:
        """On each mode; for a precoder that is not built on the modes, on each stream."""
        response, powers, _ = self._precoders[node.name]
        if powers is not None or not node.amplifies:
            return power(response).sum(axis=1) if powers is None else powers
        heard = self._paths.slot(self._link.network.into(node))
        left, snr, _ = strongest_modes(heard.q, self._link.streams)
        noise = 1 if heard.b is None else 1 + power(product(adjoint(left), heard.b)).sum(axis=2)
        return power(product(response, left)).sum(axis=1) * (snr + noise)

    def _short_cut(self, hops: list[Hop]) -> Observation | None:
        """The precoders' own diagonal form, if the signal meets just what they were made for."""
        link, sender = self._link, hops[0].sender
        changed = link.csi_age or self._paths.amplifications or link.equalizer == "robust"
        if changed or hops != [link.network.out_of(sender)]:
            return None
        return self._precoders[sender.name].observation

    def _observed(self, hops: list[Hop]) -> Observation:
        paths, equalizer = self._paths, self._link.equalizer
        slot = paths.robust_slot if equalizer == "robust" else paths.slot
        return observe([slot(hop) for hop in hops], equalizer == "zf")

    def _within_budget(self, relay: Node) -> Samples:
        """One factor a frame makes up for a channel that has moved, and for an amplifier."""
        link, (response, powers, _) = self._link, self._precoders[relay.name]
        hop = link.network.into(relay)
        if powers is None:
            budget = self._plan.slot(hop).sent_by(response)
        else:
            budget = powers.sum(axis=(1, 2))
        spent = self._paths.slot(hop).sent_by(response)
        for root in self._paths.distortion(hop):
            spent += energy(product(response, root))
        return response * np.sqrt(budget / np.where(spent > 0, spent, 1))[:, None, None, None]


def ideal_receiver(link: System, known: Known) -> Receiver:
    """The destination's, where all know the channels. Filters are built only if it needs them."""
    network, powers = link.network, partial(allocate, link)
    if network.sides or network.decodes or (link.precoding == "naive" and network.amplifies):
        design = Design(link, Knowledge(known, known, {}), precoders_of(link, known, powers), {})
        return design.receivers[RECEIVER]
    modes = [modes_of(link, known, hop) for hop in network.routes[0]]
    seen = seen_along(link, modes, powers(*(own.gains for own in modes)))[0][-1]
    return receiver_of(link, rotated(link, seen)[1])


def ignored_over_noise(design: Design) -> float:
    """The power of the impairments over that of the noise, at the receiver where that is most."""
    paths, ratios = design._paths, []
    for hop, *_ in paths.link.network.receptions.values():
        slot = paths.slot(hop)
        noise = slot.q[:, :, 0].size + (0 if slot.b is None else energy(slot.b).sum())
        ratios.append(np.einsum("fiik->", paths.impairment(hop, slot, prefix=False)).real / noise)
    return float(max(ratios))
