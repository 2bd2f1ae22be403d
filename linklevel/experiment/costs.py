"""What a link spends beyond the Eb/N0 or SNR that a search varies.

A search that picks the best of several links must count this. Otherwise it would pick the link with
the largest amplifier, the strongest other node or the most retransmissions.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from linklevel.experiment.rows import NET_GAIN_BOUNDS, link_of
from linklevel.link import Link
from linklevel.metrics.link_tally import LinkTally
from linklevel.settings.declared import BACKOFFS, SNR_SETTINGS
from linklevel.settings.network import Node
from linklevel.study.crossing import Found
from linklevel.study.interval import transmissions, transmissions_half_width
from linklevel.study.subject import Costs


@dataclass(frozen=True)
class LinkCosts(Costs):
    """The costs of a search over the setting `over`."""

    over: str
    retransmissions: bool = False  # Whether HARQ adds to the net Eb/N0 that is sought
    saturation: bool = False  # Whether the candidates differ in their input back-off
    all_nodes: bool = False  # Whether they differ in the energy of other nodes or users

    @classmethod
    def of(cls, fields: list[list[Link]], best_of: Collection[str], over: str) -> "LinkCosts":
        """Return the costs that differ between the candidates.

        Each field holds links that compete, and that differ in the settings `best_of`.
        """
        links = [link for field in fields for link in field]
        is_ebn0 = over in SNR_SETTINGS and over.startswith("ebn0")
        has_stated_backoff = any(link.has_amplifiers and not link.finds_backoffs for link in links)
        differ_in_transmitters = any(
            len({(len(link.network.transmitters), 1 if is_ebn0 else link.layers) for link in field})
            > 1
            for field in fields
        )
        return cls(
            over,
            retransmissions=is_ebn0 and any(map(pays_for_retransmissions, links)),
            saturation=has_stated_backoff and any(name in best_of for name in BACKOFFS),
            all_nodes=differ_in_transmitters or any(name in best_of for name in SNR_SETTINGS),
        )

    @property
    def depend_on_level(self) -> bool:  # type: ignore[override]
        return self.retransmissions or self.saturation or self.all_nodes

    def surcharge_db(self, point: Any) -> float:
        """Return what a point costs beyond the searched setting, in dB."""
        nodes = self._node_surcharges_db(point)
        count_db = 10 * math.log10(len(nodes)) if self.all_nodes else 0
        return self.charge_db(point)[0] + mean_db(nodes) + count_db

    def charge_db(self, point: Any) -> tuple[float, float]:
        """Return the cost of HARQ's retransmissions in dB, and half its confidence interval."""
        if not (self.retransmissions and pays_for_retransmissions(link_of(point))):
            return 0.0, 0.0
        mean = transmissions(point._tally)
        half_width = transmissions_half_width(point._tally)
        return 10 * math.log10(mean), 10 * math.log10(1 + half_width / mean)

    def columns(self, point: Any, level: float | None) -> dict[str, Any]:
        """Return the columns that state a result's costs."""
        surcharges = {}
        if self.retransmissions:
            surcharges["transmission_ebn0_db"] = 0.0
        if self.saturation or point._tally.backoffs:
            nodes = self._node_surcharges_db(point)
            surcharges["saturation_db"] = self.charge_db(point)[0] + mean_db(nodes)
        if self.all_nodes:
            surcharges["total_db"] = self.surcharge_db(point)
        backoffs = {name: point[name] for name in BACKOFFS if point._tally.backoffs}
        if emissions := point._tally.emissions:
            nodes = self._node_surcharges_db(point)
            outputs = [db - each[0] for db, each in zip(nodes, emissions.values(), strict=True)]
            surcharges["output_db"] = self.charge_db(point)[0] + mean_db(outputs)
            backoffs |= {n: v for n, v in emission_columns(point._tally).items() if "aclr" not in n}
        return backoffs | {n: None if level is None else level + db for n, db in surcharges.items()}

    def gain_columns(self, first: Any, row: Any, gain: Found) -> dict[str, Any]:
        """Return the net gain, from the `gain` at the amplifiers' input."""
        if "output_db" not in row:
            return {}
        if gain.value is None or None in (first.get("output_db"), row["output_db"]):
            return net_gain_columns(first, row, Found())
        before, after = (each["saturation_db"] - each["required_db"] for each in (first, row))
        return net_gain_columns(first, row, gain.moved(before - after, 0))

    def _node_surcharges_db(self, point: Any) -> list[float]:
        """Return what each transmitting node spends, in dB above the level that is sought."""
        link = link_of(point)
        if not (self.saturation or self.all_nodes or (link.energy_share and point._tally.backoffs)):
            return list(point._tally.backoffs.values()) or [0.0]
        transmitters = link.network.transmitters
        backoffs = point._tally.backoffs or (_stated_backoffs(link) if self.saturation else {})
        sought = next((node for node in transmitters if self._sets(link, node)), transmitters[0])
        # An SNR is that of one user, while an Eb/N0 counts the bits of all.
        unit = link.stated_budget_of(sought)
        unit *= 1 if self.over.startswith("snr") or sought.relaying else link.layers
        return [
            10 * math.log10(_energy(link, node) / unit) + backoffs.get(node.name, 0)
            for node in transmitters
        ]

    def _sets(self, link: Link, node: Node) -> bool:
        """Return whether the level that is sought is this node's."""
        if self.over == "snr_db":
            has_own_snr = getattr(link, f"snr_{node.role}_db") is not None
            return not has_own_snr and link.snr_db_of(node.role) is not None
        return f"_{node.role}_" in self.over


