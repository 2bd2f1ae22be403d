"""The data of each figure."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from linklevel.api import Study
from linklevel.experiment.links import LINKS
from linklevel.experiment.point import point_of
from linklevel.link import Link
from linklevel.precoding.alternating import alternate, objective
from linklevel.study.runner import run
from linklevel.study.workers import announcing_compilation

Rows = list[dict[str, Any]]

CONVERGENCE_DB = (0, 8, 16, 24)
INNER = 12
OUTER = 8

CRITERIA = ["amse", "gmse", "maxmse"]
PRECODINGS = ["jsr", "epa-s", "rop", "ups"]
_DFE = {"chain": "sc-dfe", "criterion": "gmse", "feedback": ["decisions", "genie"]}
_SYSTEMS = [
    {"antennas": "2x2x2", "ebn0_relay_db": "-4:4:24"},
    {"antennas": "3x3x3", "ebn0_relay_db": "-8:2:4"},
]
_JSR = [
    system | scheme
    for system in _SYSTEMS
    for scheme in ({"chain": ["sc-le", "ofdm"], "criterion": CRITERIA}, _DFE)
]
_SUBOPTIMAL = [{"chain": ["sc-le", "ofdm"], "criterion": "maxmse"}, _DFE]

# The arguments of the `Study` behind each figure. Figure 10 is not in the paper.
STUDIES: dict[int, dict[str, Any]] = {
    4: _DFE
    | {"feedback": "genie", "feedback_taps": [0, 1, 3, 15], "antennas": ["2x2x2", "3x3x3"]}
    | {"ebn0_relay_db": "0:4:24"},
    5: {"curves": _JSR},
    6: {"curves": [curve | {"feedback": "decisions"} for curve in _JSR]},
    7: {"curves": _SUBOPTIMAL, "precoding": PRECODINGS, "ebn0_relay_db": "-4:4:24"},
    8: {"curves": _SUBOPTIMAL, "precoding": PRECODINGS, "ebn0_relay_db": "-6:2:6", "code": "conv"},
    9: _DFE
    | {"feedback_taps": [0, 1, 2, 3, 5, 7, 11, 15], "precoding": ["jsr", "epa-s", "ups"]}
    | {
        "curves": [
            {"ebn0_relay_db": 8},
            {"ebn0_relay_db": 0, "code": "conv", "feedback": "decisions"},
            {"ebn0_relay_db": -3, "code": "conv", "feedback": "genie"},
        ]
    },
    10: {"code": "conv", "ebn0": "net", "ebn0_relay_db": "0:1:8"}
    | {"curves": [{"chain": ["sc-le", "ofdm"], "criterion": CRITERIA}, _DFE]},
}


def data_of(
    figures: Collection[int], frames: int, seed: int, counts: Path | None, **how: Any
) -> dict[int, Rows]:
    """Return the rows of each figure.

    The studies run as one, so that they share points and draws.
    """
    requests = {
        figure: Study(**STUDIES[figure], frames=frames, seed=seed)._requests
        for figure in figures
        if figure in STUDIES
    }
    together = [request for of_figure in requests.values() for request in of_figure]
    results = iter(run(LINKS, together, counts, **how) if together else [])
    data: dict[int, Rows] = {
        figure: [next(results) for _ in of_figure] for figure, of_figure in requests.items()
    }
    # The DFE's capacity is -log2 of its objective, so this is the objective's geometric mean.
    for row in data.get(4, []):
        row["objective"] = 2 ** -row["capacity"]
    if 2 in figures or 3 in figures:
        with announcing_compilation():
            data[2], data[3] = _convergence(frames, seed)
    return {figure: data[figure] for figure in sorted(figures)}


def _convergence(frames: int, seed: int) -> tuple[Rows, Rows]:
    """Return the objective's geometric mean over the frames, after each inner and each outer
    iteration.
    """
    inner_rows: Rows = []
    outer_rows: Rows = []
    for ebn0_db in CONVERGENCE_DB:
        link = Link(criterion="gmse", ebn0_relay_db=ebn0_db)
        point = point_of(link, frames, seed)
        logs = np.zeros((OUTER, INNER + 1))
        best = 0.0
        for batch in point.batches():
            design: Any = batch.design
            gains = design.first_hop_gains, design.second_hop_gains
            record = alternate("gmse", gains, (link.source_budget, link.relay_budget), OUTER, INNER)
            logs += np.log(record.objective).sum(axis=2)
            best += np.log(
                objective("gmse", gains, (design.source_power, design.relay_power))
            ).sum()
        means = np.exp(logs / frames).tolist()
        shared = {"ebn0_relay_db": ebn0_db, "frames": frames, "seed": seed}
        shared["optimum"] = np.exp(best / frames).item()
        inner_rows += [
            {"outer": step + 1, "inner": n, "objective": value} | shared
            for step in range(OUTER)
            for n, value in enumerate(means[step])
        ]
        ends = [means[0][0], *(values[-1] for values in means)]
        outer_rows += [{"outer": n, "objective": value} | shared for n, value in enumerate(ends)]
    return inner_rows, outer_rows


def where(rows: Rows, **values: Any) -> Rows:
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


def needed_db(curve: Rows, ber: float) -> float | None:
    """Return the relay's Eb/N0 at which a curve first falls to `ber`, interpolated on a
    log scale.
    """
    for before, after in pairwise(curve):
        if before["ber"] > ber >= after["ber"] > 0:
            share = np.log(before["ber"] / ber) / np.log(before["ber"] / after["ber"])
            low = before["ebn0_relay_db"]
            high = after["ebn0_relay_db"]
            return float(low + share * (high - low))
    return None


def best_criterion(rows: Rows, **scheme: Any) -> str:
    """Return the criterion with which a scheme reaches a BER of 1e-3 first."""
    of_scheme = where(rows, **scheme)

    def rank(criterion: str) -> tuple[float, float]:
        curve = where(of_scheme, criterion=criterion)
        needed = needed_db(curve, 1e-3)
        return np.inf if needed is None else needed, sum(row["ber"] for row in curve)

    return min(dict.fromkeys(row["criterion"] for row in of_scheme), key=rank)
