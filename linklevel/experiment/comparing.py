"""`compare`: each chain with its best settings, at equal rates."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

from linklevel.experiment.candidates import VARIANTS, candidates_of_row, searched_in
from linklevel.experiment.costs import net_gain_columns
from linklevel.experiment.links import LINKS
from linklevel.experiment.outage_limit import limit_of
from linklevel.experiment.rows import link_of, total_bits_per_subcarrier
from linklevel.experiment.verdict import NO_DIFFERENCE, Comparison, cost_of, figure_of, rate_of
from linklevel.plots.figure import save
from linklevel.settings.declared import NODE_SNR_SETTINGS, SNR_SETTINGS
from linklevel.study.best_of import Variants
from linklevel.study.columns import CHANNEL_GAIN, GAIN, sort_key
from linklevel.study.combinations import table_of
from linklevel.study.crossing import Found
from linklevel.study.result import Result, Results
from linklevel.study.search import Search
from linklevel.study.subject import Table
from linklevel.values import refuse
from linklevel.warning import warn

PICTURE = "required.png"
TOLERANCE_DB = 0.15


def compare(
    bits_per_tone: Any = 2,
    fer: float = 1e-2,
    out: str | os.PathLike[str] | None = None,
    *,
    tolerance_db: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    memory_gb: float | None = None,
    **settings: Any,
) -> list[Result]:
    """Find the least Eb/N0 or SNR for this `fer`, for each rate and receiver with its best
    settings.

    It searches streams, modulation, code, interleaver, precoding and criterion. A setting that you
    give is fixed, and a list is searched. The rows are OFDM, SC-LE and the best iterative receiver
    of each, or those of `chain`. They are as `Study.find` gives them, with `gain_db` over the first
    at the same rate, a `verdict`, and the outage's `limit_db`. `tolerance_db` is 0.15 by default.
    With `out`, the folder gets required.csv and required.png. The rest is as for `Study.run`.
    """
    given = _completed(
        table_of(LINKS, settings | {"bits_per_tone": bits_per_tone}, LINKS.code_keys)
    )
    given = _in_fixed_order(given)
    variants = Variants({n: values for n, values in VARIANTS.items() if n not in given}, "streams")
    tolerance = TOLERANCE_DB if tolerance_db is None else tolerance_db
    names = searched_in(given)
    tables: list[Table] = [{name: [] for name in names if name in LINKS.settings} | given]
    question = {"fer": fer}, None, tolerance, False, None, names or None, variants
    search = Search(LINKS, candidates_of_row(given), tables, *question)
    names_of_rows = [(r.label, total_bits_per_subcarrier(r.experiment.link)) for r in search.chosen]
    if len(set(names_of_rows)) < len(names_of_rows):
        raise ValueError("a comparison seeks one node's level, so give the other's a single value")

    def draw(rows: Results, _: list[Result]) -> None:
        save(figure_of(rows), Path(out or "") / PICTURE)

    amend = partial(_judge, search)
    return Comparison(search.run(out, workers, scheduler, progress, draw, memory_gb, amend))


def _completed(given: Table) -> Table:
    for name in given.keys() & {"label", "precision", "papr", "measure"}:
        refuse(name, given[name], "has no use in a comparison: leave it out")
    if None in given["bits_per_tone"]:
        refuse("bits_per_tone", None, "must be a number: it is the rate that all rows carry")
    by_snr = "snr_db" in given and not given.keys() & {*NODE_SNR_SETTINGS}
    by_snr |= "snr_source_db" in given and (
        "snr_relay_db" in given or given.get("relay") == ["none"]
    )
    usual: Table = {} if by_snr else {"ebn0": ["net"]}
    if not given.keys() & {*SNR_SETTINGS}:
        usual["ebn0_db"] = [4.0]
    if given.get("aclr_db", [None]) != [None] or "nr" in given.get("emission_limits", ()):
        usual["amplifier"] = ["rapp"]
    if "nominal" in given.get("ebn0", ()) and not by_snr:
        raise ValueError(
            'ebn0 = "nominal" gives a larger modulation more energy at the same Eb/N0, so it '
            'cannot compare them: set ebn0 = "net", or give an snr_db'
        )
    return usual | given


def _in_fixed_order(given: Table) -> Table:
    """Sort the lists that are searched, so that their order cannot change the result."""

    def in_order(name: str, values: list[Any]) -> list[Any]:
        return sorted(values, key=lambda value: sort_key([value])) if name in searched else values

    searched = set(searched_in(given))
    parameters = {name: in_order(name, v) for name, v in given.get("parameters", {}).items()}
    ordered = {name: in_order(name, values) for name, values in given.items()}
    return ordered | ({"parameters": parameters} if parameters else {})


def _judge(search: Search, rows: Results) -> None:
    """Give each row its gain, its verdict and its limit."""
    _check_rates(search, rows)
    firsts = dict[Any, Result]()
    for row, request in zip(rows, search.chosen, strict=True):
        first = firsts.setdefault(rate_of(row), row)
        limit = Found()
        if row.required_db is not None:
            limit = limit_of(request, row)
        gain, verdict = _gain(first, row)
        tail = {
            name: row.pop(name) for name in list(row)[list(row).index("required_high_db") + 1 :]
        }
        channel_gain = row.pop(GAIN)
        row.update(zip((GAIN, "gain_low_db", "gain_high_db"), gain, strict=False))
        row.update({CHANNEL_GAIN: channel_gain, "verdict": verdict})
        row.update(zip(("limit_db", "limit_low_db", "limit_high_db"), limit, strict=False))
        if "output_db" in tail:
            has_both = (
                gain.value is not None and first.get("output_db", tail["output_db"]) is not None
            )
            row.update(tail)
            row.update(net_gain_columns(first, row, gain if has_both else Found()))
        row.update(tail, reason="; ".join(filter(None, [tail["reason"], limit.reason])))


def _check_rates(search: Search, rows: Results) -> None:
    """Warn if the winners carry different rates.

    Known symbols, tails and prefixes cost a net Eb/N0 their energy, but an SNR nothing.
    """
    carried: dict[float, list[float]] = {}
    for row, request in zip(rows, search.chosen, strict=True):
        if row.over.startswith("snr_"):
            uses = link_of(row).channel_uses
            carried.setdefault(rate_of(row), []).append(request.experiment.sizes.bits / uses)
    if (ratio := max((max(each) / min(each) for each in carried.values()), default=1)) > 1.12:
        warn(
            f"at one bits_per_tone, one row carries {ratio - 1:.0%} more data than another, which "
            "an SNR does not charge for: give an ebn0_db in its place"
        )


def _gain(first: Result, row: Result) -> tuple[Found, str]:
    """Return the gain over the first row, with a confidence interval that takes the two as
    independent.

    Where they share their random numbers, the interval is too wide.
    """
    before = cost_of(first)
    after = cost_of(row)
    if before is None or after is None:
        return Found(), ""
    if row is first:
        return Found(0.0, 0.0, 0.0), ""
    below, above = (
        math.hypot(first[one] - first.required_db, row[other] - row.required_db)
        for one, other in (
            ("required_low_db", "required_high_db"),
            ("required_high_db", "required_low_db"),
        )
    )
    gain = before - after
    low = before - after - below
    high = before - after + above
    return Found(gain, low, high), "better" if low > 0 else "worse" if high < 0 else NO_DIFFERENCE
