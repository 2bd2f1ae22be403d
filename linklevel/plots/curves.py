"""Sorting results into curves, and naming them by what sets them apart."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from linklevel.kinds.chains import CHAINS
from linklevel.kinds.relays import RELAYS
from linklevel.settings.declared import (
    CHANNELS,
    LEVELS,
    NODE_LEVELS,
    changed_settings,
    settings_of,
)
from linklevel.study.results.columns import (
    TARGETS,
    Row,
    inputs_of,
    is_idle,
    level_of,
    link_of,
    parameters_in,
    varying,
)
from linklevel.system.essential import essential, unused_settings

_SPEAKS_FOR_ITSELF = {"precoding", "criterion", "antennas", "modulation", "channel", "equalizer"}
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


class Curve(NamedTuple):
    name: str
    rows: Sequence[Row]
    traits: dict[str, Any]  # its label, and the settings that act on it and do not change along it


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def swept(rows: Sequence[Row]) -> str:
    """The Eb/N0 if that is swept, or else the number that takes the most values."""
    inputs, level = inputs_of(rows), level_of(rows)
    counts = {name: len({row[name] for row in rows if is_number(row.get(name))}) for name in inputs}
    best = max(counts, key=counts.__getitem__)
    if "over" in rows[0]:  # a search has used up its Eb/N0
        return best if counts[best] > 1 else [*varying(rows, ["label", *inputs]), "chain"][0]
    return best if counts[level] <= 1 < counts[best] else level


def curves_of(rows: Sequence[Row], along: str) -> list[Curve]:
    """Each is sorted `along` a setting. One that only repeats another is merged with it."""
    inputs, groups = (
        [*inputs_of(rows), "swap", "seed", *TARGETS],
        dict[Any, list[Row]](),
    )
    numeric = any(is_number(row.get(along)) for row in rows)
    for label in dict.fromkeys("" if along == "label" else row["label"] for row in rows):
        own = [row for row in rows if along == "label" or row["label"] == label]
        apart = [n for n in varying(own, inputs) if n != along and not _rides(own, n, along, label)]
        for row in own:
            acting = _essential(row) if numeric else row
            placed = row.get(along) is not None or not numeric
            groups.setdefault((label, placed, *(acting.get(n) for n in apart)), []).append(row)

    traits = []
    for (label, *_), own in groups.items():
        hidden = _unused(own) | {name for name in LEVELS if own[0].get(name) is None} - {along}
        hidden |= set(varying(own, inputs)) | ({along} if own[0].get(along) is not None else set())
        if own[0].get("ebn0_db") is not None:
            hidden |= set(NODE_LEVELS)
        traits.append(
            {"label": label} | {n: own[0][n] for n in inputs if n in own[0] and n not in hidden}
        )

    curves = dict[str, Curve]()
    for own, trait in zip(groups.values(), traits, strict=True):
        name = _name(trait, [other for other in traits if other["label"] == trait["label"]], along)
        while name in curves:
            name += "'"
        longest = {row.get(along): row for row in sorted(own, key=lambda row: row["frames"])}
        places: list[Any] = list(dict.fromkeys(row.get(along) for row in own))
        curves[name] = Curve(
            name,
            [longest[p] for p in (sorted(places) if all(map(is_number, places)) else places)],
            trait,
        )
    return list(curves.values())


def _unused(rows: Sequence[Row]) -> set[str]:
    return set.intersection(*(unused_settings(link_of(r)) - {*parameters_in(r)} for r in rows))


def _rides(rows: Sequence[Row], name: str, along: str, label: str) -> bool:
    """Whether a setting only changes in step with the axis, and so makes no curve of its own."""
    pairs = {(row.get(along), row.get(name)) for row in rows}
    places, values = (set(side) for side in zip(*pairs, strict=True))
    if name in NODE_LEVELS and along == "ebn0_db":
        return True
    in_step = len(values) == len(pairs) and all(map(is_number, values))
    return len(places) == len(pairs) and (bool(label) or in_step or not any(map(is_number, places)))


def _essential(row: Row) -> Row:
    link = link_of(row)
    kept = {*LEVELS, "backoff_relay_db"} - unused_settings(link) | {*parameters_in(row)}
    return {**row, **{n: v for n, v in settings_of(essential(link)).items() if n not in kept}}


def _name(trait: dict[str, Any], peers: list[dict[str, Any]], along: str) -> str:
    shown = {*varying(peers, trait), *(["estimator"] * (trait.get("estimator") == "bound"))}
    if peers[1:] and along in trait:  # it has no place on the axis
        shown.add(along)
    parts = [trait["label"], *(describe(n, v) for n, v in trait.items() if n in shown)]
    return ", ".join(filter(None, parts)) or describe("chain", trait.get("chain", ""))


def describe(name: str, value: Any) -> str:
    if name == "swap":
        return f"own {value}" if value else "default blocks"
    if name == "self_interference_db" and value is None:
        return "half duplex"
    if name in _WORDS:
        return _WORDS[name].get(value, value)
    if name in _LEVELS and value is not None:
        return f"{_LEVELS[name]} {value:g} dB"
    if name == "label" or (
        name in _SPEAKS_FOR_ITSELF and len(value) < 40 and (name != "channel" or "/" not in value)
    ):
        return value
    text = f"{value:g}" if isinstance(value, float) else str(value)
    text = text if isinstance(value, str) else text.lower()
    text = Path(text).name if name in CHANNELS else text
    return text if name == "channel" else f"{name} = {text[:40]}"


def context(rows: Sequence[Row], *axes: str) -> str:
    """The main settings that all rows share. It always says which Eb/N0 or SNR is meant."""
    links, first = [link_of(row) for row in rows], rows[0]
    apart = {*axes, *varying(rows, inputs_of(rows)), *_unused(rows), *parameters_in(first), "ebn0"}
    apart |= {name for name in first if is_idle(name, first)}
    always = {"antennas", "modulation", "code", "precoding", "channel", "interleaver"}
    always |= {"mcs", "resource_blocks"}
    always |= {name for name in NODE_LEVELS if first.get(name) is not None}
    shown = (always | changed_settings(settings_of(links[0])).keys()) - apart
    parts = [
        describe(name, first[name]) for name in inputs_of(rows) if name in shown & first.keys()
    ]
    kinds = dict.fromkeys(link.ebn0 for link in links if "ebn0" not in unused_settings(link))
    parts += [f"{' or '.join(kinds)} Eb/N0"] * bool(kinds)
    by_snr = any(link.snr_db_of(n.role) is not None for link in links for n in link.network.senders)
    return ", ".join(parts + ["SNR per tone and node"] * by_snr)
