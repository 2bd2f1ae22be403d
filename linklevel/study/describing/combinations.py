"""From the keys of a study, as a user gave them, to its points."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from linklevel.link import Link
from linklevel.settings.declared import EVERY_SETTING, NODE_LEVELS
from linklevel.settings.levels import BOTH_LEVELS
from linklevel.settings.values import key_of
from linklevel.study.describing.options import OPTIONS, option
from linklevel.study.describing.parameters import sweeps_of
from linklevel.study.describing.ranges import MAX_POINTS, sweep_of
from linklevel.study.describing.request import Request
from linklevel.warning import warn

Table = dict[str, Any]
OWN = "swap", "after"  # only from Python
# The last one changes fastest, so that the rows of a curve stay together.
_ORDER = sorted(
    EVERY_SETTING, key=lambda name: name in ("ebn0_db", "ebn0_relay_db", "snr_db", "snr_relay_db")
)


def parsed(given: Mapping[str, Any], extra: tuple[str, ...]) -> tuple[Table, list[Table]]:
    """What all curves share, and each curve's own."""
    shared = table_of(given, (*extra, "curves"))
    curves = shared.pop("curves", None)
    if curves is None:
        return shared, [{}]
    if not isinstance(curves, Sequence) or not all(isinstance(c, Mapping) for c in curves):
        raise ValueError("curves must be a list of tables: write [[curves]] above each one")
    tables = []
    for number, curve in enumerate(curves, 1):
        try:
            tables.append(table_of(curve, extra))
        except ValueError as error:
            raise ValueError(f"curve {number}: {error}") from None
    return shared, tables or [{}]


def table_of(given: Mapping[str, Any], extra: tuple[str, ...]) -> Table:
    """Clean keys, with a list of clean values for each setting and parameter."""
    table: Table = {}
    for typed, value in given.items():
        name = key_of(str(typed), [*EVERY_SETTING, *OPTIONS, "parameters", *extra])
        if name in table:
            raise ValueError(f"{name} is given twice")
        if name in EVERY_SETTING:
            value = sweep_of(name, value)
        elif name == "parameters":
            value = sweeps_of(value)
        table[name] = option(name, value) if name in OPTIONS else value
    return table


def merged(under: Table, over: Table) -> Table:
    """Parameters are overridden one by one."""
    parameters = under.get("parameters", {}) | over.get("parameters", {})
    return under | over | ({"parameters": parameters} if parameters else {})


def requests_of(tables: list[Table]) -> list[Request]:
    """Every combination that can exist."""
    size = sum(math.prod(map(len, _sweeps(table).values())) for table in tables)
    if size > MAX_POINTS:
        raise ValueError(f"the study has {size:,} points, but may have at most {MAX_POINTS:,}")
    requests, refusals = list[Request](), list[ValueError]()
    for table in tables:
        both = [name for name in NODE_LEVELS if name in table]
        if both and table.get("ebn0_db", [None]) != [None]:
            raise ValueError(BOTH_LEVELS.format(" and ".join(both)))
        requests += _combinations(table, refusals)
    if not requests:
        raise refusals[0]
    if refusals:
        warn_of_left_out(refusals, size)
    return requests


def warn_of_left_out(refusals: Sequence[ValueError], points: int) -> None:
    causes = list(dict.fromkeys(map(str, refusals)))
    more = [f"and {len(causes) - 2} more"] if len(causes) > 2 else []
    warn(
        f"left out {len(refusals)} of {points} points that cannot exist: "
        f"{'; '.join([*causes[:2], *more])}"
    )


def _sweeps(table: Table) -> dict[str, list[Any]]:
    """The parameters, marked since one may have a setting's name, and then the settings."""
    own = {f" {name}": values for name, values in table.get("parameters", {}).items()}
    return own | {name: table[name] for name in _ORDER if name in table}


def _combinations(table: Table, refusals: list[ValueError]) -> list[Request]:
    sweeps, requests, unfit = _sweeps(table), [], []
    options = {name: table[name] for name in (*OPTIONS, *OWN) if name in table}
    for values in product(*sweeps.values()):
        chosen = dict(zip(sweeps, values, strict=True))
        parameters = {name: chosen.pop(f" {name}") for name in table.get("parameters", ())}
        try:
            link = Link(**chosen)
        except ValueError as error:
            refusals.append(error)
            continue
        try:
            requests.append(Request.of(link, parameters=parameters, **options))
        except ValueError as error:
            unfit.append(error)
    if unfit and not requests:  # own blocks that fit no link of their curve are a mistake
        raise unfit[0]
    refusals += unfit
    return requests
