"""`compare`: each chain with its best settings, at equal rates."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from linklevel.experiment import nr_rates
from linklevel.experiment.candidates import (
    VARIANTS,
    Contestant,
    candidates_of,
    listed_in,
    receivers_of,
)
from linklevel.experiment.costs import net_gain_columns
from linklevel.experiment.links import LINKS
from linklevel.experiment.outage_limit import limit_of
from linklevel.experiment.rows import link_of, total_bits_per_subcarrier
from linklevel.experiment.verdict import NO_DIFFERENCE, Comparison, cost_of, figure_of, rate_of
from linklevel.plots.figure import save
from linklevel.settings.declared import NODE_SNR_SETTINGS, SETTINGS, SNR_SETTINGS
from linklevel.settings.tables import CHAINS
from linklevel.study.best_of import Variants
from linklevel.study.columns import CHANNEL_GAIN, GAIN, sort_key
from linklevel.study.combinations import merged, parsed
from linklevel.study.crossing import Found
from linklevel.study.options import WORKERS
from linklevel.study.recipe import Recipe
from linklevel.study.result import Result, Results, insert_before
from linklevel.study.runner import Folder
from linklevel.study.search import Search
from linklevel.study.subject import Table
from linklevel.study.workers import all_cores
from linklevel.values import refuse
from linklevel.warning import warn

PICTURE = "required.png"
TOLERANCE_DB = 0.15
USUAL_BITS = 2.0


def compare(
    bits_per_tone: Any = None,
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
    """Find the least Eb/N0 or SNR for this `fer`, for each rate and receiver at its best.

    It searches streams, modulation, code, interleaver, precoding and criterion. A setting that you
    give is fixed, and a list is searched. The rates are `bits_per_tone`, by default 2, or under NR
    those of `mcs`. The rows are OFDM, SC-LE and the best iterative receiver of each, or those of
    `chain`, or your `curves`. Each curve is a dict with a `label`, settings, and any `swap`,
    `after` and `parameters`.

    The rows are as `Study.find` gives them, with `gain_db` over the first at the same rate, a
    `verdict`, and the outage's `limit_db`. `left_out` lists the candidates that could not run with
    your blocks. `tolerance_db` is 0.15 by default. With `out`, the folder gets required.csv and
    required.png. The rest is as for `Study.run`.
    """
    rate = {} if bits_per_tone is None else {"bits_per_tone": bits_per_tone}
    shared, curves = parsed(LINKS, settings | rate)
    return compared(shared, curves, out, progress, fer, tolerance_db, workers, scheduler, memory_gb)


def compared(
    shared: Table,
    curves: list[Table],
    out: Folder,
    progress: bool | None,
    fer: Any = 1e-2,
    tolerance_db: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    memory_gb: float | None = None,
) -> list[Result]:
    """Return the comparison of settings that are already clean."""
    contestants = {each.label: each for each in _contestants(shared, curves)}
    names = list(dict.fromkeys(n for each in contestants.values() for n in each.searched))
    variants = Variants(
        {
            name: values
            for name, values in VARIANTS.items()
            if name in names and any(name not in each.given for each in contestants.values())
        },
        "streams",
        lambda request, name: contestants[request.label].admits(request, name),
    )
    tolerance = TOLERANCE_DB if tolerance_db is None else tolerance_db
    free: Table = {name: [] for name in names if name in LINKS.settings}
    tables = [free | each.given for each in contestants.values()]
    question = {"fer": fer}, None, tolerance, False, None, names or None, variants
    search = Search(LINKS, candidates_of(list(contestants.values())), tables, *question)
    names_of_rows = [(r.label, total_bits_per_subcarrier(r.experiment.link)) for r in search.chosen]
    if len(set(names_of_rows)) < len(names_of_rows):
        raise ValueError("a comparison seeks one node's level, so give the other's a single value")
    if len(search.overs) > 1:
        raise ValueError(
            f"the curves have different levels, {' and '.join(search.overs)}: give all the same one"
        )

    def draw(rows: Results, _: list[Result]) -> None:
        save(figure_of(rows), Path(out or "") / PICTURE)

    def amend(rows: Results) -> None:
        _judge(search, rows, WORKERS("workers", workers) if workers else all_cores())
        for row in rows if any(each.given.keys() & LINKS.code_keys for each in every) else ():
            insert_before(row, "reason", {"left_out": contestants[row.label].left_out_in_words()})

    every = contestants.values()
    recipe = Recipe(LINKS, shared, curves, "compare", {"fer": fer, "tolerance_db": tolerance_db})
    return Comparison(search.run(out, workers, scheduler, progress, draw, memory_gb, amend, recipe))


def _contestants(shared: Table, curves: list[Table]) -> list[Contestant]:
    """Return our receivers, or each of the user's curves with each chain that all curves share."""
    if "label" in shared:
        refuse("label", shared["label"], "has no use in a comparison: give it to a curve")
    if curves == [{}]:
        return receivers_of(_in_fixed_order(_completed(shared)))
    contestants = []
    for number, curve in enumerate(curves, 1):
        given = _in_fixed_order(_completed(merged(shared, curve)))
        chains = given.setdefault("chain", [SETTINGS["chain"].default])
        for some in [chains] if "chain" in curve else [[chain] for chain in chains]:
            title = CHAINS[some[0]].title
            label = curve.get("label") or (
                title if curve.keys() <= {"chain"} else f"curve {number}"
            )
            label += f", {title}" if some != chains and label != title else ""
            ways = tuple({"chain": [chain]} for chain in some)
            contestants.append(Contestant(label, given | {"chain": some}, ways))
    labels = [each.label for each in contestants]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"two curves are called {twice[0]!r}: give each a label of its own")
    for name in ("bits_per_tone", "mcs", "standard"):
        if any(each.given.get(name) != contestants[0].given.get(name) for each in contestants):
            raise ValueError(f"curves are compared at equal rates, so give all the same {name}")
    return contestants


def _completed(given: Table) -> Table:
    for name in given.keys() & {"precision", "papr", "measure"}:
        refuse(name, given[name], "has no use in a comparison: leave it out")
    if None in given.get("bits_per_tone", ()):
        refuse("bits_per_tone", None, "must be a number: it is the rate that all rows carry")
    if nr_rates.apply(given) and {"mcs", "bits_per_tone"} <= given.keys():
        raise ValueError("mcs and bits_per_tone both give the rate: leave one out")
    by_snr = "snr_db" in given and not given.keys() & {*NODE_SNR_SETTINGS}
    by_snr |= "snr_source_db" in given and (
        "snr_relay_db" in given or given.get("relay") == ["none"]
    )
    usual: Table = {"bits_per_tone": [USUAL_BITS]} | ({} if by_snr else {"ebn0": ["net"]})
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

    searched = set(listed_in(given))
    parameters = {name: in_order(name, v) for name, v in given.get("parameters", {}).items()}
    ordered = {name: in_order(name, values) for name, values in given.items()}
    return ordered | ({"parameters": parameters} if parameters else {})


def _judge(search: Search, rows: Results, threads: int) -> None:
    """Give each row its gain, its verdict and its limit."""
    _check_rates(search, rows)
    with ThreadPoolExecutor(threads) as pool:  # The kernels release the interpreter's lock.
        limits = list(pool.map(limit_of, search.chosen, rows))
    firsts = dict[Any, Result]()
    for row, limit in zip(rows, limits, strict=True):
        first = firsts.setdefault(rate_of(row), row)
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
