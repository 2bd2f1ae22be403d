"""How a link's rows read in tables and plots."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from linklevel.experiment import rows as of_links
from linklevel.experiment.costs import pays_for_retransmissions
from linklevel.experiment.rows import LINK_COLUMNS, link_of
from linklevel.settings.choices import names_file
from linklevel.settings.declared import (
    ADAPTIVE,
    BACKOFFS,
    DECIDED,
    EVERY_SETTING,
    NODE_SNR_SETTINGS,
    SNR_SETTINGS,
    changed_settings,
    settings_of,
)
from linklevel.settings.essential import essential, unused_settings
from linklevel.settings.tables import CHAINS, ESTIMATORS, RELAYS
from linklevel.study.columns import Row, varying
from linklevel.study.presentation import Presentation

_SPEAKS_FOR_ITSELF = {
    "precoding",
    "criterion",
    "antennas",
    "modulation",
    "channel",
    "equalizer",
    "access",
}
_WORDS = {
    "code": {"none": "uncoded"},
    "relay": {name: kind.title for name, kind in RELAYS.items()},
    "chain": {name: kind.title for name, kind in CHAINS.items()},
    "selection": {
        "max-min": "max-min selection",
        "first-hop": "first-hop selection",
        "all": "all relays",
    },
    "standard": {"none": "no standard", "nr": "5G NR"},
    "rejection": {
        "ideal": "ideal rejection",
        "none": "no rejection",
        "pilots": "rejection by pilots",
    },
    "phase_tracking": {"ideal": "phase told", "none": "phase untracked", "pilots": "phase tracked"},
    "amplifier": {"none": "no amplifier"},
    "estimator": {"count": "counted", "bound": "corrected union bound"},
    "feedback": {
        "decisions": "decisions fed back",
        "genie": "genie feedback",
        "soft": "soft feedback",
    },
    "ebn0": {"nominal": "nominal Eb/N0", "net": "net Eb/N0"},
}
_LEVELS = {
    "ebn0_source_db": "source at",
    "ebn0_relay_db": "relay at",
    "ebn0_db": "each node at",
    "snr_source_db": "source SNR",
    "snr_relay_db": "relay SNR",
    "snr_db": "SNR",
}


class Labels(Presentation):
    """The presentation of a link's rows."""

    columns = LINK_COLUMNS
    settings = EVERY_SETTING
    code = "swap"
    lead = "chain"
    outcome = (
        *(
            "padding_bits",
            "frames",
            "frame_errors",
            "ber",
            "ber_low",
            "ber_high",
            "fer",
            "fer_limit",
        ),
        *("outage", "outage_low", "outage_high"),
        *("transmissions_used", "throughput_share", "throughput_mbps", "mcs_mean", "capacity"),
        *("papr_source_db", "papr_relay_db", "aclr_source_db", "aclr_relay_db", "stopped"),
        *(of_links.SPENT_EBN0, "transmission_ebn0_db", "saturation_db", "total_db"),
        *("output_backoff_db", "limited_by", "output_gain_db", "power_gain_db", "net_gain_db"),
        *of_links.NET_GAIN_BOUNDS,
    )
    first_to_split = "code", "antennas", "modulation", "channel", "relay", "chain", "precoding"
    parameters_in = staticmethod(of_links.parameters_in)
    inputs_of = staticmethod(of_links.inputs_of)
    level_of = staticmethod(of_links.level_of)
    align = staticmethod(of_links.align_hops)
    is_idle = staticmethod(of_links.is_idle)

    def is_weighted(self, row: Row) -> bool:
        return ESTIMATORS[row["estimator"]].steers

    def changed_in(self, row: Row) -> dict[str, Any]:
        """Return a row's settings that differ from their defaults."""
        changed = changed_settings(settings_of(link_of(row)))
        changed.pop(row.get("over", ""), None)
        return changed | super().changed_in(row)

    def always_shown(self, rows: Sequence[Row]) -> set[str]:
        """Return the columns that a table shows even if all rows share them."""
        shown = {"estimator"} if any(ESTIMATORS[row["estimator"]].errors for row in rows) else set()
        found = [row for row in rows if of_links.finds_backoffs(row) and "limited_by" not in row]
        return shown | {n for n in BACKOFFS if any(row[n] is not None for row in found)}

    def always_named(self, traits: Row) -> set[str]:
        return {"estimator"} if ESTIMATORS[traits.get("estimator", "count")].coded else set()

    def hidden(self, rows: Sequence[Row]) -> set[str]:
        """Return the columns that would tell nothing about these rows."""
        hidden = {"fer"} if all(row.get("code") == "none" for row in rows) else set()
        if not any("throughput_share_low" in row for row in rows):
            hidden |= {"transmissions_used", "throughput_share"}
        return hidden if any(row.get("padding_bits") for row in rows) else hidden | {"padding_bits"}

    def acting(self, row: Row) -> Row:
        """Return the row with defaults in place of the settings that have no effect."""
        link = link_of(row)
        kept = {*SNR_SETTINGS, "backoff_relay_db"} - unused_settings(link) | {
            *self.parameters_in(row)
        }
        return {**row, **{n: v for n, v in settings_of(essential(link)).items() if n not in kept}}

    def unused(self, rows: Sequence[Row], along: str) -> set[str]:
        """Return the settings that act on none of these rows."""
        unset = {name for name in SNR_SETTINGS if rows[0].get(name) is None} - {along}
        tied = set(NODE_SNR_SETTINGS) if rows[0].get("ebn0_db") is not None else set()
        return self._idle_in_all(rows) | unset | tied

    def follows(self, name: str, along: str) -> bool:
        return name in NODE_SNR_SETTINGS and along == "ebn0_db"

    def decided_by(self, rows: Sequence[Row], name: str) -> Sequence[str]:
        standard = all(row.get("standard") == "nr" for row in rows)
        return DECIDED if standard and name in ("mcs", "mcs_table", "resource_blocks") else ()

    def usual_values(self, name: str) -> Sequence[Any]:
        return list(dict.fromkeys(["sc-le", "ofdm", *CHAINS])) if name == "chain" else ()

    def caveat(self, rows: Sequence[Row], level: str) -> str:
        """Return why this Eb/N0 cannot be compared with that of others' curves, or ""."""
        if not level.startswith("ebn0_"):
            return ""
        links = list(map(link_of, rows))
        if any(link.ebn0 == "nominal" and link.coding.iterates for link in links):
            return (
                "others usually count the energy of an information bit, but this Eb/N0 is that of "
                'a coded one: run with ebn0 = "net" and prefix = 0 to compare them'
            )
        if any(link.ebn0 == "net" and link.prefix for link in links):
            return "this Eb/N0 pays for the prefix, and others' may not: prefix = 0 has none"
        return ""

    def describe(self, name: str, value: Any) -> str:
        """Return a setting's value in words, for a legend."""
        if name == "swap":
            return f"own {value}" if value else "default blocks"
        if name == "self_interference_db" and value is None:
            return "half duplex"
        if name == "mcs" and value == ADAPTIVE:
            return "adaptive MCS"
        if name == "emission_limits":
            return "NR's emission limits" if value == "nr" else "no emission limits"
        if name in _WORDS:
            return Path(value).name if names_file(name, value) else _WORDS[name].get(value, value)
        if name in _LEVELS and value is not None:
            return f"{_LEVELS[name]} {value:g} dB"
        if names_file(name, value):
            value = Path(value).name
        if name in _SPEAKS_FOR_ITSELF and value and (len(value) < 40 or name == "channel"):
            return value
        return super().describe(name, value)

    def title(self, rows: Sequence[Row], *axes: str) -> str:
        """Return the main settings that all rows share.

        It always says which Eb/N0 or SNR is meant.
        """
        links = [link_of(row) for row in rows]
        first = rows[0]
        inputs = self.inputs_of(rows)
        apart = {*axes, *varying(rows, inputs), *self._idle_in_all(rows), "ebn0"}
        apart |= {*self.parameters_in(first), *(n for n in first if self.is_idle(n, first))}
        always = {"antennas", "modulation", "code", "precoding", "channel", "interleaver"}
        always |= {
            "mcs",
            "resource_blocks",
            *(n for n in NODE_SNR_SETTINGS if first.get(n) is not None),
        }
        shown = (always | changed_settings(settings_of(links[0])).keys()) - apart
        parts = [
            self.describe(name, first[name]) for name in inputs if name in shown & first.keys()
        ]
        if kinds := dict.fromkeys(
            link.ebn0 for link in links if "ebn0" not in unused_settings(link)
        ):
            is_partial = any(map(pays_for_retransmissions, links)) and "over" not in first
            parts.append(
                f"{' or '.join(kinds)} Eb/N0{' of one transmission' if is_partial else ''}"
            )
        if any(
            link.snr_db_of(n.role) is not None for link in links for n in link.network.transmitters
        ):
            parts.append("SNR per subcarrier and node")
        return ", ".join(parts)

    def _idle_in_all(self, rows: Sequence[Row]) -> set[str]:
        each = (unused_settings(link_of(row)) - {*self.parameters_in(row)} for row in rows)
        return set.intersection(*each)


LABELS = Labels()
