"""A batch's whole design: the precoders in use, and the receivers that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.kernels.algebra import energy, power, product
from blocks.kernels.arrays import Reals, Samples
from linklevel.channels.models import Hop
from linklevel.design.modes import Response, strongest_modes
from linklevel.design.observation import Observation, observe
from linklevel.design.paths import (
    Amplification,
    Amplifications,
    Listener,
    Paths,
    Sender,
    hop_into,
    listeners,
)
from linklevel.design.precoders import (
    Precoder,
    Precoders,
    relay_energy,
    relay_is_blind,
    source_is_blind,
)
from linklevel.design.receiver import Receiver, receiver_of
from linklevel.settings.link import Link


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The hops as the transmitters know them, as the receivers do, and the latter's error."""

    transmitters: Mapping[Hop, Response]
    receivers: Mapping[Hop, Response]
    errors: Mapping[Hop, float]


class Design:
    """Filters are (frames, outputs, inputs, tones). Gains and powers are (frames, streams, tones).

    `equalizer`, `feedback`, `mse` and `error_covariance` are the destination's. What belongs to a
    relay is None without one.
    """

    def __init__(
        self, link: Link, known: Knowledge, precoders: Precoders, amplifications: Amplifications
    ) -> None:
        self._link, self._known, (self._source, self._relay) = link, known, precoders
        filters: dict[Sender, Samples] = {"source": self._source.response}
        self._paths = Paths(link, known.receivers, known.errors, amplifications, filters)
        if self._relay is not None:
            filters["relay"] = self._relay.response
            if link.relay == "af" and (link.csi_age or amplifications):
                filters["relay"] = self._within_budget(self._relay)
        self.source_precoder: Samples = filters["source"]
        self.relay_precoder: Samples | None = filters.get("relay")

        self.receivers: dict[Listener, Receiver] = {
            listener: receiver_of(link, self._short_cut(listener) or self._observed(listener))
            for listener in listeners(link)
        }
        last = self.receivers["receiver"]
        self.equalizer, self.feedback, self.mse = last.equalizer, last.feedback, last.mse

    @property
    def error_covariance(self) -> Samples:
        return self.receivers["receiver"].error_covariance

    @cached_property
    def capacity(self) -> Reals:
        """In bit per channel use: (frames,). Under df, that of the weaker hop."""
        return np.min(
            [r.capacity for name, r in self.receivers.items() if name != "direct"], axis=0
        )

    @property
    def first_hop_gains(self) -> Reals:
        """The squared singular values."""
        first = self._known.transmitters["first_hop"]
        return first.modes(self._link.streams, source_is_blind(self._link)).gains

    @property
    def second_hop_gains(self) -> Reals | None:
        second = self._known.transmitters.get("second_hop")
        blind = relay_is_blind(self._link)
        return None if second is None else second.modes(self._link.streams, blind).gains

    @cached_property
    def source_power(self) -> Reals:
        """On each mode; for a precoder that is not built on the modes, on each stream."""
        powers = self._source.powers
        return power(self.source_precoder).sum(axis=1) if powers is None else powers

    @cached_property
    def relay_power(self) -> Reals | None:
        if self._relay is None or self._relay.powers is not None:
            return self._relay and self._relay.powers
        if self._link.relay == "df":
            return power(self._relay.response).sum(axis=1)
        left, snr, _ = strongest_modes(self._paths.slot("first_hop").q, self._link.streams)
        return power(product(self._relay.response, left)).sum(axis=1) * (snr + 1)

    def _short_cut(self, listener: Listener) -> Observation | None:
        """The precoders' own diagonal form, if the signal meets just what they were made for."""
        link, hop = self._link, hop_into(self._link, listener)
        changed = link.csi_age or self._paths.amplifications or link.equalizer == "robust"
        if changed or self._paths.heard_on(listener) not in (["first_hop"], ["second_hop"]):
            return None
        return (self._relay if self._relay and hop == "second_hop" else self._source).observation

    def _observed(self, listener: Listener) -> Observation:
        paths, equalizer = self._paths, self._link.equalizer
        slot = paths.robust_slot if equalizer == "robust" else paths.slot
        return observe([slot(hop) for hop in paths.heard_on(listener)], equalizer == "zf")

    def _within_budget(self, relay: Precoder) -> Samples:
        """One factor a frame makes up for a channel that has moved, and for an amplifier."""
        paths, response = self._paths, relay.response
        if relay.powers is None:
            planned = product(self._known.transmitters["first_hop"].tones, self._source.response)
            budget = relay_energy(response, planned)
        else:
            budget = relay.powers.sum(axis=(1, 2))
        spent = relay_energy(response, paths.slot("first_hop").q)
        if distortion := paths.amplifications.get("source", Amplification()).distortion:
            spent += distortion * energy(product(response, paths.hops["first_hop"].tones))
        return response * np.sqrt(budget / np.where(spent > 0, spent, 1))[:, None, None, None]


def ignored_over_noise(design: Design) -> float:
    """The power of the impairments over that of the noise, at the receiver where that is most."""
    paths, ratios = design._paths, []
    for listener in design.receivers:
        hop = hop_into(paths.link, listener)
        slot = paths.slot(hop)
        noise = slot.q[:, :, 0].size + (0 if slot.b is None else energy(slot.b).sum())
        ratios.append(np.einsum("fiik->", paths.impairment(hop, slot, prefix=False)).real / noise)
    return float(max(ratios))
