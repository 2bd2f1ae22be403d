"""Sorting results into curves, and naming them by what sets them apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from linklevel.study.columns import TARGETS, Row, chosen_in, varying
from linklevel.study.presentation import Presentation, presentation_of
from linklevel.values import is_number


class Curve(NamedTuple):
    """The rows of one curve, its name, and the settings that set it apart."""

    name: str
    rows: Sequence[Row]
    traits: dict[str, Any]  # its label, and the settings that act on it and do not change along it


def swept(rows: Sequence[Row]) -> str:
    """Return the Eb/N0 if that is swept, or else the number that takes the most values."""
    looks = presentation_of(rows)
    chosen = chosen_in(rows)
    level = looks.level_of(rows)
    inputs = [name for name in looks.inputs_of(rows) if name not in chosen]
    counts = {name: len({row[name] for row in rows if is_number(row.get(name))}) for name in inputs}
    best = max(counts, key=counts.__getitem__, default=level)
    if "over" in rows[0]:  # a search has used up its Eb/N0
        return (
            best if counts.get(best, 0) > 1 else [*varying(rows, ["label", *inputs]), looks.lead][0]
        )
    return best if counts.get(level, 0) <= 1 < counts.get(best, 0) else level


def curves_of(rows: Sequence[Row], along: str) -> list[Curve]:
    """Return the curves, each sorted `along` a setting.

    One that only repeats another is merged with it.
    """
    looks = presentation_of(rows)
    groups = dict[Any, list[Row]]()
    inputs = [*looks.inputs_of(rows), looks.code, "seed", *TARGETS]
    chosen = chosen_in(rows) - {along}
    inputs = [name for name in inputs if name not in chosen]
    numeric = any(is_number(row.get(along)) for row in rows)
    for label in dict.fromkeys("" if along == "label" else row["label"] for row in rows):
        alike = [row for row in rows if along == "label" or row["label"] == label]
        apart = [n for n in varying(alike, inputs) if n != along and not looks.follows(n, along)]
        apart = [name for name in apart if not _rides(alike, name, along, label)]
        for row in alike:
            acting = looks.acting(row) if numeric else row
            placed = row.get(along) is not None or not numeric
            groups.setdefault((label, placed, *(acting.get(n) for n in apart)), []).append(row)

    traits = []
    for (label, *_), group in groups.items():
        first = group[0]
        hidden = looks.unused(group, along) | set(varying(group, inputs))
        hidden |= {along} if first.get(along) is not None else set()
        traits.append(
            {"label": label} | {n: first[n] for n in inputs if n in first and n not in hidden}
        )

    curves = dict[str, Curve]()
    for group, trait in zip(groups.values(), traits, strict=True):
        peers = [other for other in traits if other["label"] == trait["label"]]
        name = _name(looks, trait, peers, along)
        while name in curves:
            name += "'"
        longest = {row.get(along): row for row in sorted(group, key=lambda row: row["frames"])}
        places: list[Any] = list(dict.fromkeys(row.get(along) for row in group))
        places = sorted(places) if all(map(is_number, places)) else places
        curves[name] = Curve(name, [longest[place] for place in places], trait)
    return list(curves.values())


def _rides(rows: Sequence[Row], name: str, along: str, label: str) -> bool:
    """Return whether a setting only changes in step with the axis, and so makes no curve of its
    own.
    """
    pairs = {(row.get(along), row.get(name)) for row in rows}
    places, values = (set(side) for side in zip(*pairs, strict=True))
    in_step = len(values) == len(pairs) and all(map(is_number, values))
    return len(places) == len(pairs) and (bool(label) or in_step or not any(map(is_number, places)))


def _name(looks: Presentation, trait: Row, peers: Sequence[Row], along: str) -> str:
    shown = {*varying(peers, trait), *looks.always_named(trait)}
    if peers[1:] and along in trait:  # it has no place on the axis
        shown.add(along)
    parts = [trait["label"], *(looks.describe(n, v) for n, v in trait.items() if n in shown)]
    return ", ".join(filter(None, parts)) or looks.describe(looks.lead, trait.get(looks.lead, ""))
