"""Sorting results into curves, and naming them by what sets them apart."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from linklevel.link import SETTINGS, essential, link_of, settings_of, unused_settings
from linklevel.plots.style import Row
from linklevel.values import Number

_SPEAKS_FOR_ITSELF = {"chain", "precoding", "criterion", "antennas", "modulation", "channel"}


def varying(rows: Iterable[Row], names: Iterable[str]) -> list[str]:
    """Those of the columns that differ between the rows."""
    rows = list(rows)
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def horizontal_axis(rows: Sequence[Row]) -> str:
    """The relay's Eb/N0 if that is swept, or else the number that takes the most values."""
    counts = {
        name: len({row[name] for row in rows})
        for name, setting in SETTINGS.items()
        if isinstance(setting.metadata["parse"], Number)
        and all(row[name] is not None for row in rows)
    }
    best = max(counts, key=counts.__getitem__)
    return best if counts["ebn0_relay_db"] == 1 < counts[best] else "ebn0_relay_db"


def curves_of(rows: Sequence[Row], x: str) -> dict[str, list[Row]]:
    """Curves by name, each sorted along `x`. One that only repeats another is merged with it."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        key = tuple(
            value for name, value in settings_of(essential(link_of(row))).items() if name != x
        )
        groups.setdefault((row["label"], row["swap"], row["seed"], key), []).append(row)

    # A setting that has no effect on a curve is no part of its name.
    shown = []
    for group in groups.values():
        hidden = unused_settings(link_of(group[0])) | set(varying(group, SETTINGS))
        shown.append({n: group[0][n] for n in [*SETTINGS, "swap", "seed"] if n not in hidden})
    # For each label, the values that each setting takes on its curves.
    taken: dict[tuple[str, str], set[Any]] = {}
    for (label, *_), own in zip(groups, shown, strict=True):
        for name, value in own.items():
            taken.setdefault((label, name), set()).add(value)

    curves = {}
    for (label, *_), group, own in zip(groups, groups.values(), shown, strict=True):
        differing = [name for name in own if name != x and len(taken[label, name]) > 1]
        parts = [label, *(describe(name, own[name]) for name in differing)]
        name = ", ".join(filter(None, parts)) or describe("chain", group[0]["chain"])
        while name in curves:
            name += "'"
        longest = {row[x]: row for row in sorted(group, key=lambda row: row["frames"])}
        curves[name] = [longest[place] for place in sorted(longest)]
    return curves


def describe(name: str, value: Any) -> str:
    if name == "chain":
        return value.upper().replace("TURBO", "turbo")
    if name == "code":
        return "uncoded" if value == "none" else value
    if name == "swap":
        return f"swapped {value}" if value else ""
    if name == "feedback":
        return f"{value} fed back" if value == "decisions" else f"{value} feedback"
    if name in _SPEAKS_FOR_ITSELF and len(value) < 40:
        return value
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return Path(text).name if name == "channel" else f"{name} = {text[:40]}"
