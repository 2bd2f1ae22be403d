"""One link, from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from linklevel.batches.own import Builders
from linklevel.link import Link
from linklevel.measure.tally import Tally, expectations
from linklevel.study.describing.request import Request
from linklevel.study.results.result import Result
from linklevel.study.running.point import prepare
from linklevel.study.running.runner import run
from linklevel.study.running.warnings import Warnings
from linklevel.study.running.workers import announcing_compilation


def simulate(
    link: Link,
    frames: int | None = None,
    seed: int = 1,
    *,
    workers: int | None = None,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
    precision: float | None = None,
    papr: bool = False,
    scheduler: Any = None,
) -> Result:
    """Run exactly `frames` frames (default 10,000), or stop earlier at a `precision`.

    `workers` is the number of processes, by default every core; `scheduler` is a Dask client or
    address. Neither changes the result. `swap` maps a block's name to a function that builds its
    replacement from the `Batch`, and `after` to one that builds a block to follow it. They find
    your `parameters` in the batch. `papr` adds the peak-to-average power ratios.

    >>> result = simulate(Link(ebn0_source_db=60, ebn0_relay_db=60), frames=10)
    >>> result.bits, result.bit_errors
    (2560, 0)
    """
    request = Request.of(
        link, swap, after, parameters, frames=frames, seed=seed, precision=precision, papr=papr
    )
    return run([request], workers=workers, scheduler=scheduler)[0]


def trace(
    link: Link,
    frames: int = 1,
    seed: int = 1,
    *,
    swap: Builders | None = None,
    after: Builders | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, Array]:
    """The information "bits" and each block's output, for the first frames that `simulate` runs.

    >>> trace(Link(), frames=4)["source_prefix"].shape
    (4, 2, 80)
    """
    (point,) = prepare([Request.of(link, swap, after, parameters, frames=frames, seed=seed)])
    warnings, runs, tally = Warnings(), [], Tally()
    with announcing_compilation():
        warnings.before([point])
        for passage in point.batches():
            runs.append(passage.run())
            tally += expectations(passage)
    warnings.after(point, tally)
    return {name: np.concatenate([signals[name] for signals in runs]).copy() for name in runs[0]}
