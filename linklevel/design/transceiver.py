"""A batch's whole design: the precoders in use, and the receivers that follow from them."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks.kernels.algebra import adjoint, energy, power, product
from blocks.kernels.arrays import Reals, Samples, taken, tiled
from linklevel.design.allocation import allocate
from linklevel.design.capacity import capacity_of
from linklevel.design.knowing import Knowledge
from linklevel.design.modes import strongest_modes
from linklevel.design.observation import Observation, Slot, observe
from linklevel.design.paths import Amplifications, Paths
from linklevel.design.precoders import (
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

Estimated = Callable[[Hop], Slot]  # what a receiver has made of its pilots


class _Receivers(dict[str, Receiver]):
    """Each is made when it is first needed, which may be once its pilots have arrived."""

    def __init__(self, make: Callable[[str], Receiver]) -> None:
        self._make = weakref.WeakMethod(make)  # a cycle would keep a batch's arrays alive

    def __missing__(self, ear: str) -> Receiver:
        make: Any = self._make()
        return self.setdefault(ear, make(ear))


class Design:
    """Filters are (frames, outputs, inputs, tones). Gains and powers are (frames, streams, tones).

    `equalizer`, `feedback`, `mse` and `error_covariance` are the destination's. Each sender has a
    `_precoder` and a `_power`, and each hop has `_gains`. What the link lacks is None.
    """

    def __init__(
        self,
        link: System,
        known: Knowledge,
        precoders: Precoders,
        amplifications: Amplifications,
        estimated: Estimated | None = None,
    ) -> None:
        self._link, self._known, self._precoders = link, known, precoders
        self.filters = {name: own.response for name, own in precoders.items()}
        for name, amplification in amplifications.items():
            if amplification.level != 1:
                self.filters[name] = amplification.level * self.filters[name]
        errors = {h: known.errors.get(h, 0) + known.leaks.get(h, 0) for h in known.receivers}
        self._paths = Paths(
            link, known.receivers, self.filters, errors, amplifications, known.blocks
        )
        self._as_planned = not (link.csi_age or amplifications or known.blocks > 1)
        for relay in link.network.relays:
            if relay.amplifies and (known.leaks or not self._as_planned):
                self.filters[relay.name], self._as_planned = self._within_budget(relay), False
        self._estimated, self.receivers = estimated, _Receivers(self._receiver)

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
    def feedback(self) -> Samples | None:
        return self.receivers[RECEIVER].feedback

    @property
    def mse(self) -> Reals:
        return self.receivers[RECEIVER].mse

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
        heard = (self._plan if self._known.blocks > 1 else self._paths).slot(
            self._link.network.into(node)
        )
        left, snr, _ = strongest_modes(heard.q, self._link.streams)
        noise = 1 if heard.b is None else 1 + power(product(adjoint(left), heard.b)).sum(axis=2)
        return power(product(response, left)).sum(axis=1) * (snr + noise)

    def _receiver(self, ear: str) -> Receiver:
        hops = self._link.network.receptions[ear]
        return receiver_of(self._link, self._short_cut(hops) or self._observed(hops))

    def _short_cut(self, hops: list[Hop]) -> Observation | None:
        """The precoders' own diagonal form, if the signal meets just what they were made for."""
        link, sender = self._link, hops[0].sender
        changed = self._estimated or not self._as_planned or link.equalizer == "robust"
        if changed or hops != [link.network.out_of(sender)]:
            return None
        return self._precoders[sender.name].observation

    def _observed(self, hops: list[Hop]) -> Observation:
        paths, equalizer, grid = self._paths, self._link.equalizer, self._link.grid
        slot = self._estimated or (paths.robust_slot if equalizer == "robust" else paths.slot)
        slots = [slot(hop) for hop in hops]
        if slots[0].q.shape[3] > grid.symbols:
            data = (
                np.array(grid.data_blocks)[:, None] * grid.tones + np.arange(grid.tones)
            ).ravel()
            slots = [Slot(taken(q, data), b if b is None else taken(b, data)) for q, b in slots]
        return observe(slots, equalizer == "zf")

    def _within_budget(self, relay: Node) -> Samples:
        """One factor a frame makes up for a channel that has moved, and for an amplifier."""
        link, (response, powers, _), paths = self._link, self._precoders[relay.name], self._paths
        hop = link.network.into(relay)
        if powers is None:
            budget = self._plan.slot(hop).sent_by(response)
        else:
            budget = powers.sum(axis=(1, 2))
        spent = paths.slot(hop).sent_by(sending := tiled(response, paths.blocks))
        for root in paths.distortion(hop):
            spent += energy(product(sending, root))
        if self._known.leaks:
            leaking = replace(paths, errors=self._known.leaks, amplifications={})
            leaked = product(sending, leaking.on_the_way(hop, prefix=False))
            spent += np.einsum("fijk,fijk->f", leaked, sending.conj()).real
        scale = np.sqrt(budget * paths.blocks / np.where(spent > 0, spent, 1))
        return response * scale[:, None, None, None]


def ideal_receiver(link: System, knowledge: Knowledge) -> Receiver:
    """The destination's, where all know the channels. Filters are built only if it needs them."""
    network, powers, known = link.network, partial(allocate, link), knowledge.transmitters
    plain = not (network.sides or network.decodes or network.moves or link.grid.shaped)
    if not plain or (link.precoding == "naive" and network.amplifies):
        design = Design(link, knowledge, precoders_of(link, known, powers), {})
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
