"""`linklevel power`: the back-offs of all the links that its flags sweep."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from tqdm import tqdm

from linklevel.experiment.links import LINKS
from linklevel.experiment.power import OUTCOME, handset_of, measured
from linklevel.experiment.power_figure import figure_of
from linklevel.link import Link
from linklevel.link.user_code import UserCode
from linklevel.plots.figure import save
from linklevel.study.columns import varying
from linklevel.study.combinations import table_of, warn_of_left_out
from linklevel.study.ranges import MAX_POINTS
from linklevel.study.result import Result, as_csv
from linklevel.study.workers import all_cores
from linklevel.writing import make_folder, write_whole

_MOST_PRINTED = 40


def power(keys: dict[str, Any], out: Path, workers: int | None) -> None:
    """Measure every link that can exist, write power.csv and power.png, and print the table."""
    links = _links_of(table_of(LINKS, keys, ()))
    folder = make_folder(out)
    with ThreadPoolExecutor(workers or all_cores()) as pool:
        arriving = pool.map(partial(measured, user_code=UserCode()), links)
        try:
            found = list(tqdm(arriving, total=len(links), unit=" links", delay=2))
        finally:
            pool.shutdown(cancel_futures=True)
    rows = [each.row for each in found]
    write_whole(folder / "power.csv", as_csv(rows))
    save(figure_of(found), folder / "power.png")
    print(f"{_table(rows)}\n\nResults: {folder / 'power.csv'}\nPlot: {folder / 'power.png'}")


def _links_of(table: dict[str, list[Any]]) -> list[Link]:
    """Return the combinations. A map's allocations that pass the carrier's end just drop out."""
    if (size := math.prod(map(len, table.values()))) > MAX_POINTS:
        raise ValueError(f"the sweep has {size:,} links, but may have at most {MAX_POINTS:,}")
    links, refusals = [], []
    for values in product(*table.values()):
        try:
            links.append(handset_of(dict(zip(table, values, strict=True))))
        except ValueError as error:
            refusals.append(error)
    if not links:
        raise refusals[0]
    if others := [error for error in refusals if not str(error).startswith("first_resource_block")]:
        warn_of_left_out(others, size)
    return links


def _table(rows: list[Result]) -> str:
    if len(rows) > _MOST_PRINTED:
        mprs = [row.mpr_db for row in rows]
        return f"{len(rows)} links, with an MPR from {min(mprs):.2f} to {max(mprs):.2f} dB"
    inputs = list(rows[0])[: list(rows[0]).index(OUTCOME[0])]
    apart = varying(rows, inputs)
    apart = [n for n in apart if not (n.startswith("mcs") and "modulation" in apart)]
    columns = [
        [name, *(f"{r[name]:.2f}" if isinstance(r[name], float) else str(r[name]) for r in rows)]
        for name in (*(apart or ["chain", "modulation"]), *OUTCOME)
    ]
    aligned = ([cell.rjust(max(map(len, column))) for cell in column] for column in columns)
    return "\n".join(map("  ".join, zip(*aligned, strict=True)))
