"""From the keys of a study, as a user gave them, to its points."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from linklevel.study.options import OPTIONS, option
from linklevel.study.parameters import sweeps_of
from linklevel.study.ranges import MAX_POINTS
from linklevel.study.subject import Request, Subject, Table
from linklevel.values import ImpossibleError, key_of
from linklevel.warning import warn


def parsed(
    subject: Subject, given: Mapping[str, Any], with_code: bool = True
) -> tuple[Table, list[Table]]:
    """Return what all curves share, and each curve's own."""
    extra = subject.code_keys if with_code else ()
    shared = table_of(subject, given, (*extra, "curves"))
    curves = shared.pop("curves", None)
    if curves is None:
        return shared, [{}]
    if not isinstance(curves, Sequence) or not all(isinstance(c, Mapping) for c in curves):
        raise ValueError("curves must be a list of tables: write [[curves]] above each one")
    tables = []
    for number, curve in enumerate(curves, 1):
        try:
            tables.append(table_of(subject, curve, extra))
        except ValueError as error:
            raise ValueError(f"curve {number}: {error}") from None
    return shared, tables or [{}]


def table_of(subject: Subject, given: Mapping[str, Any], extra: tuple[str, ...]) -> Table:
    """Return clean keys, with a list of clean values for each setting and parameter."""
    table = Table()
    options = {**OPTIONS, **subject.options}
    for typed, value in given.items():
        name = key_of(str(typed), [*subject.settings, *options, "parameters", *extra])
        if name in table:
            raise ValueError(f"{name} is given twice")
        if name in subject.settings:
            value = subject.sweep_of(name, value)
        elif name == "parameters":
            value = sweeps_of(value, subject.is_taken)
        table[name] = option(name, value, options) if name in options else value
    return table


def merged(under: Table, over: Table) -> Table:
    """Return one table laid over another. Parameters are overridden one by one."""
    parameters = under.get("parameters", {}) | over.get("parameters", {})
    return under | over | ({"parameters": parameters} if parameters else {})


def requests_of(subject: Subject, tables: list[Table]) -> list[Request]:
    """Return every combination that can exist."""
    size = sum(math.prod(map(len, _sweeps(subject, table).values())) for table in tables)
    if size > MAX_POINTS:
        raise ValueError(f"the study has {size:,} points, but may have at most {MAX_POINTS:,}")
    requests = list[Request]()
    refusals = list[ValueError]()
    for table in tables:
        requests += possible_in(subject, table, refusals)
    if not requests:
        raise refusals[0]
    if refusals:
        warn_of_left_out(refusals, size)
    return requests


def warn_of_left_out(refusals: Sequence[ValueError], points: int) -> None:
    """Warn once of the points that cannot exist, with the first causes."""
    causes = list(dict.fromkeys(map(str, refusals)))
    more = [f"and {len(causes) - 2} more"] if len(causes) > 2 else []
    warn(
        f"left out {len(refusals)} of {points} points that cannot exist: "
        f"{'; '.join([*causes[:2], *more])}"
    )


def _sweeps(subject: Subject, table: Table) -> dict[str, list[Any]]:
    """Return the parameters, marked since one may have a setting's name, and then the settings."""
    marked = {f" {name}": values for name, values in table.get("parameters", {}).items()}
    return marked | {name: table[name] for name in subject.swept(table)}


def possible_in(subject: Subject, table: Table, refusals: list[ValueError]) -> list[Request]:
    """Return a table's combinations that can exist, and add the others' causes to `refusals`."""
    sweeps = _sweeps(subject, table)
    requests = []
    unfit = []
    options = {n: table[n] for n in (*subject.options, *subject.code_keys) if n in table}
    rule = {name: table[name] for name in OPTIONS if name in table}
    for values in product(*sweeps.values()):
        chosen = dict(zip(sweeps, values, strict=True))
        parameters = {name: chosen.pop(f" {name}") for name in table.get("parameters", ())}
        try:
            requests.append(Request(subject.experiment(chosen, parameters, options), **rule))
        except ImpossibleError as error:
            refusals.append(error)
        except ValueError as error:
            unfit.append(error)
    if unfit and not requests:  # the user's code that fits no point of its curve is a mistake
        raise unfit[0]
    refusals += unfit
    return requests