def emission_columns(tally: LinkTally) -> dict[str, Any]:
    """Return what the nodes emit under `emission_limits`. Several relays count by their mean."""
    columns: dict[str, Any] = {}
    relays = [emission for name, emission in tally.emissions.items() if name != "source"]
    if source := tally.emissions.get("source"):
        columns |= zip(("output_backoff_db", "aclr_source_db", "limited_by"), source, strict=True)
    if relays:
        backoffs, aclrs, limits = zip(*relays, strict=True)
        columns["output_backoff_relay_db"] = round(mean_db(backoffs), 2)
        columns["aclr_relay_db"] = min(aclrs)
        columns["relay_limited_by"] = "+".join(dict.fromkeys(limits))
    return columns


def net_gain_columns(first: Any, row: Any, net: Found) -> dict[str, Any]:
    """Return the `net` gain over the first row, and its two parts.

    It is the difference in the saturation power needed. One part is the output power that the same
    amplifiers may send more, and the rest is the SNR saved at their output.
    """
    saved = extra = None
    if net.value is not None:
        before, after = (each["saturation_db"] - each["output_db"] for each in (first, row))
        extra = before - after
        saved = net.value - extra
    ends = dict(zip(("net_gain_db", *NET_GAIN_BOUNDS), net, strict=False))
    return {"output_gain_db": saved, "power_gain_db": extra, **ends}


def mean_db(values: Sequence[float]) -> float:
    """Return the mean of some powers, all in dB."""
    return 10 * math.log10(sum(10 ** (db / 10) for db in values) / len(values))


def net_ebn0_settings(link: Link) -> list[str]:
    """Return the settings that give a transmitting node of this link a net Eb/N0."""
    roles = dict.fromkeys(node.role for node in link.network.transmitters if link.ebn0 == "net")
    return [f"ebn0_{role}_db" for role in roles if link.snr_db_of(role) is None]


def pays_for_retransmissions(link: Link) -> bool:
    """Return whether HARQ spends energy which the link's net Eb/N0 has to include."""
    return link.transmissions > 1 and bool(net_ebn0_settings(link))


def _stated_backoffs(link: Link) -> dict[str, float]:
    """Return each node's input back-off as the settings give it."""
    if not link.has_amplifiers:
        return {}
    of_relays = link.backoff_db if link.backoff_relay_db is None else link.backoff_relay_db
    return {
        node.name: of_relays if node.relaying else link.backoff_db
        for node in link.network.transmitters
    }


def _energy(link: Link, node: Node) -> float:
    """Return what a relay, or all users together, send on one user's subcarriers."""
    return link.budget_of(node) * (1 if node.relaying else link.layers)
