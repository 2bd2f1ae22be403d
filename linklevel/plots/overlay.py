"""Others' curves on our axes."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from linklevel.plots.curve_columns import ANY_LEVEL, ANY_RATE, SNR_SETTINGS
from linklevel.plots.curve_files import FILE
from linklevel.plots.curves import Curve
from linklevel.plots.style import LINES, MARKERS, Style
from linklevel.study.columns import Row
from linklevel.warning import warn

_WORDS = {"ebn0_db": "an Eb/N0", "snr_db": "an SNR"}


def usual_axes(theirs: Sequence[Row]) -> tuple[str, str]:
    """Return the level and the rate that all of them may have."""

    def first(names: tuple[str, ...], unnamed: str) -> str:
        fitting = (n for n in names if all(n in row or unnamed in row for row in theirs))
        return next((n for n in fitting if any(n in row for row in theirs)), "")

    vague = all(ANY_LEVEL in row for row in theirs)
    return first(SNR_SETTINGS, ANY_LEVEL) or SNR_SETTINGS[-vague], first(
        ("ber", "fer"), ANY_RATE
    ) or "ber"


def translated(theirs: Sequence[Row], x: str, y: str) -> list[dict[str, Any]]:
    """Return others' rows with their SNR and their error rate under our names."""
    kind = f"{x.partition('_')[0]}_db"
    if theirs and (kind not in SNR_SETTINGS or y not in ("ber", "fer")):
        raise ValueError(f"others' curves are a ber or fer over an Eb/N0 or SNR, not {y} over {x}")
    rows = []
    guesses = dict[str, None]()
    for row in theirs:
        file = f'"{row[FILE]}"'
        if kind not in row and ANY_LEVEL not in row:
            given = next(name for name in SNR_SETTINGS if name in row)
            raise ValueError(f"{file} has {_WORDS[given]}, but x is {x}: sweep {given} for yours")
        if y not in row and ANY_RATE not in row:
            other = "fer" if y == "ber" else "ber"
            raise ValueError(f'{file} has no {y}: set y = "{other}"')
        for name, what in ((kind, "level"), (y, "error rate")):
            if name not in row:
                taken = x if name == kind else y
                guesses[f"{file} does not say which {what} it holds, so it is drawn as {taken}"] = (
                    None
                )
        value = row.get(y, row.get(ANY_RATE))
        ends = {f"{y}_{end}": row.get(f"{y}_{end}", value) for end in ("low", "high")}
        place = {x: row.get(kind, row.get(ANY_LEVEL)), "label": row["label"]}
        rows.append(place | {"experiment": file, "frames": row.get("frames", 0), y: value} | ends)
    if guesses:
        warn(f"{'; '.join(guesses)}: name its columns, as in a first line of Eb/N0, BER")
    return rows


def overlaid(rows: Sequence[Row], x: str) -> tuple[list[Curve], list[Style]]:
    """Return others' curves and their styles. They are grey, which leaves the colours to ours."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["experiment"], row["label"]), []).append(row)
    looks = (
        {
            "color": "0.4",
            "linestyle": LINES[n % len(LINES)],
            "marker": MARKERS[(n + 5) % len(MARKERS)],
        }
        for n in range(1, len(groups) + 1)
    )
    curves = (Curve(key[1], sorted(group, key=itemgetter(x)), {}) for key, group in groups.items())
    return list(curves), list(looks)
